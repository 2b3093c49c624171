"""Logs of random vehicles in closed loop, from a simulator that shares nothing with cacc."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Car(NamedTuple):
    delay_s: float
    lag_s: float
    gain: float
    braking_gain: float
    noise: float
    grade: float

    @classmethod
    def random(cls, seed):
        values = np.random.default_rng(seed).uniform(
            (0.05, 0.15, 0.8, 0.02, 0.01), (0.5, 0.8, 1.2, 0.1, 0.06)
        )
        return cls(round(values[0], 2), *values[1:3], *values[2:])


def drive(car, seed=0, duration_s=180, liveliness=1.0, period_s=0.1):
    """A cruise controller with integral action, whose set speed steps now and then."""
    random, step_s = np.random.default_rng(seed + 1000), 0.01
    queue, waves = [0.0] * round(car.delay_s / step_s), random.uniform((300, 0), (900, 6), (2, 2))
    speed = wanted = 20.0
    position = given = command = integral = change_s = 0.0
    rows = []
    for step in range(round(duration_s / step_s)):
        time_s = step * step_s
        slope = car.grade / 2 * sum(np.sin(6.28 * position / length + at) for length, at in waves)
        accel = given - 9.81 * slope
        if step % round(period_s / step_s) == 0:
            if time_s >= change_s:
                wanted = 20 + liveliness * random.uniform(-4, 4)
                change_s += random.uniform(3, 9)
            seen, noise = speed + random.normal(0, 0.01), random.normal(0, car.noise)
            integral += 0.03 * (wanted - seen) * period_s
            command = np.clip(0.4 * (wanted - seen) + integral - 0.2 * (accel + noise), -3, 2)
            rows.append((time_s, command, seen, accel + noise, given + noise))
        queue.append(command * (car.gain if command > 0 else car.braking_gain))
        given += (queue.pop(0) - given) * (1 - np.exp(-step_s / car.lag_s))
        speed += step_s * (accel + given - 9.81 * slope) / 2
        position += step_s * speed
    return pd.DataFrame(rows, columns=["time_s", "command", "speed_mps", "accel", "imu"])
