"""Scripts: what the road ahead of a platoon does, and what its cars and radio are like."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from cacc.data.trace import Leaders
from cacc.sim.constants import GRAVITY
from cacc.sim.longitudinal import driveline_gain
from cacc.tasks.highway.settings import HighwaySettings

FOLLOWER_SHARE = 0.6  # of training leaders, who move as a car inside a platoon does
DRIFTING_SHARE = 0.7  # of the recordings' windows, which also get slow changes of speed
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


FIRST_LEADERS: dict[str, dict[str, Any]] = {
    "announces early": {},
    "sends its present acceleration": {"announced": False},
    "has no radio": {"leader_has_radio": False},
}
"""What the car ahead of a platoon may tell it, as fields of a scenario."""


def recorded(leaders: Leaders) -> list[Scenario]:
    return [Scenario(_scaled(speed, leaders.accel_scale)) for speed in leaders.speeds]


def training_scripts(settings: HighwaySettings, leaders: Leaders, count: int) -> list[Scenario]:
    """Windows of the recordings at any speed, mixed with random manoeuvres and radio trouble."""
    random, samples = np.random.default_rng(0), settings.horizon + 1
    top, (least_s, most_s) = settings.vehicle.max_speed, settings.time_gaps_s
    room = np.array([len(speed) - samples + 1 for speed in leaders.speeds])
    scripts = []
    for index in random.choice(len(room), count, p=room / room.sum()):
        if random.random() < settings.manoeuvre_share:
            script = _manoeuvre(settings, random)
        else:
            speed = leaders.speeds[index][random.integers(room[index]) :][:samples]
            speed = _scaled(speed, leaders.accel_scale * random.uniform(0.5, 1.3))
            shift = random.uniform(0, max(top - 2 - speed.max(), 0)) * (random.random() < 0.7)
            script = Scenario(speed + shift)
            if random.random() < DRIFTING_SHARE:
                drift = _wandering(speed[0] + shift, settings, random) - speed[0] - shift
                script = Scenario(np.clip(speed + shift + drift * random.uniform(0.3, 1), 0, top))
        if script.announced and random.random() < FOLLOWER_SHARE:
            cars = int(random.integers(1, 4))
            script = replace(script, lead_speed=_as_followed(script.lead_speed, cars, settings))
        elif random.random() < 0.15:  # as speeds from GPS or a radar track are
            noise = random.normal(0, random.uniform(0, 0.04), samples) * (script.lead_speed > 1)
            script = replace(script, lead_speed=script.lead_speed + noise)
        loss = [None, random.random(), 1.0][random.choice(3, p=[0.85, 0.1, 0.05])]
        has_radio = script.leader_has_radio and random.random() < 0.9
        scripts.append(replace(script, loss=loss, leader_has_radio=has_radio))
        if least_s < most_s and random.random() < 0.6:
            scripts[-1] = _at_time_gap(scripts[-1], random.uniform(least_s, most_s), settings)
    return within_reach(scripts, settings)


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
    """Leaders slowed to a real vehicle's top speed and, if that is limited, to its power.

    `always` fits them to any vehicle's acceleration, so that a spacing error is the controller's.
    """
    if s.ideal and not always:
        return scripts
    fitted = []
    for script in scripts:
        grade = s.road.max_grade if script.grade is None else script.grade
        share = min((top_speed(s, grade) - 1) / max(script.lead_speed.max(), 1e-9), 1)
        speeds = (script.lead_speed * share).tolist()
        if always or s.vehicle.power_w_per_kg:
            gains = (s.period_s * reach(s, np.array(speeds), grade)).clip(0).tolist()
            for step in range(1, len(speeds)):
                speeds[step] = min(speeds[step], speeds[step - 1] + gains[step - 1])
        speed = None if script.speed is None else script.speed * share
        fitted.append(replace(script, lead_speed=np.array(speeds), speed=speed))
    return fitted


def _scaled(speed: np.ndarray, accel_scale: float) -> np.ndarray:
    return np.maximum(speed[0] + (speed - speed[0]) * accel_scale, 0)


def _at_time_gap(script: Scenario, time_gap_s: float, s: HighwaySettings) -> Scenario:
    added_m = (time_gap_s - s.time_gap_s) * (script.speed or 0)
    gap_m = None if script.gap_m is None else script.gap_m + max(added_m, 0)
    return replace(script, time_gap_s=time_gap_s, gap_m=gap_m)


def _as_followed(speed: np.ndarray, cars: int, settings: HighwaySettings) -> np.ndarray:
    """The speed some cars further back: holding a time gap is a first-order lag of that time."""
    gain = driveline_gain(settings.time_gap_s, settings.period_s)
    change = speed - speed[0]
    for _ in range(cars):
        change = lfilter([gain], [1, gain - 1], change)
    return np.maximum(speed[0] + change, 0)


def _manoeuvre(settings: HighwaySettings, random: np.random.Generator) -> Scenario:
    """Each is one that full braking passes, so that a crash is always the policy's doing."""
    top, samples = settings.vehicle.max_speed, settings.horizon + 1
    speed = random.uniform(0, top) * (random.random() < 0.85)
    wanted_m = settings.standstill_m + settings.time_gap_s * speed
    kind = random.choice(["follow", "free", "cut", "approach"], p=[0.55, 0.15, 0.15, 0.15])
    set_speed = float(np.clip(speed + random.normal(2, 5), 3, top))
    if kind == "free":
        return Scenario(np.full(samples, speed), speed, FAR_M, set_speed, leader_has_radio=False)
    if kind == "follow":
        lead_speed = _wandering(speed, settings, random)
        limited = max(set_speed, speed) if random.random() < 0.2 else None
        return Scenario(lead_speed, set_speed=limited, announced=random.random() < 0.7)
    if kind == "cut":
        lead = float(np.clip(speed + random.normal(0.5, 1.5), 0, top))
        gap_m = max(wanted_m + random.normal(0, 2 + 0.15 * speed), 0.6 * wanted_m + 1)
    else:
        lead = max(speed - random.uniform(2, 25), 0)
        gap_m = (
            wanted_m + (speed - lead) ** 2 / (2 * random.uniform(0.8, 3.5)) + random.uniform(0, 15)
        )
    gap_m = max(gap_m, 2 + 0.5 * speed + (speed**2 - lead**2) / (2 * settings.vehicle.max_brake))
    has_radio = random.random() < 0.5
    return Scenario(np.full(samples, lead), speed, gap_m, max(set_speed, speed), has_radio)


def _wandering(speed: float, settings: HighwaySettings, random: np.random.Generator) -> np.ndarray:
    """Spells of steady acceleration, mostly mild, with rounded corners."""
    accels: list[float] = []
    while len(accels) < settings.horizon:
        level = np.clip(random.laplace(0, 0.7), -5, 0.9 * settings.vehicle.max_accel)
        accels += [level * (random.random() < 0.75)] * math.ceil(
            random.uniform(1, 7) / settings.period_s
        )
    width = math.ceil(random.uniform(0.1, 2) / settings.period_s)
    return speeds_from(speed, uniform_filter1d(accels[: settings.horizon], width), settings)


def speeds_from(speed: float, accels: Sequence[float], settings: HighwaySettings) -> np.ndarray:
    speeds, top = [speed], max(speed, settings.vehicle.max_speed - 1)
    for accel in accels:
        speeds.append(min(max(speeds[-1] + accel * settings.period_s, 0), top))
    return np.array(speeds)
