"""The scripted manoeuvres: none may crash, or miss what its row demands."""

from collections.abc import Iterator, Mapping
from typing import Any

from cacc.config.schema import RoadSettings
from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.findings import EvaluationContext, Failure
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks.check import (
    COVER_THE_VEHICLE,
    GENTLER,
    TIGHTER,
    TRAIN_LONGER,
    RoadCheck,
)
from cacc.tasks.highway.checks.drive import Drive, measure
from cacc.tasks.highway.checks.suite import Outcome, run_suite
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre

MOST_PLOTS = 8  # of failed manoeuvres
FRAME_S = 0.1  # of the animated replay

_REMEDIES = {
    "crashed": COVER_THE_VEHICLE,
    "wrong speed": f"{TRAIN_LONGER} or task.manoeuvre_share. If the vehicle needs more time, "
    "raise the row's duration_s.",
    "wrong gap": TIGHTER,
    **dict.fromkeys(
        ("wrong takeover", "too slow", "too late", "waits in silence"),
        "Check the row against what the guard promises, in docs/safety.md.",
    ),
}


class Manoeuvres(RoadCheck[Mapping[str, Outcome]]):
    for_slow_teams = True
    rows: Mapping[str, Manoeuvre]

    def prepare(self, context: EvaluationContext, notes: list[str]) -> bool:
        self.rows = context.manoeuvres
        notes += [
            f"Your manoeuvre “{name}” takes the place of the shipped one of that name."
            for name, row in self.task.settings.manoeuvres(None).items()
            if self.rows.get(name, row) != row
        ]
        return True

    def run(self, team_for: PoliciesFor) -> Mapping[str, Outcome]:
        cars = self.plant.corners() if self.plant else ()
        return run_suite(self.plant or self.task, team_for, self.rows, self.settings.limits, cars)

    def criteria(self, result: Mapping[str, Outcome]) -> list[Criterion]:
        failed = sum(one.failed for one in result.values())
        return [Criterion("Failed manoeuvres", failed, 0, remedy="")]  # each has its own

    def failures(self, result: Mapping[str, Outcome]) -> Iterator[Failure]:
        failed = [(name, one) for name, one in result.items() if one.failed]
        for number, (name, one) in enumerate(failed):
            plot = one.drive.plot(name) if number < MOST_PLOTS else None
            yield Failure(name, one.detail, _REMEDIES.get(one.verdict, GENTLER), plot)

    def tables(self) -> list[Table]:
        on = f", on {self.plant.fmu.path.name}" if self.plant else ""
        return [table(f"Manoeuvres{on}", self.results)]

    def replay(self) -> list[dict[str, Any]]:
        return replay_scenes(next(iter(self.results.values()), {}))

    def team_summary(self, result: Mapping[str, Outcome] | None) -> dict[str, Any]:
        return {"manoeuvres": summary(result or {}, self.settings)}


CHECK = Manoeuvres


def table(subject: str, teams: Mapping[str, Mapping[str, Outcome]]) -> Table:
    names = next(iter(teams.values()), {})
    rows = [[name, *(_cell(one[name]) for one in teams.values())] for name in names]
    title = f"{subject}: least gap and hardest braking, at the worst corner"
    return Table(title, ["", *teams], rows, ["", *["s"] * len(teams)])


def summary(outcomes: Mapping[str, Outcome], settings: RoadSettings) -> dict[str, Any]:
    return {
        name: {"verdict": one.verdict, "detail": one.detail} | measure([one.drive], settings)
        for name, one in outcomes.items()
    }


def replay_scenes(manoeuvres: Mapping[str, Outcome]) -> list[dict[str, Any]]:
    longest_first = sorted(manoeuvres.items(), key=lambda item: -item[1].drive.task.followers)
    return [{"name": name, **_scene(one.drive)} for name, one in longest_first]


def _scene(one: Drive) -> dict[str, Any]:
    s = one.task.settings
    stride = max(s.periods(FRAME_S), 1)
    x, v = (curve[::stride].double().numpy().round(2) for curve in (one.positions, one.speeds))
    guarded = one.guarded[::stride].int().tolist()
    return {"period": stride * s.period_s, "x": x.tolist(), "v": v.tolist(), "guard": guarded}


def _cell(outcome: Outcome) -> str:
    verdict, one = outcome
    if verdict != "passed":
        return f"{verdict} FAIL" if outcome.failed else verdict
    free = one.least_gap_m > one.task.settings.radar.range_m
    gap = "free" if free else f"{one.least_gap_m:.1f} m"
    return f"{gap}, {abs(min(float(one.accel.min()), 0)):.1f} m/s²"
