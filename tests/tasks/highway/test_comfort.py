"""The shipped controllers in a test driver's situations, on a simulator of its own."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from cacc import config
from cacc_serve import Controller
from tasks.highway import convoy, road

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[3] / "serve/examples"
GAP, SPEED, LEAD_SPEED, SET_SPEED = 0, 1, 2, 7


@pytest.fixture(params=["highway-gradient", "truck-fleet"])
def file(request):
    return request.param


@cache
def opened(file):
    controller = Controller(EXAMPLES / f"{file}.onnx")
    return config.from_dict({"task": controller.contract.vehicle}).task, road.through(controller)


def driven(file, seconds, speed, gap=None, grade=0.0, **more):
    s, step = opened(file)
    gap = gap or s.standstill_m + s.time_gap_alone_s * speed
    cars = road.corners(s, grade=[grade]) | {"time_gap": s.time_gap_alone_s}
    return road.drive(step, s, seconds, speed=speed, gap=gap, **cars | more)


def gone_after(from_s):
    def edit(time, observation):
        observation[:, GAP] = np.inf if time > from_s else observation[:, GAP]

    return edit


def test_it_keeps_to_the_set_speed_while_it_catches_up(file):
    trace = driven(file, 40, 25, gap=110, lead_speed=23, set_speed=25)
    assert 25 < trace.speed.max() < 25 + 1 / 3.6


def test_engaged_a_second_behind_a_car_it_drops_back_gently(file):
    trace = driven(file, 12, 24, gap=24)
    assert trace.command.min() > -2.2 and trace.gap[-1].min() > 29 and not trace.takeover.any()


def test_after_the_drivers_pedal_it_stays_within_comfort(file):
    trace = driven(file, 12, 20, pedal=lambda time: 1.0 if 4 <= time < 6 else None)
    assert trace.command.min() >= -opened(file)[0].vehicle.comfort_brake
    assert trace.speed.max() > 20.5 and not trace.takeover.any()


def test_a_faster_car_that_cuts_in_costs_little_speed(file):
    def cuts_in(time, observation):
        observation[:, GAP] = np.inf if time < 4 else observation[:, GAP]

    assert driven(file, 12, 20, gap=3, lead_speed=23, set_speed=20, edit=cuts_in).speed.min() > 19.4


@pytest.mark.parametrize("speed", [4, 20])
def test_it_drives_on_when_its_leader_leaves(file, speed):
    trace = driven(file, 12, speed, set_speed=speed + 2, edit=gone_after(5))
    assert trace.speed.min() > speed - 0.3 and trace.speed[-1].min() > speed + 0.5
    assert not trace.takeover.any()


def test_it_brakes_no_harder_when_a_slowing_leader_leaves(file):
    trace = driven(file, 12, 20, lead_accel=lambda time: -1.5 * (time > 3), edit=gone_after(7))
    before, then = (opened(file)[0].periods(time_s) for time_s in (6.5, 7.1))
    assert (trace.command[then:].min(0) >= trace.command[before:then].min(0)).all()
    assert trace.accel[then:].min() > -1.7 and trace.accel[-1].min() > 0


def test_it_sheds_speed_gently(file):
    def lowered(time, observation):
        observation[:, SET_SPEED] = 16 if time > 4 else 24

    trace = driven(file, 22, 24, gap=1e4, edit=lowered)
    assert trace.accel.min() > -1 and np.abs(trace.speed[-1] - 16).max() < 0.5


@pytest.mark.parametrize(("grade", "most_m"), [(None, 0.08), (0.1, 0.5)])
@pytest.mark.parametrize("signed", [True, False])
def test_it_holds_on_a_hill(file, grade, most_m, signed):
    def wheels(_, observation):
        speed = observation[:, SPEED]
        observation[:, SPEED] = np.where(abs(speed) < 0.5, 0, speed if signed else abs(speed))

    def lead_accel(time):
        return -1 * (time > 6) if grade or time < 20 else 0.4

    hill = grade or opened(file)[0].road.max_grade
    trace = driven(file, 30, 4, grade=hill, lead_accel=lead_accel, edit=wheels, rolls_back=True)
    assert (np.maximum.accumulate(trace.place) - trace.place).max() < most_m
    assert grade or trace.speed[-1].min() > 1


def test_a_truck_seldom_changes_between_engine_and_brakes():
    braking = driven("truck-fleet", 60, 20).command < -0.1
    assert (braking[1:] != braking[:-1]).sum(0).max() <= 6


def test_a_limit_on_jerk_does_not_keep_a_truck_from_its_brakes():
    s = road.settings_of("truck", "task.comfort.jerk=1")
    gap = s.standstill_m + 20 * s.time_gap_s
    trace = road.drive(road.with_law(s), s, 8, speed=20, gap=gap, lead_accel=lambda t: -(t > 5) * 1)
    assert trace.command[s.periods(6.3)] < -0.3 and not trace.guard.any()


def test_a_camera_takes_a_cut_in_as_calmly_as_radar_does():
    def cuts_in(time, observation):
        observation[:, GAP] = np.inf if time < 4 else observation[:, GAP]

    s = road.settings_of("car-camera")
    trace = road.drive(road.with_law(s), s, 8, speed=20, gap=15, set_speed=20, edit=cuts_in)
    assert trace.command.min() > -2.2 and not trace.takeover.any()


def test_linked_trucks_that_lose_a_tenth_of_their_messages_drive_calmly():
    s, controller = opened("truck-fleet")[0], Controller(EXAMPLES / "truck-fleet.onnx")
    cars = convoy.vehicles(s, [(0, 1, 0, 1), (1, 0, 0, 1)] * 2, [[0] * 4] * 2 + [[1] * 4] * 2)
    trace = convoy.drive(road.through(controller, 5), s, 55, speed=22, **cars)
    command = trace.command[s.periods(5) :, :, 1:]  # ten minutes in all
    assert s.radio.loss == 0.1 and (command < -3).sum() <= 1
    assert np.diff(command < -0.1, axis=0).sum() <= 60


@pytest.mark.parametrize("vehicle", ["car", "truck"])
def test_a_wheel_speed_in_steps_and_with_no_crawl_is_calm(vehicle):
    s = road.settings_of(vehicle, "task.vehicle.speed_step_mps=0.28", "task.standstill_m=4")

    def wheels(_, observation):
        speed = np.round(observation[:, SPEED] * 3.6) / 3.6
        observation[:, SPEED] = speed * (speed >= 0.5)

    def lead_accel(time):
        return -1 * (8 < time < 20) + 0.5 * (time > 28)

    cars = road.corners(s, grade=[0.0]) | {"time_gap": s.time_gaps_s[1]}
    gap = s.standstill_m + 10 * s.time_gaps_s[1]
    step = road.with_law(s)
    trace = road.drive(step, s, 40, speed=10, gap=gap, lead_accel=lead_accel, edit=wheels, **cars)
    assert trace.command.min() > -2 and not trace.takeover.any()
    assert trace.speed.min(0).max() < 0.5 and trace.speed[-1].min() > 3
