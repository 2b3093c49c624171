"""What a check is, and how several make one verdict, one report and one metrics.json."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from cacc.env.task import PoliciesFor
from cacc.evaluation.findings import EvaluationContext, Failure, Findings
from cacc.evaluation.plots import Plot
from cacc.evaluation.tables import Table
from cacc.support.cli import Say
from cacc.support.second_core import in_parallel

Result = TypeVar("Result")
MOST_NAMED = 6  # failures in a verdict's one line


class Episode(Protocol):
    def plot(self, title: str) -> Plot: ...


class Criterion(NamedTuple):
    """A row of the verdict."""

    name: str
    value: float
    limit: float
    remedy: str
    shown: Callable[[], Episode | None] = lambda: None  # to plot if it fails

    @property
    def passed(self) -> bool:
        return self.value <= self.limit

    def failure(self) -> Failure:
        finding, shown = f"it is {self.value:.4g}, and the limit is {self.limit:g}", self.shown()
        return Failure(self.name, finding, self.remedy, shown.plot(self.name) if shown else None)


class Check(Generic[Result]):
    """Only `run` has no default."""

    for_slow_teams = False  # most checks take millions of decisions
    is_long = False  # it then begins first, so that the cores end together

    def __init__(self) -> None:
        self.results: dict[str, Result] = {}  # of the teams that were driven, in their order

    def applies(self) -> bool:
        """Whether this vehicle has what the check is about. If not, nothing mentions it."""
        return True

    def prepare(self, context: EvaluationContext, notes: list[str]) -> bool:
        """Read what it needs, and add any notes for the report. False if it cannot run."""
        return True

    def run(self, team_for: PoliciesFor) -> Result:
        """It may run in another process, so all that it finds must be in its result."""
        raise NotImplementedError

    def add_references(self, brief: bool) -> None:
        """Add results that are no team's, for comparison. `fit` wants it brief."""

    def criteria(self, result: Result) -> list[Criterion]:
        return []

    def failures(self, result: Result) -> Iterator[Failure]:
        return (one.failure() for one in self.criteria(result) if not one.passed)

    def tables(self) -> list[Table]:
        return []

    def plots(self) -> list[Plot]:
        return []

    def facts(self) -> list[Table]:
        """Tables of what the verdict rests on. They are in the report, and are not printed."""
        return []

    def files(self) -> dict[str, str]:
        """Texts to write beside the report, by name."""
        return {}

    def replay(self) -> list[dict[str, Any]]:
        """Scenes for the report's animation."""
        return []

    def team_summary(self, result: Result | None) -> dict[str, Any]:
        """Its keys under a team in metrics.json's `road`. They are there even if it did not run."""
        return {}

    def summary(self) -> dict[str, Any]:
        """Its keys at the top of metrics.json."""
        return {}


def choose(
    named: Mapping[str, Check], context: EvaluationContext, notes: list[str]
) -> dict[str, Check]:
    """Those that `checks=` names, that apply to the vehicle, and that can run."""
    wanted = context.settings.checks
    applying = {name: one for name, one in named.items() if one.applies()}
    if skipped := [name for name in applying if name not in wanted]:
        notes.append(f"These checks were left out: {', '.join(skipped)}.")
    chosen = {name: one for name, one in applying.items() if name in wanted}
    return {name: one for name, one in chosen.items() if one.prepare(context, notes)}


def run_checks(
    checks: Mapping[str, Check],
    teams: Mapping[str, PoliciesFor],
    slow: Mapping[str, bool],
    only: str | None,
    say: Say,
) -> None:
    """`only` names the one controller to drive."""
    jobs, in_order = [], sorted(checks.items(), key=lambda item: not item[1].is_long)
    for team in [only] if only else teams:
        own = {name: one for name, one in in_order if one.for_slow_teams or not slow[team]}
        for number, (name, check) in enumerate(own.items(), 1):
            jobs.append((check, team, f"Checking {team}: {name} ({number} of {len(own)})"))
    calls = [partial(check.run, teams[team]) for check, team, _ in jobs]
    results = in_parallel(calls, lambda number: say(jobs[number][2]))
    for (check, team, _), result in zip(jobs, results, strict=True):
        if result:
            check.results[team] = result
    for check in checks.values():
        check.add_references(brief=only is not None)


def criteria_of(checks: Sequence[Check], team: str) -> list[Criterion]:
    return [row for one in checks if team in one.results for row in one.criteria(one.results[team])]


def failures_of(checks: Sequence[Check], team: str) -> list[Failure]:
    return [row for one in checks if team in one.results for row in one.failures(one.results[team])]


def passed_or_failed(criteria: Sequence[Criterion]) -> str:
    count, failed = len(criteria), sum(not one.passed for one in criteria)
    return f"FAILED {failed} of {count} checks." if failed else f"PASSED all {count} checks."


def what_failed(failures: Sequence[Failure]) -> str:
    """A sentence to follow that one, or nothing."""
    names, more = [one.check for one in failures[:MOST_NAMED]], len(failures) - MOST_NAMED
    return f" It failed: {'; '.join(names)}{f'; and {more} more' * (more > 0)}." * bool(names)


def findings(checks: Sequence[Check], teams: Sequence[str]) -> Findings:
    """All but the notes and the verdicts."""
    ran = [one for one in checks if one.results]
    criteria = {team: criteria_of(checks, team) for team in teams}
    road = {team: _team_summary(checks, team, criteria[team]) for team in teams}
    return Findings(
        [_criteria_table(criteria), *(table for one in ran for table in one.tables())],
        [plot for one in ran for plot in one.plots()],
        [scene for one in ran for scene in one.replay()],
        {"road": road} | {key: value for one in checks for key, value in one.summary().items()},
        {team: [one.name for one in criteria[team] if not one.passed] for team in teams},
        facts=[table for one in ran for table in one.facts()],
        files={name: text for one in ran for name, text in one.files().items()},
    )


def _team_summary(checks: Sequence[Check], team: str, criteria: list[Criterion]) -> dict[str, Any]:
    keys = "name", "value", "limit", "passed"
    summary = {
        "passed": all(one.passed for one in criteria),
        "checks": [{key: getattr(one, key) for key in keys} for one in criteria],
    }
    for check in checks:
        summary |= check.team_summary(check.results.get(team))
    return summary


def _criteria_table(teams: Mapping[str, Sequence[Criterion]]) -> Table:
    limits = {one.name: one.limit for criteria in teams.values() for one in criteria}
    cells = [
        {one.name: f"{one.value:.4g} {'pass' if one.passed else 'FAIL'}" for one in criteria}
        for criteria in teams.values()
    ]
    rows = [
        [name, limit, *(one.get(name, "not run") for one in cells)]
        for name, limit in limits.items()
    ]
    return Table("Checks", ["", "At most", *teams], rows, ["", *["g"] * (1 + len(cells))])
