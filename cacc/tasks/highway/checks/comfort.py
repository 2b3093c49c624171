"""What a test driver expects of a production cruise control, as scripted manoeuvres."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.findings import Failure
from cacc.evaluation.tables import Table
from cacc.tasks.highway import at_rest
from cacc.tasks.highway.checks import manoeuvres
from cacc.tasks.highway.checks.check import RoadCheck
from cacc.tasks.highway.checks.suite import Outcome, run_suite
from cacc.tasks.highway.scenarios.manoeuvres import COMFORT_SUITE, Manoeuvre, read_manoeuvres
from cacc.tasks.highway.settings import HighwaySettings

EXCUSED_ROLLBACK_M = 0.2  # at most, where the lag forces it

_REMEDIES = {
    "too busy": "Export the run with a larger task.comfort.hysteresis_mps.",
    "rolls back": "Raise task.vehicle.max_accel, or narrow the vehicle's lags.",
}
_SOFTER = (
    "Export the run with comfort/soft, or with a lower task.comfort.reopen_mps or "
    "task.comfort.set_speed_brake. That needs no training."
)


class Comfort(RoadCheck[Mapping[str, Outcome]]):
    def applies(self) -> bool:
        return self.task.adapter.has_the_guard

    def run(self, team_for: PoliciesFor) -> Mapping[str, Outcome]:
        return run_suite(self.task, team_for, rows_for(self.task.settings), self.settings.limits)

    def criteria(self, result: Mapping[str, Outcome]) -> list[Criterion]:
        failed = sum(one.failed for one in result.values())
        return [Criterion("Failed comfort manoeuvres", failed, 0, remedy="")]  # each has its own

    def failures(self, result: Mapping[str, Outcome]) -> Iterator[Failure]:
        for name, one in result.items():
            if one.failed:
                remedy = _REMEDIES.get(one.verdict, _SOFTER)
                yield Failure(name, one.detail, remedy, one.drive.plot(name))

    def tables(self) -> list[Table]:
        return [manoeuvres.table("Comfort", self.results)]

    def team_summary(self, result: Mapping[str, Outcome] | None) -> dict[str, Any]:
        return {"comfort": manoeuvres.summary(result or {}, self.settings)}


CHECK = Comfort


def rows_for(s: HighwaySettings) -> dict[str, Manoeuvre]:
    return {name: _fitted(row, s) for name, row in read_manoeuvres(COMFORT_SUITE).items()}


def _fitted(row: Manoeuvre, s: HighwaySettings) -> Manoeuvre:
    """No controller rolls back less than the lag allows. With no hysteresis, changes are free."""
    if row.max_rollback_m is not None:
        least_m = min(at_rest.least_rollback_m(s), EXCUSED_ROLLBACK_M)
        row = replace(row, max_rollback_m=max(row.max_rollback_m, math.ceil(100 * least_m) / 100))
    return row if s.hysteresis_mps else replace(row, max_switches_per_min=None)
