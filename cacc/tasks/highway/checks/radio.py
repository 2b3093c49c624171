"""A controller on each radio log by itself: its crashes, its least gap and its string gain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks import stability
from cacc.tasks.highway.checks.check import RoadCheck, no_crashes
from cacc.tasks.highway.checks.corners import corners
from cacc.tasks.highway.checks.drive import drive, played
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.plant.radio import logs_of

STOP_FOLLOWERS, STOP_REPEATS = 8, 4  # each repeat begins elsewhere in the log


class OnLog(NamedTuple):
    log: str
    lost_share: float
    longest_silence_s: float
    crashes: int  # on the test episodes, and in a platoon's emergency stops
    least_gap_m: float
    string_gain: float


class RadioLogs(RoadCheck[Sequence[OnLog]]):
    def applies(self) -> bool:
        return bool(self.task.replay)

    def run(self, team_for: PoliciesFor) -> Sequence[OnLog]:
        return on_each_log(self.task, team_for)

    def criteria(self, result: Sequence[OnLog]) -> list[Criterion]:
        return [no_crashes("Crashes with radio logs", sum(one.crashes for one in result))]

    def tables(self) -> list[Table]:
        return [table(self.results)]

    def team_summary(self, result: Sequence[OnLog] | None) -> dict[str, Any]:
        return {"radio": [one._asdict() for one in result or ()]}


CHECK = RadioLogs


def on_each_log(task: Highway, team_for: PoliciesFor) -> list[OnLog]:
    s, found = task.settings, []
    stops = [one.of(stability.emergency_stop(task)) for one in corners(s)] * STOP_REPEATS
    for log in sorted(logs_of(s.radio.log or []), key=lambda one: one.lost_share):
        settings = replace(s, radio=replace(s.radio, log=str(log.path)))
        alone = type(task)(settings, task.envs, task.leaders)
        drives = played(alone, team_for)
        drives += drive(alone, team_for, stops, STOP_FOLLOWERS)
        found.append(
            OnLog(
                log.path.name,
                log.lost_share,
                float(log.silences(s.period_s).max(initial=0) * s.period_s),
                sum(one.crashed for one in drives),
                min(one.least_gap_m for one in drives),
                max(stability.string_gains(alone, team_for).values()),
            )
        )
    return found


def table(teams: Mapping[str, Sequence[OnLog]]) -> Table:
    header = ["", "Log", "Lost", "Longest outage (s)", "Crashes", "Least gap (m)", "String gain"]
    rows = [[name, *one] for name, found in teams.items() for one in found]
    return Table("On each radio log", header, rows, ["", "", ".1%", ".1f", "d", ".2f", ".3f"])
