"""The scenarios that training draws from."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from cacc.data.trace import Leaders
from cacc.sim.lag import lagged
from cacc.sim.longitudinal import driveline_gain
from cacc.tasks.highway.scenarios.scenario import (
    FAR_M,
    FIRST_LEADERS,
    Scenario,
    scaled,
    speeds_from,
    within_reach,
)
from cacc.tasks.highway.settings import HighwaySettings

FOLLOWER_SHARE = 0.25  # of training leaders, who move as a car inside a platoon does
FLOWING_SHARE = 0.5  # of the episodes that are no manoeuvre; the rest follow recordings
# The ranges of such a leader's two time constants, in s, and of its RMS acceleration, in m/s².
FLOWING_RANGES = (1.5, 10.0), (0.15, 1.5), (0.05, 1.4)
LEAD_IN_S = 60.0  # over which its filters settle, and its RMS is taken
DRIFTING_SHARE = 0.7  # of the recordings' windows, which also get slow changes of speed
MANOEUVRE_SHARES = {"follow": 0.35, "pull away": 0.2, "free": 0.15, "cut": 0.15, "approach": 0.15}
SHORTEST_SHARE = 0.75  # of a linked vehicle's episodes
PLATOON_SHARES = (0.79, 0.07, 0.07, 0.07)  # linked throughout, an outage, joining, and leaving
FIRST_LEADER_SHARES = (0.55, 0.25, 0.2)  # in the order of `FIRST_LEADERS`


def training_mix(settings: HighwaySettings, leaders: Leaders, count: int) -> list[Scenario]:
    """Windows of the recordings at any speed, flowing traffic, manoeuvres and radio trouble."""
    random, samples = np.random.default_rng(0), settings.horizon + 1
    top, (least_s, most_s) = settings.vehicle.max_speed, settings.time_gaps_s
    room = np.array([len(speed) - samples + 1 for speed in leaders.speeds])
    scenarios = []
    for index in random.choice(len(room), count, p=room / room.sum()):
        if random.random() < settings.manoeuvre_share:
            scenario = _manoeuvre(settings, random)
        elif random.random() < FLOWING_SHARE:
            scenario = Scenario(_flowing(settings, random))
        else:
            speed = leaders.speeds[index][random.integers(room[index]) :][:samples]
            speed = scaled(speed, leaders.accel_scale * random.uniform(0.5, 1.3))
            shift = random.uniform(0, max(top - 2 - speed.max(), 0)) * (random.random() < 0.7)
            scenario = Scenario(speed + shift)
            if random.random() < DRIFTING_SHARE:
                drift = _wandering(speed[0] + shift, settings, random) - speed[0] - shift
                scenario = Scenario(np.clip(speed + shift + drift * random.uniform(0.3, 1), 0, top))
        if scenario.announced and random.random() < FOLLOWER_SHARE:
            cars = int(random.integers(1, 4))
            scenario = replace(
                scenario, lead_speed=_as_followed(scenario.lead_speed, cars, settings)
            )
        elif random.random() < 0.15:  # as speeds from GPS or a radar track are
            noise = random.normal(0, random.uniform(0, 0.04), samples) * (scenario.lead_speed > 1)
            scenario = replace(scenario, lead_speed=scenario.lead_speed + noise)
        loss = [None, random.random(), 1.0][random.choice(3, p=[0.85, 0.1, 0.05])]
        leader = list(FIRST_LEADERS.values())[random.choice(3, p=FIRST_LEADER_SHARES)]
        scenarios.append(replace(scenario, loss=loss, **leader))
        if least_s < most_s and random.random() < 0.6:
            scenarios[-1] = _at_time_gap(scenarios[-1], random.uniform(least_s, most_s), settings)
        if settings.linked:
            scenarios[-1] = _in_a_platoon(scenarios[-1], settings, random)
    return within_reach(scenarios, settings)


def _in_a_platoon(scenario: Scenario, s: HighwaySettings, random: np.random.Generator) -> Scenario:
    """Most at the shortest gap, and some with an outage, a join or a leaving on the way."""
    if random.random() < SHORTEST_SHARE:
        scenario = replace(scenario, time_gap_s=s.link.min_time_gap_s)
    at = int(random.integers(1, s.horizon // 2))
    changes: list[dict[str, Any]] = [
        {},
        {"silent": slice(at, at + s.periods(random.exponential(s.radio.outage_s)))},
        {"paired": slice(at, None)},
        {"paired": slice(at)},
    ]
    return replace(scenario, **changes[random.choice(4, p=PLATOON_SHARES)])


def _at_time_gap(scenario: Scenario, time_gap_s: float, s: HighwaySettings) -> Scenario:
    added_m = (time_gap_s - s.time_gap_alone_s) * (scenario.speed or 0)
    gap_m = None if scenario.gap_m is None else scenario.gap_m + max(added_m, 0)
    return replace(scenario, time_gap_s=time_gap_s, gap_m=gap_m)


def _as_followed(speed: np.ndarray, cars: int, settings: HighwaySettings) -> np.ndarray:
    """The speed some cars further back: holding a time gap is a first-order lag of that time."""
    gain = driveline_gain(settings.time_gap_alone_s, settings.period_s)
    change = speed - speed[0]
    for _ in range(cars):
        change = lagged(change, gain)
    return np.maximum(speed[0] + change, 0)


def _manoeuvre(settings: HighwaySettings, random: np.random.Generator) -> Scenario:
    """Each is one that full braking passes, so that a crash is always the policy's doing."""
    top, samples = settings.vehicle.max_speed, settings.horizon + 1
    speed = random.uniform(0, top) * (random.random() < 0.85)
    wanted_m = settings.standstill_m + settings.time_gap_alone_s * speed
    kind = random.choice(list(MANOEUVRE_SHARES), p=list(MANOEUVRE_SHARES.values()))
    set_speed = float(np.clip(speed + random.normal(2, 5), 3, top))
    if kind == "free":
        return Scenario(np.full(samples, speed), speed, FAR_M, set_speed, leader_has_radio=False)
    if kind == "pull away":
        return Scenario(_pulling_away(settings, random))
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


def _pulling_away(s: HighwaySettings, random: np.random.Generator) -> np.ndarray:
    """From a stop or a crawl, at times faster than the vehicle can. Dawdling then costs dearly."""
    time_s = np.arange(s.horizon) * s.period_s - random.uniform(1, 5)
    accel = random.uniform(0.3, 1.2) * s.vehicle.max_accel
    shape = (time_s / random.uniform(0.3, 2)).clip(0, 1) * (time_s < random.uniform(3, 10))
    speed = max(random.uniform(-3, 3), 0)
    slowing = -random.uniform(0.5, 2) * (time_s < 0)
    return speeds_from(speed, accel * shape + slowing, s)


def _flowing(s: HighwaySettings, random: np.random.Generator) -> np.ndarray:
    """Slow, smooth waves, met in full swing."""
    *times_s, rms = np.exp(random.uniform(*np.log(FLOWING_RANGES).T))
    accels = random.normal(size=s.periods(LEAD_IN_S) + s.horizon)
    for time_s in times_s:
        accels = lagged(accels, 1 - math.exp(-s.period_s / time_s))
    accels = accels[-s.horizon :] * rms / np.sqrt(np.mean(accels**2))
    speed = random.uniform(0, max(s.vehicle.max_speed - 2, 0))
    return speeds_from(speed, accels.clip(-5, 0.9 * s.vehicle.max_accel).tolist(), s)


def _wandering(speed: float, settings: HighwaySettings, random: np.random.Generator) -> np.ndarray:
    """Intervals of steady acceleration, mostly mild, with rounded corners."""
    accels: list[float] = []
    while len(accels) < settings.horizon:
        level = np.clip(random.laplace(0, 0.7), -5, 0.9 * settings.vehicle.max_accel)
        accels += [level * (random.random() < 0.75)] * math.ceil(
            random.uniform(1, 7) / settings.period_s
        )
    width = math.ceil(random.uniform(0.1, 2) / settings.period_s)
    return speeds_from(speed, uniform_filter1d(accels[: settings.horizon], width), settings)
