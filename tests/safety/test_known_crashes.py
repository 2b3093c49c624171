"""The crashes that the released guard had within its own assumptions, on a simulator of its own."""

from pathlib import Path

import numpy as np
import pytest

from cacc_serve import Controller
from tasks.highway import road

GAP, LEAD_SPEED = 0, 2
RELEASED = Path(__file__).parents[1] / "released"
SLOW, USUAL = {"lag": 0.5, "gain": 0.85, "grade": -0.06}, {"lag": 0.4}


def fresh_at(*steps):
    return {"latency": lambda time: 0.0 if round(time * 10) in steps else 0.1}


def flicker(time, observation):
    if (round(time * 10) - 1) % 7 < 4 and time > 0:
        observation[:, GAP] = np.inf


def false_then_lost(time, observation):
    observation[:, LEAD_SPEED] += 2 * (round(time * 10) == 2)
    observation[:, GAP] = np.inf if 9 <= round(time * 10) <= 12 else observation[:, GAP]


def frozen(time, observation, held=[None]):  # noqa: B006
    if round(time * 10) in (2, 3, 4, 5, 9, 10, 11, 12):
        observation[:, [GAP, LEAD_SPEED]] = held[0]
    held[0] = observation[:, [GAP, LEAD_SPEED]]


def five_hertz(time):
    return 0.05 + (round(time * 20) + np.arange(4)) % 4 * 0.05


CASES = {
    "fresh frames, slow": ("car", 40, 1.7, SLOW | fresh_at(2, 6, 8, 10)),
    "fresh frames, usual": ("car", 40, 1.2, USUAL | fresh_at(3, 8, 10, 12)),
    "5 Hz": ("truck-fleet", [23] * 4, 2.4, {"latency": five_hertz}),
    "flicker": ("car-camera", 30, 1.8, USUAL | {"gap": 131, "set_speed": 30, "edit": flicker}),
    "false, then lost": ("car-camera", 30, 1.8, USUAL | {"edit": false_then_lost}),
    "frozen": ("car-camera", 30, 1.8, USUAL | {"edit": frozen}),
    # As fast as the file allows. A step from one to the other lies outside it.
    "grade": ("car", 40, 1.2, SLOW | {"grade": lambda time: max(0.06 - 0.024 * time, -0.06)}),
}


def least_gap(case, step_for):
    vehicle, speed, time_gap, more = CASES[case]
    s = road.settings_of(vehicle, *["task.radar.latency_s=0.25"] * (case == "5 Hz"))
    start = {"speed": speed, "gap": s.standstill_m + time_gap * np.array(speed)}
    start |= {"time_gap": time_gap, "noise": road.exact, "lead_accel": lambda _: -8}
    return road.drive(step_for(vehicle, s), s, 10, **start | more).gap.min()


@pytest.mark.parametrize("case", CASES)
def test_a_trained_network_keeps_the_margin(case):
    def trained(vehicle, s):
        return road.as_step(road.stored_controller(RELEASED / f"56f2040-{vehicle}", s))

    assert least_gap(case, trained) > 0.7


@pytest.mark.parametrize("case", CASES)
def test_full_throttle_keeps_the_margin(case):
    assert least_gap(case, lambda _, s: road.guard_alone(s, 99.0)) > 0.7


@pytest.mark.parametrize("case", ["fresh frames, slow", "fresh frames, usual", "frozen"])
def test_the_released_file_crashes_there(case):
    def released(vehicle, _):
        return road.through(Controller(RELEASED / f"56f2040-{vehicle}/controller.onnx"))

    assert least_gap(case, released) < 0.4
