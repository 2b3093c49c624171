"""A scenario: what the road ahead of a platoon does, and what its cars and radio are like."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cacc.data.trace import Leaders
from cacc.sim.constants import GRAVITY
from cacc.tasks.highway.settings import HighwaySettings

KEEPING_UP = 0.9  # the share of a vehicle's acceleration that a leader fitted to it uses
SPARE_ACCEL = 0.08  # m/s²
FAR_M = 1e5  # the gap on a free road


@dataclass(frozen=True, eq=False)
class Scenario:
    """A field left at None takes the task's setting."""

    lead_speed: np.ndarray  # m/s at each step, and one more
    speed: float | None = None  # the followers', at the start; None: the leader's
    gap_m: float | None = None  # the first follower's; None: the wanted gap
    set_speed: float | None = None
    leader_has_radio: bool = True
    announced: bool = True  # the leader's commands precede its motion, as an automated car's do
    seen_from: int = 0  # the step at which radar finds the leader
    new_gaps: dict[int, float] = field(default_factory=dict)  # by step: another car cuts in
    added_gaps: dict[int, float] = field(default_factory=dict)  # by step: the leader cuts out
    lag_s: float | None = None
    delay_s: float | None = None
    loss: float | None = None
    gain: float | None = None  # this, the lag, the delay and the grade vary, on a real vehicle
    grade: float | None = None  # uphill
    latency_s: float | None = None  # the radar's
    max_brake: float | None = None
    time_gap_s: float | None = None
    time_gaps: dict[int, float] = field(default_factory=dict)  # by step: the driver selects another
    faults: Sequence[tuple[slice, str, float]] = ()  # over some steps, a signal reads a wrong value
    sensor_faults: bool = True  # False leaves the sensor only its noise
    paired: slice | None = None  # the steps in which linked followers are partners; None: all
    silent: slice | None = None  # the steps in which no radio works
    set_speeds: dict[int, float] = field(
        default_factory=dict
    )  # by step: the driver selects another
    pedals: dict[int, float] = field(default_factory=dict)  # by step: what the first's driver adds
    unsigned_speed: bool = False


FIRST_LEADERS: dict[str, dict[str, Any]] = {
    "announces early": {},
    "sends its present acceleration": {"announced": False},
    "has no radio": {"leader_has_radio": False},
}
"""What the car ahead of a platoon may tell it, as fields of a scenario."""


def recorded(leaders: Leaders) -> list[Scenario]:
    return [Scenario(scaled(speed, leaders.accel_scale)) for speed in leaders.speeds]


def reach(s: HighwaySettings, speed: Any, grade: float) -> Any:
    """The most that a leader may accelerate, for the weakest car to keep up on a climb."""
    vehicle = s.vehicle
    most = np.full(np.shape(speed), vehicle.min_gain * vehicle.max_accel)
    if vehicle.power_w_per_kg:
        most = np.minimum(most, vehicle.power_w_per_kg / np.maximum(speed, 1))
    return KEEPING_UP * (most - GRAVITY * max(grade, 0))


def top_speed(s: HighwaySettings, grade: float) -> float:
    """The highest that the vehicle holds on a climb, with a little to spare."""
    power = s.vehicle.power_w_per_kg or math.inf
    return min(s.vehicle.max_speed, power / (GRAVITY * max(grade, 0) + SPARE_ACCEL))


def within_reach(
    scripts: list[Scenario], s: HighwaySettings, *, always: bool = False
) -> list[Scenario]:
    """Leaders slowed to the vehicle's top speed and, if that is limited, to its power.

    `always` fits them to any vehicle's acceleration, so that a spacing error is the controller's.
    """
    fitted = []
    for script in scripts:
        grade = s.road.max_grade if script.grade is None else script.grade
        share = min(
            (top_speed(s, grade) - s.spare_speed_mps) / max(script.lead_speed.max(), 1e-9), 1
        )
        speeds = (script.lead_speed * share).tolist()
        if always or s.vehicle.power_w_per_kg:
            gains = (s.period_s * reach(s, np.array(speeds), grade)).clip(0).tolist()
            for step in range(1, len(speeds)):
                speeds[step] = min(speeds[step], speeds[step - 1] + gains[step - 1])
        speed = None if script.speed is None else script.speed * share
        fitted.append(replace(script, lead_speed=np.array(speeds), speed=speed))
    return fitted


def scaled(speed: np.ndarray, accel_scale: float) -> np.ndarray:
    return np.maximum(speed[0] + (speed - speed[0]) * accel_scale, 0)


def speeds_from(speed: float, accels: Sequence[float], settings: HighwaySettings) -> np.ndarray:
    speeds, top = [speed], max(speed, settings.vehicle.max_speed - 1)
    for accel in accels:
        speeds.append(min(max(speeds[-1] + accel * settings.period_s, 0), top))
    return np.array(speeds)
