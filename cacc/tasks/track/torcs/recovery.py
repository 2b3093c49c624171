"""The way back to the road. Off it the range finders are blind, so no controller can drive."""

import math

from cacc.tasks.track.settings import RacingCar
from cacc.tasks.track.torcs.car import FULL_LOCK, controls, speed_of
from cacc.tasks.track.torcs.scr import TICK_S, Controls, Readings

SPEED = 12.0  # m/s
STUCK_SPEED, STUCK_S, REVERSE_S = 1.0, 2.0, 2.5
CROOKED, WRONG_WAY = 0.3, 1.2  # rad
STEEPEST_RETURN = 0.5  # rad to the road, at `SPEED`


def has_departed(readings: Readings) -> bool:
    return abs(readings["trackPos"][0]) > 1 or abs(readings["angle"][0]) > WRONG_WAY


class Recovery:
    def __init__(self, car: RacingCar) -> None:
        self._car, self._stuck_s, self._reverse_s = car, 0.0, 0.0

    def __call__(self, readings: Readings, asked: Controls) -> Controls:
        """What the controller asked for, unless the car is off the road or stuck."""
        (angle,), (position,), speed = readings["angle"], readings["trackPos"], speed_of(readings)
        inward = STEEPEST_RETURN * math.tanh(position) * SPEED / max(speed, SPEED)
        turn = min(max((angle - inward) / FULL_LOCK * max(speed / SPEED, 1), -1.0), 1.0)
        if has_departed(readings):
            asked = controls(self._car, readings, turn, min(max((SPEED - speed) / 10, -0.5), 0.4))
            if speed < -STUCK_SPEED:
                asked = Controls(0.0, 0.3, 1, 0.0)
        # A controller that faces a wall may not even try to go on.
        held = asked.accel > 0 or abs(angle) > CROOKED
        stuck = held and abs(speed) < STUCK_SPEED and readings["curLapTime"][0] > 0
        self._stuck_s = self._stuck_s + TICK_S if stuck else 0.0
        if self._stuck_s > STUCK_S:
            self._reverse_s = REVERSE_S
        if self._reverse_s <= 0:
            return asked
        self._reverse_s, self._stuck_s = self._reverse_s - TICK_S, 0.0
        return Controls(0.35 * (speed > -4), 0.0, -1, -turn)
