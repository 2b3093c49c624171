"""The road checks as they were released, with all of a team's evidence in one record."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

from cacc.config.schema import Limits, RoadSettings
from cacc.data.platoons import RecordedPlatoon
from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import criteria_of, failures_of, passed_or_failed, run_checks
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.findings import Failure
from cacc.evaluation.plots import Plot
from cacc.evaluation.tables import Table
from cacc.support.cli import Say, silent
from cacc.tasks.highway.checks import string, suite, verdicts
from cacc.tasks.highway.checks.drive import Drive, drives_of
from cacc.tasks.highway.checks.episodes import OnTestEpisodes, costs
from cacc.tasks.highway.checks.followers import Beside
from cacc.tasks.highway.checks.map import Cell, Stop
from cacc.tasks.highway.checks.plant import OnPlant
from cacc.tasks.highway.checks.radio import OnLog
from cacc.tasks.highway.checks.ring import Lap
from cacc.tasks.highway.checks.suite import Outcome
from cacc.tasks.highway.checks.sumo import Verdict
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre
from cacc.tasks.highway.scenarios.scenario import Scenario

CAR_LENGTH_M = 4.5
# The checks whose result is one field of the evidence.
_FIELDS = {"recordings": "whole"} | {
    name: name for name in ("manoeuvres", "sumo", "radio", "ring", "followers")
}


class Check(NamedTuple):
    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


@dataclass
class Evidence:
    """A part that was skipped stays empty."""

    test: Sequence[Drive]
    whole: Sequence[Drive] = ()
    manoeuvres: Mapping[str, Outcome] = field(default_factory=dict)
    gains: Mapping[float, float] = field(default_factory=dict)
    platoon: Drive | None = None
    cells: Sequence[Cell] = ()
    sumo: Verdict | None = None
    swinging: Drive | None = None  # where the string gain is highest
    growth: float | None = None
    stops: Sequence[Stop] = ()
    radio: Sequence[OnLog] = ()
    ring: Lap | None = None
    followers: Beside = field(default_factory=dict)

    def costs(self) -> dict[str, float]:
        """Each term's mean cost for a step of one follower, on the test episodes."""
        return costs(self.test)

    def checks(self, settings: RoadSettings) -> list[Check]:
        return [Check(*one[:3]) for one in criteria_of(_as_checks(self, settings), "")]


def gather(
    task: Highway,
    team_for: PoliciesFor,
    test: Sequence[Drive],
    whole: Sequence[Scenario],
    rows: Mapping[str, Manoeuvre],
    parts: Iterable[str],
    limits: Limits | None = None,
    plant: OnPlant | None = None,
    platoons: Sequence[RecordedPlatoon] = (),
) -> Evidence:
    settings = RoadSettings(limits=limits or Limits())
    named = _prepared(task, settings, whole, rows, plant, platoons)
    return _evidence(test, {part: named[part].run(team_for) for part in parts if part in named})


def failures(evidence: Evidence, settings: RoadSettings) -> Iterator[Failure]:
    found = failures_of(_as_checks(evidence, settings), "")
    yield from sorted(found, key=lambda one: one.check in evidence.manoeuvres)


class Verdicts:
    def __init__(
        self,
        task: Highway,
        comparison: Comparison,
        teams: Mapping[str, PoliciesFor],
        slow: Mapping[str, bool],
        whole: list[Scenario],
        rows: Mapping[str, Manoeuvre],
        settings: RoadSettings,
        only: str | None = None,
        say: Say = silent,
        plant: OnPlant | None = None,
        platoons: Sequence[RecordedPlatoon] = (),
    ) -> None:
        """`only` names the one team that is taken beyond the test episodes."""
        test = OnTestEpisodes(task, settings)
        test.results = {name: drives_of(task, comparison.episodes[name]) for name in teams}
        named = _prepared(task, settings, whole, rows, plant, platoons)
        run_checks({part: named[part] for part in settings.checks}, teams, slow, only, say)
        self._checks = [test, *named.values()]
        self._found = verdicts.road_findings(task, self._checks, list(teams))
        self.evidence = {
            name: _evidence(drives, {part: one.results.get(name) for part, one in named.items()})
            for name, drives in test.results.items()
        }
        self.checks = {name: one.checks(settings) for name, one in self.evidence.items()}

    def failures(self, name: str) -> list[str]:
        return self._found.failures[name]

    def verdict(self, name: str, baselines: Sequence[str]) -> str:
        """Whether a team passed, and how its cost compares with the best baseline's."""
        line = passed_or_failed(criteria_of(self._checks, name))
        costs = {one: self.evidence[one].costs()["total"] for one in (name, *baselines)}
        if name in baselines or not baselines:
            return line
        best = min(baselines, key=costs.__getitem__)
        share = costs[name] / max(costs[best], 1e-12) - 1
        return (
            f"{line} Its cost on the test episodes is {abs(share):.1%} "
            f"{'higher' if share > 0 else 'lower'} than that of the best classical controller "
            f"tried, {best}."
        )

    def tables(self) -> list[Table]:
        return self._found.tables

    def plots(self) -> list[Plot]:
        return self._found.plots

    def replay(self) -> list[dict[str, Any]]:
        return self._found.replay

    def summary(self) -> dict[str, Any]:
        return self._found.summary


def stability_plot(evidence: Mapping[str, Evidence], limit: float) -> Plot:
    teams = {name: _swings(one) for name, one in evidence.items() if one.platoon}
    return string.gains_plot(teams, limit)


def long_platoon(task: Highway, team_for: PoliciesFor) -> Drive:
    return string.long_platoons(task, team_for)[1]


def is_feasible(task: Highway, row: Manoeuvre) -> bool:
    """Whether full braking, from the moment that the first hazard shows, avoids a crash."""
    return suite.feasible(task, [(row, suite.script_of(row, task.settings))], row.followers)[0]


def _prepared(
    task: Highway,
    settings: RoadSettings,
    whole: Sequence[Scenario],
    rows: Mapping[str, Manoeuvre],
    plant: OnPlant | None,
    platoons: Sequence[RecordedPlatoon],
) -> dict[str, Any]:
    named = verdicts.named_checks(task, settings, plant)
    named["recordings"].leaders = whole
    named["manoeuvres"].rows = rows
    named["followers"].platoons = platoons
    return named


def _evidence(test: Sequence[Drive], results: Mapping[str, Any]) -> Evidence:
    fields = {field: results[part] for part, field in _FIELDS.items() if results.get(part)}
    if swings := results.get("string"):
        fields |= swings._asdict()
    if maps := results.get("map"):
        fields["cells"], fields["stops"] = maps
    return Evidence(test, **fields)


def _swings(evidence: Any) -> string.Swings:
    platoon = evidence.platoon
    growth = evidence.growth or (string.growth(platoon) if platoon else 0.0)
    return string.Swings(evidence.gains or {0.0: 0.0}, evidence.swinging, growth, platoon)


def _as_checks(evidence: Evidence, settings: RoadSettings) -> list[Any]:
    """The checks, with the evidence as the results of one team without a name."""
    task = evidence.test[0].task
    test, named = OnTestEpisodes(task, settings), verdicts.named_checks(task, settings, None)
    test.results[""] = evidence.test
    for part, name in _FIELDS.items():
        if result := getattr(evidence, name):
            named[part].results[""] = result
    # Either half of the string check may have been given alone.
    given, both = (evidence.gains, evidence.platoon), named["string"].criteria(_swings(evidence))
    named["string"].results[""] = given
    named["string"].criteria = lambda _: list(compress(both, given))
    return [test, *named.values()]
