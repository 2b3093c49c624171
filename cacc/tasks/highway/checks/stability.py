"""String stability: gain against frequency, along a long platoon, and as the vehicle worsens."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from cacc.env.task import TeamFor
from cacc.tasks.highway.checks.drive import Drive, drive
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scripts import Script, speeds_from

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


class Cell(NamedTuple):
    delay_s: float
    lag_s: float
    loss: float
    gain: float
    crashed: bool  # in an emergency stop


def string_gains(task: Highway, team_for: TeamFor) -> dict[float, float]:
    """At each frequency, the most that any car amplifies its predecessor's swing in speed."""
    frequencies = [hz for hz in FREQUENCIES_HZ if hz * task.settings.period_s < 0.5]
    scripts = [_sinusoid(task, hz, WINDOW_S) for hz in frequencies for _ in range(REPEATS)]
    drives = drive(task, team_for, scripts, FOLLOWERS)
    return {
        hz: _gain(drives[i * REPEATS :][:REPEATS], hz, WINDOW_S) for i, hz in enumerate(frequencies)
    }


def long_platoon(task: Highway, team_for: TeamFor) -> Drive:
    """The leader slows by 2 m/s² for 4 s, then regains its speed by 1 m/s²."""
    s = task.settings
    spells = (0, 2), (-2, 4), (0, 2), (1, 8), (0, 30 + 1.2 * LONG_FOLLOWERS * s.time_gap_s)
    accels = [accel for accel, seconds in spells for _ in range(s.periods(seconds))]
    script = Script(speeds_from(_cruising(task), accels, s))
    return drive(task, team_for, [script], LONG_FOLLOWERS)[0]


def growth(platoon: Drive) -> float:
    """The most that any later follower's RMS or peak acceleration is, over the first's."""
    sizes = platoon.accel.square().mean(0).sqrt(), platoon.accel.abs().amax(0)
    return max(float(size[1:].max() / size[0].clamp(min=1e-9)) for size in sizes)


def robustness_map(task: Highway, team_for: TeamFor) -> list[Cell]:
    """The controller and its guard stay as they are, while the true cars and radio change."""
    s, vehicle = task.settings, task.settings.vehicle
    stopping = [0.0] * s.periods(5) + [-s.guard.lead_brake] * s.periods(20)
    tests = [_sinusoid(task, hz, MAP_WINDOW_S) for hz in MAP_FREQUENCIES_HZ]
    tests.append(Script(speeds_from(_cruising(task), stopping, s), announced=False))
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


def _cruising(task: Highway) -> float:
    return 0.625 * task.settings.vehicle.max_speed


def _sinusoid(task: Highway, hz: float, window_s: float) -> Script:
    s = task.settings
    time_s = np.arange(s.periods(SETTLING_S + window_s) + 1) * s.period_s
    swing = min(SWING_ACCEL / (2 * np.pi * hz), SWING_SPEED, _cruising(task) / 2)
    return Script(_cruising(task) + swing * np.sin(2 * np.pi * hz * time_s))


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
