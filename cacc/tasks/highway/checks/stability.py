"""String stability: gain against frequency, along a long platoon, and as the vehicle worsens."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from cacc.env.task import TeamFor
from cacc.tasks.highway.checks.corners import Corner, corners
from cacc.tasks.highway.checks.drive import Drive, drive
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario, reach, speeds_from
from cacc.tasks.highway.settings import HighwaySettings

# Each fits a whole number of times in the window.
FREQUENCIES_HZ = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3, 0.5, 0.7, 1.0, 1.4, 2.0)
SETTLING_S, WINDOW_S = 20.0, 100.0
REPEATS = 6  # with other noise and losses
SWING_ACCEL, SWING_SPEED = 0.5, 3.0  # m/s² and m/s: the sinusoid stays within both
FAINT = 0.2  # a car that swings less than this share of the leader's swing passes on mostly noise
FOLLOWERS, LONG_FOLLOWERS = 4, 50

MAP_FREQUENCIES_HZ = (0.025, 0.05, 0.1, 0.2, 0.4)
MAP_WINDOW_S = 40.0
MAP_EXTRA_DELAYS_S = (0.0, 0.1, 0.2, 0.4)
MAP_LAG_FACTORS = (0.5, 1.0, 1.5, 2.0)
MAP_LOSSES = (0.0, 0.2, 0.6, 1.0)
MAP_EXTRA_GRADES = (0.0, 0.03, 0.06, 0.1)  # downhill
MAP_BRAKE_SHARES = (1.0, 0.9, 0.75, 0.5)


class Cell(NamedTuple):
    delay_s: float
    lag_s: float
    loss: float
    gain: float
    crashed: bool  # in an emergency stop


class Stop(NamedTuple):
    latency_s: float
    grade: float
    max_brake: float
    least_gap_m: float
    crashed: bool


def string_gains(task: Highway, team_for: TeamFor) -> dict[float, float]:
    """At each frequency, the most that any car amplifies its predecessor's swing, at any corner."""
    return swings(task, team_for)[0]


def swings(task: Highway, team_for: TeamFor) -> tuple[dict[float, float], Drive]:
    """Those gains, and a drive with the highest of them."""
    frequencies = [hz for hz in FREQUENCIES_HZ if hz * task.settings.period_s < 0.5]
    cases = list(product(frequencies, corners(task.settings, hills=False)))
    repeats = REPEATS if task.settings.ideal else REPEATS // 2
    scripts = [car.of(_sinusoid(task, hz, WINDOW_S)) for hz, car in cases for _ in range(repeats)]
    drives = drive(task, team_for, scripts, FOLLOWERS)
    each = [
        _gain(drives[at * repeats :][:repeats], hz, WINDOW_S) for at, (hz, _) in enumerate(cases)
    ]
    highest = np.reshape(each, (len(frequencies), -1)).max(1).tolist()
    return dict(zip(frequencies, highest, strict=True)), drives[
        int(np.argmax(each)) * repeats
    ].alone()


def long_platoon(task: Highway, team_for: TeamFor) -> Drive:
    """The leader slows by 2 m/s² for 4 s, then regains its speed by 1 m/s² or as the cars can."""
    return long_platoons(task, team_for)[1]


def long_platoons(task: Highway, team_for: TeamFor) -> tuple[float, Drive]:
    """The growth at the worst corner, and the one drive with the most.

    A car whose radio fails as it brakes has a higher peak, and among so many cars some will. So,
    like its string gain, a real vehicle's growth is taken over several draws of the losses.
    """
    s = task.settings
    rise = 1.0 if s.ideal else min(1.0, float(reach(s, _cruising(task), 0)))
    passing_s = 30 + 1.2 * LONG_FOLLOWERS * s.time_gaps_s[1]
    spells = (0, 2), (-2, 4), (0, 2), (rise, 8 / rise), (0, passing_s)
    accels = [accel for accel, seconds in spells for _ in range(s.periods(seconds))]
    script = Scenario(speeds_from(_cruising(task), accels, s))
    repeats = 1 if s.ideal else REPEATS // 2
    scripts = [corner.of(script) for corner in corners(s, hills=False) for _ in range(repeats)]
    drives = drive(task, team_for, scripts, LONG_FOLLOWERS)
    most = max(growth(*drives[at : at + repeats]) for at in range(0, len(drives), repeats))
    return most, max(drives, key=growth).alone()


def growth(platoon: Drive, *again: Drive) -> float:
    """The most that any later follower's RMS or peak acceleration is, over the first's."""
    if any(one.crashed for one in (platoon, *again)):
        return float("inf")
    each = [
        [one.accel.square().mean(0).sqrt(), one.accel.abs().amax(0)] for one in (platoon, *again)
    ]
    sizes = np.mean(each, 0)
    return float((sizes[:, 1:].max(1) / sizes[:, 0].clip(1e-9)).max())


def robustness_map(task: Highway, team_for: TeamFor) -> list[Cell]:
    """The controller and its guard stay as they are, while the true cars and radio change."""
    s, vehicle = task.settings, task.settings.vehicle
    tests = [_sinusoid(task, hz, MAP_WINDOW_S) for hz in MAP_FREQUENCIES_HZ]
    tests = [_usual(s).of(one) for one in (*tests, emergency_stop(task))]
    cells = [
        (round(vehicle.delay_s + extra_s, 3), round(vehicle.lag_s * factor, 3), loss)
        for loss, extra_s, factor in product(MAP_LOSSES, MAP_EXTRA_DELAYS_S, MAP_LAG_FACTORS)
    ]
    scripts = [
        replace(test, delay_s=delay_s, lag_s=lag_s, loss=loss)
        for (delay_s, lag_s, loss), test in product(cells, tests)
    ]
    drives, found = drive(task, team_for, scripts, FOLLOWERS), []
    for number, cell in enumerate(cells):
        *swings, stop = drives[number * len(tests) :][: len(tests)]
        gains = (
            _gain([one], hz, MAP_WINDOW_S)
            for one, hz in zip(swings, MAP_FREQUENCIES_HZ, strict=True)
        )
        found.append(Cell(*cell, max(gains), stop.crashed))
    return found


def stopping_map(task: Highway, team_for: TeamFor) -> list[Stop]:
    """The same emergency stop, on the slowest car, as radar, the road and the brakes worsen."""
    s, vehicle = task.settings, task.settings.vehicle
    cells = [
        (
            round(s.radar.latency_s + extra_s, 3),
            round(-s.road.max_grade - steeper, 3) + 0.0,
            round(vehicle.max_brake * share, 2),
        )
        for share, extra_s, steeper in product(
            MAP_BRAKE_SHARES, MAP_EXTRA_DELAYS_S, MAP_EXTRA_GRADES
        )
    ]
    slowest = Corner(
        vehicle.lags_s[1], vehicle.longest_delay_s, vehicle.min_gain, None, s.time_gaps_s[0]
    )
    stop = slowest.of(replace(emergency_stop(task), loss=1.0))
    scripts = [
        replace(stop, latency_s=late_s, grade=grade, max_brake=brake)
        for late_s, grade, brake in cells
    ]
    drives = drive(task, team_for, scripts, 1)
    return [
        Stop(*cell, one.least_gap_m, one.crashed) for cell, one in zip(cells, drives, strict=True)
    ]


def _usual(s: HighwaySettings) -> Corner:
    return Corner() if s.ideal else Corner(gain=s.vehicle.usual_gain, grade=0.0)


def emergency_stop(task: Highway) -> Scenario:
    s = task.settings
    stopping = [0.0] * s.periods(5) + [-s.guard.lead_brake] * s.periods(20)
    return Scenario(speeds_from(_cruising(task), stopping, s), announced=False)


def _cruising(task: Highway) -> float:
    return 0.625 * task.settings.vehicle.max_speed


def _sinusoid(task: Highway, hz: float, window_s: float) -> Scenario:
    s = task.settings
    time_s = np.arange(s.periods(SETTLING_S + window_s) + 1) * s.period_s
    accel = SWING_ACCEL if s.ideal else min(SWING_ACCEL, 0.7 * float(reach(s, _cruising(task), 0)))
    swing = min(accel / (2 * np.pi * hz), SWING_SPEED, _cruising(task) / 2)
    return Scenario(_cruising(task) + swing * np.sin(2 * np.pi * hz * time_s))


def _gain(drives: Sequence[Drive], hz: float, window_s: float) -> float:
    if any(one.crashed for one in drives):
        return float("inf")
    s = drives[0].task.settings
    samples = s.periods(window_s)
    speeds = np.mean(
        [np.hstack([one["lead_speed"][:, :1], one["speed"]])[-samples:] for one in drives], 0
    )
    swings = np.abs(
        np.exp(-2j * np.pi * hz * s.period_s * np.arange(samples)) @ (speeds - speeds.mean(0))
    )
    clear = swings[:-1] >= FAINT * swings[0]
    return float((swings[1:][clear] / swings[:-1][clear]).max())
