"""What a vehicle file's numbers mean at a standstill: the least gap, and rolling back."""

import math
from dataclasses import replace

import torch

from cacc.tasks.highway import steady
from cacc.tasks.highway.settings import HighwaySettings

MOST_ROLLBACK_M = 0.1
STEP_S = 0.01


def least_gap_m(s: HighwaySettings) -> float:
    """Any closer, the guard brakes harder than holding needs."""
    gaps = torch.arange(0.0, 30.0, 0.05)
    return float(gaps.where(steady.follows(s, gaps, gaps * 0), gaps[-1]).min())


def advised_gap_m(s: HighwaySettings) -> float:
    least_m = least_gap_m(s)
    return math.ceil(2 * least_m + 0.5) / 2 if least_m > s.standstill_m + 0.01 else s.standstill_m


def least_rollback_m(s: HighwaySettings) -> float:
    """On the steepest climb, while full throttle takes over from the brakes through the lag."""
    a = s.assumptions
    drive, backward, way_m = -a.grade_accel, 0.0, 0.0
    for _ in range(round(10 / STEP_S)):
        drive += (a.min_gain * a.max_accel - drive) * STEP_S / a.lag_s
        backward = max(backward + (a.grade_accel - abs(drive)) * STEP_S, 0)
        way_m += backward * STEP_S
    return way_m


def problems(s: HighwaySettings) -> list[str]:
    found = []
    if (advised_m := advised_gap_m(s)) > s.standstill_m:
        found.append(
            f"At rest the guard needs a gap of {least_gap_m(s):.1f} m. "
            f"Set task.standstill_m={advised_m:g}."
        )
    if (way_m := least_rollback_m(s)) > MOST_ROLLBACK_M:
        grades = (percent / 100 for percent in range(round(100 * s.road.max_grade), -1, -1))
        milder = (replace(s, road=replace(s.road, max_grade=one)) for one in grades)
        grade = next(
            one.road.max_grade for one in milder if least_rollback_m(one) <= MOST_ROLLBACK_M
        )
        found.append(
            f"On its steepest climb, this vehicle rolls back at least {way_m:.2f} m before its "
            f"engine takes over from its brakes. Set task.road.max_grade={grade:g}, or raise "
            "task.vehicle.max_accel."
        )
    return found
