"""Between a controller and the SCR server's car, `car1-trb1`: units, order, pedals and gears.

A command means the same as in our simulator. So the steering is a share of the lock that the
speed allows, and the pedal a share of the acceleration that `task.vehicle` gives.
"""

import math

import numpy as np

from cacc.tasks.track.racing import engine_accel, steering_lock
from cacc.tasks.track.settings import RacingCar
from cacc.tasks.track.torcs.scr import Controls, Readings

# From the car's file in TORCS, with a full tank.
FULL_LOCK = math.radians(21)
WHEEL_RADIUS_M = 0.33
GEAR_RATIOS = [4.5 * one for one in (3.0, 1.9, 1.4, 1.1, 0.9, 0.77)]
ENGINE_RADPS, ENGINE_NM = [0, 210, 420, 630, 840, 950], [100, 190, 350, 443, 483, 410]
ACCEL_PER_NM = 0.92 / WHEEL_RADIUS_M / 1244  # at the wheels, after the gears' losses
FULL_BRAKE = 40.0  # m/s², if the tyres could hold it

SHIFT_UP_RADPS, SHIFT_DOWN_RADPS = 925.0, 800.0  # the second is the lower gear's
CLUTCH_SLIPS_BELOW = 10.0  # m/s, so that the engine pulls from a standstill
ALLOWED_SLIP, SLIP_BAND = 0.1, 0.15  # of the speed: where a pedal starts to ease, and how soon
SLIP_FLOOR = 15.0  # m/s; the slip is measured against at least this


def observation(readings: Readings) -> list[float]:
    front_right, front_left, rear_right, rear_left = readings["wheelSpinVel"]
    return [
        *readings["angle"],
        *readings["trackPos"],
        speed_of(readings),
        readings["speedY"][0] / 3.6,
        *(front_left, front_right, rear_left, rear_right),
        readings["rpm"][0] / 10,  # despite its name, it is ten times rad/s
        *readings["track"],
        *readings["opponents"],
    ]


def speed_of(readings: Readings) -> float:
    return readings["speedX"][0] / 3.6


def controls(car: RacingCar, readings: Readings, steering: float, pedal: float) -> Controls:
    """With traction control and anti-lock brakes, since our simulator's wheels never slip."""
    speed = speed_of(readings)
    gear = _gear(int(readings["gear"][0]), speed)
    steer = steering * float(steering_lock(car, np.float64(speed))) / FULL_LOCK
    slips = [
        (one * WHEEL_RADIUS_M - speed) / max(speed, SLIP_FLOOR) for one in readings["wheelSpinVel"]
    ]
    if pedal < 0:
        brake = -pedal * car.max_brake / FULL_BRAKE * _eased(-sum(slips) / 4)
        return Controls(0.0, brake, gear, steer)
    torque = float(np.interp(readings["rpm"][0] / 10, ENGINE_RADPS, ENGINE_NM))
    wanted = pedal * float(engine_accel(car, np.float64(speed)))
    throttle = min(wanted / (torque * GEAR_RATIOS[gear - 1] * ACCEL_PER_NM), 1.0)
    clutch = 0.5 * min(max(1 - speed / CLUTCH_SLIPS_BELOW, 0.0), 1.0)
    return Controls(throttle * _eased(sum(slips[2:]) / 2), 0.0, gear, steer, clutch)


def _gear(gear: int, speed: float) -> int:
    gear = min(max(gear, 1), len(GEAR_RATIOS))
    wheel = speed / WHEEL_RADIUS_M
    if gear < len(GEAR_RATIOS) and wheel * GEAR_RATIOS[gear - 1] > SHIFT_UP_RADPS:
        return gear + 1
    return gear - 1 if gear > 1 and wheel * GEAR_RATIOS[gear - 2] < SHIFT_DOWN_RADPS else gear


def _eased(slip: float) -> float:
    return min(max(1 - (slip - ALLOWED_SLIP) / SLIP_BAND, 0.0), 1.0)
