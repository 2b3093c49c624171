"""A controller beside the cars that really followed, behind the same recorded leaders."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cacc.data.followers import read_followers
from cacc.data.platoons import MOVING_MPS, RecordedPlatoon
from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.findings import EvaluationContext
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks.check import RoadCheck, no_crashes
from cacc.tasks.highway.checks.drive import Drive, drive_groups
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import HighwaySettings

FILTER_S = 1.0
RECORDED, RADIOS = "recorded", {"with the radio": None, "without the radio": 1.0}
NOTE = (
    "The recorded followers are real cars, and the controllers beside them are simulated. Both "
    f"have their speeds and gaps averaged over {FILTER_S:g} s."
)


class Following(NamedTuple):
    minutes: float
    time_gap_s: float  # the median
    rms_accel: float
    rms_jerk: float
    least_time_to_collision_s: float
    growth: float  # the last car's RMS acceleration, over the leader's
    crashes: int


Beside = dict[str, dict[str, Following]]
"""For each kind of platoon: the recorded followers, and then ours with the radio and without."""


class Followers(RoadCheck[Beside]):
    platoons: Sequence[RecordedPlatoon] = ()

    def prepare(self, context: EvaluationContext, notes: list[str]) -> bool:
        s = self.task.settings
        every = read_followers(context.settings.data, s.period_s, notes)
        self.platoons = [one for one in every if one.speed.max() <= s.vehicle.max_speed]
        if fast := len(every) - len(self.platoons):
            notes.append(f"{fast} recorded platoons were left out, as faster than this vehicle.")
        if self.platoons:
            notes.append(NOTE)
        return bool(self.platoons)

    def run(self, team_for: PoliciesFor) -> Beside:
        return beside_recorded(self.task, team_for, self.platoons)

    def criteria(self, result: Beside) -> list[Criterion]:
        crashes = sum(one.crashes for kind in result.values() for one in kind.values())
        return [no_crashes("Crashes in recorded followers' places", crashes)]

    def tables(self) -> list[Table]:
        return [table(self.results)]

    def team_summary(self, result: Beside | None) -> dict[str, Any]:
        kinds = {
            kind: {who: row._asdict() for who, row in rows.items()}
            for kind, rows in (result or {}).items()
        }
        return {"followers": kinds}


CHECK = Followers


def beside_recorded(
    task: Highway, team_for: PoliciesFor, platoons: Sequence[RecordedPlatoon]
) -> Beside:
    s, kinds, found = task.settings, defaultdict(list), Beside()
    for one in platoons:
        kinds[one.drivers, one.gap.shape[1]].append(one)
    for (drivers, count), theirs in sorted(kinds.items()):
        scripts = [_script(one, s) for one in theirs]
        groups = {k: [replace(one, loss=loss) for one in scripts] for k, loss in RADIOS.items()}
        drives = drive_groups(task, team_for, groups, count)
        ours = {radio: _simulated(one, s) for radio, one in drives.items()}
        found[f"{drivers}, {count} following"] = {RECORDED: _measured(theirs, s), **ours}
    return found


def table(teams: Mapping[str, Beside]) -> Table:
    rows = []
    for kind, first in next(iter(teams.values()), {}).items():
        rows.append([kind, "real", *first[RECORDED]])
        rows += [
            ["", f"{name}, simulated {radio}", *found[kind][radio]]
            for name, found in teams.items()
            for radio in RADIOS
        ]
    header = ["Recording", "Followers", "Minutes", "Time gap (s)", "RMS accel (m/s²)"]
    header += ["RMS jerk (m/s³)", "Least TTC (s)", "Growth", "Crashes"]
    formats = ["", "", ".1f", ".2f", ".3f", ".3f", ".1f", ".2f", "d"]
    return Table("Beside the cars that really followed", header, rows, formats)


def _script(platoon: RecordedPlatoon, s: HighwaySettings) -> Scenario:
    """Ours starts at the first follower's speed. A recorded leader announces nothing."""
    return Scenario(
        platoon.speed[:, 0],
        speed=platoon.speed[0, 1],
        announced=False,
        time_gap_s=float(np.clip(np.median(_time_gaps(platoon, s)), *s.time_gaps_s)),
    )


def _time_gaps(platoon: RecordedPlatoon, s: HighwaySettings) -> np.ndarray:
    """As the controller counts them, which is beyond its gap at rest."""
    moving = platoon.speed[:, 1:] > MOVING_MPS
    if not moving.any():
        return np.array([s.time_gap_s])
    return (platoon.gap[moving] - s.standstill_m) / platoon.speed[:, 1:][moving]


def _simulated(drives: Sequence[Drive], s: HighwaySettings) -> Following:
    platoons = [RecordedPlatoon("", one.speeds.numpy(), one["gap"].numpy()) for one in drives]
    return _measured(platoons, s)._replace(crashes=sum(one.crashed for one in drives))


def _measured(platoons: Sequence[RecordedPlatoon], s: HighwaySettings) -> Following:
    span, parts = max(s.periods(FILTER_S), 1), []
    for _, *curves in platoons:
        if len(curves[0]) > 2 * span + 1:  # unless it crashed at once
            speed, gap = (sliding_window_view(one, span, 0).mean(-1, float) for one in curves)
            accel = np.diff(speed, axis=0) / s.period_s
            jerk = (accel[span:] - accel[:-span]) / (span * s.period_s)
            parts.append((accel, jerk, np.diff(speed) / gap.clip(1e-3)))
    if not parts:
        return Following(0, np.nan, np.nan, np.nan, np.nan, np.nan, 0)
    accel, jerk, closing = map(np.concatenate, zip(*parts, strict=True))
    return Following(
        sum(len(one.gap) for one in platoons) * s.period_s / 60,
        float(np.median(np.concatenate([_time_gaps(one, s) for one in platoons]))),
        _rms(accel[:, 1:]),
        _rms(jerk[:, 1:]),
        float(1 / max(closing.max(), 1e-3)),
        _rms(accel[:, -1]) / max(_rms(accel[:, 0]), 1e-3),
        0,
    )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
