"""A platoon behind the whole test recordings, at the least and the greatest time gap."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.findings import EvaluationContext
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks.drive import Drive, drive, measure
from cacc.tasks.highway.checks.episodes import Ride
from cacc.tasks.highway.scenarios.scenario import Scenario, recorded, within_reach

WHOLE_TRACE_FOLLOWERS = 8
PLANT_FOLLOWERS = 2  # each is an instance of the user's model, which may be slow


class Recordings(Ride):
    leaders: Sequence[Scenario] = ()

    def prepare(self, context: EvaluationContext, notes: list[str]) -> bool:
        self.leaders = recorded(context.problem.whole_test_leaders())
        return True

    def run(self, team_for: PoliciesFor) -> Sequence[Drive]:
        s, plant = self.task.settings, self.plant
        leaders = within_reach(list(self.leaders), s, always=True)
        gaps_s = dict.fromkeys(s.time_gaps_s)
        scripts = [replace(one, time_gap_s=gap_s) for gap_s in gaps_s for one in leaders]
        if plant:
            return drive(plant, team_for, list(map(plant.levelled, scripts)), PLANT_FOLLOWERS)
        return drive(self.task, team_for, scripts, WHOLE_TRACE_FOLLOWERS)

    def criteria(self, result: Sequence[Drive]) -> list[Criterion]:
        names = {
            "crashes": "Crashes behind whole recordings",
            "rms_gap_error_m": "RMS spacing error behind them (m)",
            "guarded": "Share of those steps with the guard acting",
        }
        return self.criteria_on(result, names)

    def tables(self) -> list[Table]:
        own = f"with {WHOLE_TRACE_FOLLOWERS} followers"
        cars = f"on {self.plant.fmu.path.name}" if self.plant else own
        return [self.table(f"Behind whole recordings, {cars}")]

    def team_summary(self, result: Sequence[Drive] | None) -> dict[str, Any]:
        return {"recordings": measure(result, self.settings) if result else None}


CHECK = Recordings
