"""The tracker and the guard over it, with no network, on a simulator of its own."""

from pathlib import Path

import numpy as np
import pytest

from cacc.tasks.highway import least_gap
from cacc_serve import Controller
from tasks.highway import road

GAP, LEAD_SPEED = 0, 2
RELEASED = Path(__file__).parents[2] / "released"
VEHICLES = pytest.mark.parametrize("vehicle", ["car", "truck"])


def driven(s, seconds, cases, spoil=None, step=None, **fixed):
    """Each case at each corner. `spoil(time, observation, case)` gets the cases by column."""
    cars = road.corners(s, case=range(len(cases)))
    which = cars.pop("case")
    case = {key: np.array([one[key] for one in cases], float)[which] for key in cases[0]}
    cars |= {key: case[key] for key in case.keys() & {"speed", "gap", "lead_speed", "set_speed"}}
    edit = spoil and (lambda time, observation: spoil(time + 1e-6, observation, case))
    return road.drive(step or road.with_law(s), s, seconds, edit=edit, **cars, **fixed)


def cruising(speed, gap=1e4, **more):
    return {"speed": speed, "set_speed": speed, "gap": gap, **more}


def following(s, speed, **more):
    return cruising(speed, s.standstill_m + s.time_gap_s * speed, **more)


def lost_speed(trace, s, from_s):
    later = trace.speed[s.periods(from_s) :]
    return later[0] - later.min(0)


@VEHICLES
def test_it_stops_for_a_car_that_it_sees_only_at_times(vehicle):
    def flicker(time, observation, case):
        observation[time % case["every"] >= case["seen"], GAP] = np.inf

    rhythms = (25, 160, 1, 0.5), (25, 190, 1, 0.3), (15, 80, 0.3, 0.1), (25, 160, 3, 1.2)
    cases = [cruising(v, gap, lead_speed=0, every=e, seen=on) for v, gap, e, on in rhythms]
    trace = driven(road.settings_of(vehicle), 25, cases, flicker)
    assert trace.gap.min() > 2 and trace.accel.min() > -4 and trace.speed[-1].max() < 0.3


def test_it_brakes_at_once_and_evenly_for_a_stopped_car_at_the_end_of_its_range():
    s = road.settings_of("car")
    trace = driven(s, 18, [cruising(35, 300, lead_speed=0), cruising(30, 300, lead_speed=0)])
    in_range, braking = (
        (trace.gap < 200).argmax(0),
        (trace.command < trace.command[20] - 1.8).argmax(0),
    )
    assert (braking - in_range).max() <= 2 and trace.accel.min() > -4.5 and trace.gap.min() > 2


@VEHICLES
def test_a_ghost_costs_little_speed_and_is_not_waited_for(vehicle):
    def ghost(time, observation, case):
        shown = (time >= 3) & (time < 3 + case["for"])
        observation[shown, GAP], observation[shown, LEAD_SPEED] = case["at"][shown], 0

    s, ghosts = road.settings_of(vehicle), [(20, 40), (20, 199), (12, 10), (3, 5)]
    cases = [cruising(v, **{"at": at, "for": t}) for v, at in ghosts for t in (0.1, 0.2)]
    trace = driven(s, 12, cases, ghost)
    assert lost_speed(trace, s, 3).max() < 0.4 and not trace.takeover.any()
    np.testing.assert_allclose(trace.speed[-1], trace.speed[0], atol=0.1)


@VEHICLES
def test_a_leader_who_vanishes_is_held_and_then_let_go_or_waited_for_aloud(vehicle):
    def turn_off(time, observation, _):
        observation[:, GAP] = np.inf if time > 3 else observation[:, GAP]

    s = road.settings_of(vehicle)
    cases = [following(s, speed) | {"set_speed": speed + 2} for speed in (0.8, 15)]
    trace = driven(s, 20, cases, turn_off)
    slow = trace.speed[0] < 5
    assert trace.speed[-1, slow].max() < 0.01 and trace.takeover[s.periods(4) :, slow].all()
    assert trace.speed[: s.periods(5), ~slow].max() < 15.1 < 16.5 < trace.speed[-1, ~slow].min()
    assert trace.command.min() >= -s.vehicle.comfort_brake and not trace.takeover[:, ~slow].any()


@VEHICLES
def test_a_false_speed_that_the_gap_does_not_follow_costs_little(vehicle):
    def false_speed(time, observation, case):
        observation[:, LEAD_SPEED] += case["error"] * (3 <= time < 3.3)

    s = road.settings_of(vehicle)
    cases = [following(s, 20, error=error) for error in (-20, -8, -4, -2, -1, 1, 3, 10)]
    trace = driven(s, 15, cases, false_speed)
    assert lost_speed(trace, s, 3).max() < 2 and trace.speed.max() < 20.4


@pytest.mark.parametrize(("vehicle", "for_s"), [("car", 0.3), ("truck", 0.3), ("car-camera", 0.4)])
def test_no_reading_that_is_too_far_or_too_fast_relaxes_the_guard_in_a_stop(vehicle, for_s):
    def flatter(time, observation, case):
        now = (time >= case["from"]) & (time < case["from"] + for_s)
        observation[now, GAP] += case["further"][now]
        observation[now, LEAD_SPEED] += case["faster"][now]

    s, errors = road.settings_of(vehicle), [(np.inf, 0), (30, 0), (1.5, 0), (0, 6), (15, 4)]
    cases = [
        following(s, 24, further=further, faster=faster, **{"from": from_s})
        for further, faster in errors
        for from_s in np.arange(1.7, 6, 0.2)
    ]
    trace = driven(s, 10, cases, flatter, lead_accel=lambda time: -8 * (time > 2))
    assert trace.gap.min() > 0.9


def test_braking_for_a_true_cut_in_begins_within_two_periods_of_the_release():
    def free_at_first(time, observation, _):
        observation[:, GAP] = np.inf if time < 5 else observation[:, GAP]

    s = road.settings_of("car")
    cases = [cruising(20, gap + 5 * (20 - w), lead_speed=w) for gap, w in ((30, 12), (25, 15))]
    released = road.through(Controller(RELEASED / "controller-2.onnx"))
    commands = (driven(s, 7, cases, free_at_first, step).command for step in (released, None))
    # By more than the 1.5 m/s² that a target gets before it is confirmed.
    before, now = ((one < one[49] - 1.75).argmax(0) for one in commands)
    assert before.min() >= 50 and now.min() >= 50 and (now - before).max() <= 2


@VEHICLES
def test_it_comes_back_to_true_readings_after_believing_a_false_one(vehicle):
    def false_for_a_second(time, observation, case):
        observation[:, GAP] += case["further"] * (3 <= time < 4)
        observation[:, LEAD_SPEED] += case["faster"] * (3 <= time < 4)

    s, errors = road.settings_of(vehicle), [(40, 0), (-10, 0), (0, 3), (0, -3), (5, 2)]
    cases = [following(s, 15, further=g, faster=w) | {"set_speed": 18} for g, w in errors]
    trace = driven(s, 50, cases, false_for_a_second)
    level = road.corners(s, case=range(len(cases)))["grade"] < 0  # a truck regains no gap uphill
    np.testing.assert_allclose(trace.gap[-1, level], trace.gap[0, level], atol=1)


def test_the_least_time_gap_counts_the_sensors_faults():
    plain, faulty = road.settings_of("car"), road.settings_of("car", "task.radar.fault_s=0.3")
    assert max(least_gap.least_time_gaps(plain).values()) < 1.2
    more = least_gap.least_time_gaps(faulty)[20] - least_gap.least_time_gaps(plain)[20]
    assert more == pytest.approx(0.3, abs=0.011)
    camera = road.settings_of("car-camera")
    assert camera.time_gaps_s[0] <= 1.8 and least_gap.problems(camera) == []
