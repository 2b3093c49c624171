"""What several checks drive: sinusoids, for their gain from car to car, and an emergency stop."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from cacc.env.task import PoliciesFor
from cacc.tasks.highway.checks.corners import corners
from cacc.tasks.highway.checks.drive import Drive, drive_groups
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario, reach, speeds_from

# Each fits a whole number of times in the window.
FREQUENCIES_HZ = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3, 0.5, 0.7, 1.0, 1.4, 2.0)
SETTLING_S, WINDOW_S = 20.0, 100.0
REPEATS = 6  # with other noise and losses; half as many where there are several corners
SWING_ACCEL, SWING_SPEED = 0.5, 3.0  # m/s² and m/s: the sinusoid stays within both
FAINT = 0.2  # a car that swings less than this share of the leader's swing passes on mostly noise
FOLLOWERS = 4


def string_gains(task: Highway, team_for: PoliciesFor) -> dict[float, float]:
    """At each frequency, the most that any car amplifies its predecessor's swing, at any corner."""
    return swings(task, team_for)[0]


def swings(task: Highway, team_for: PoliciesFor) -> tuple[dict[float, float], Drive]:
    """Those gains, and a drive with the highest of them."""
    frequencies = [hz for hz in FREQUENCIES_HZ if hz * task.settings.period_s < 0.5]
    cars = corners(task.settings, hills=False)
    cases, repeats = product(frequencies, cars), REPEATS // min(len(cars), 2)
    groups = {(hz, car): [car.of(sinusoid(task, hz, WINDOW_S))] * repeats for hz, car in cases}
    drives = drive_groups(task, team_for, groups, FOLLOWERS)
    each = {(hz, car): swing_gain(group, hz, WINDOW_S) for (hz, car), group in drives.items()}
    highest = {hz: max(each[case] for case in each if case[0] == hz) for hz in frequencies}
    return highest, drives[max(each, key=each.__getitem__)][0].alone()


def emergency_stop(task: Highway) -> Scenario:
    s = task.settings
    stopping = [0.0] * s.periods(5) + [-s.guard.lead_brake] * s.periods(20)
    return Scenario(speeds_from(cruising(task), stopping, s), announced=False)


def cruising(task: Highway) -> float:
    return 0.625 * task.settings.vehicle.max_speed


def sinusoid(task: Highway, hz: float, window_s: float) -> Scenario:
    s = task.settings
    time_s = np.arange(s.periods(SETTLING_S + window_s) + 1) * s.period_s
    accel = min(SWING_ACCEL, 0.7 * float(reach(s, cruising(task), 0)))
    swing = min(accel / (2 * np.pi * hz), SWING_SPEED, cruising(task) / 2)
    return Scenario(cruising(task) + swing * np.sin(2 * np.pi * hz * time_s), sensor_faults=False)


def swing_gain(drives: Sequence[Drive], hz: float, window_s: float) -> float:
    if any(one.crashed for one in drives):
        return float("inf")
    s = drives[0].task.settings
    samples = s.periods(window_s)
    speeds = np.mean([one.speeds[-samples:].numpy() for one in drives], 0)
    swings = np.abs(
        np.exp(-2j * np.pi * hz * s.period_s * np.arange(samples)) @ (speeds - speeds.mean(0))
    )
    clear = swings[:-1] >= FAINT * swings[0]
    return float((swings[1:][clear] / swings[:-1][clear]).max())
