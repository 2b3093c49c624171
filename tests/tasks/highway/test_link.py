"""Linked platoons with no network, on a simulator of their own."""

from itertools import product

import numpy as np
import pytest

from cacc.config.request import requested_settings
from cacc.env.problem import Problem
from cacc.evaluation.rollout import rollout
from cacc.support.errors import UserError
from cacc.tasks.highway import least_gap
from tasks.highway import convoy, road
from tasks.highway.convoy import QUICK, SLOW

pytestmark = pytest.mark.slow

GAP, LEAD_ACCEL, LEAD_COMMAND, AGE, STOP_DISTANCE, LEAD_BRAKE = 0, 4, 5, 6, 10, 11
FLEETS = pytest.mark.parametrize(("fleet", "speed"), [("truck-fleet", 23), ("car-fleet", 32)])
MIXES = [(QUICK, SLOW, QUICK, SLOW), (SLOW, QUICK, QUICK, SLOW)]


def corners(s, grades=(0.0,), repeats=1):
    kinds, gains, grades = zip(*list(product(MIXES, (0, 1), grades)) * repeats, strict=True)
    cars = convoy.vehicles(s, kinds, np.tile(np.c_[list(gains)], 4))
    return cars | {"grade": np.c_[list(grades)]}


def full_braking(from_s):
    return lambda time: np.where([time > from_s, False, False, False], -12, np.nan)


@FLEETS
def test_no_silence_in_an_emergency_stop_causes_a_crash_at_full_throttle(fleet, speed):
    s, random = road.settings_of(fleet), np.random.default_rng(0)
    cars = corners(s, (0.0, -0.04), 30)
    from_s = random.uniform(1, 7, cars["lag"].shape)
    until_s = from_s + random.choice([0.2, 1, 99], from_s.shape)
    trace = convoy.drive(
        *(road.with_law(s, 99.0), s, 14),
        speed=speed,
        lost=lambda time: (time > from_s) & (time < until_s),
        override=full_braking(4),
        **cars,
    )
    assert 0.5 < trace.gap.min() < 2 and not trace.speed[-1, :, 0].any()


@pytest.mark.parametrize("vehicle", ["truck-fleet", "car-fleet", "truck", "car"])
def test_the_stop_distance_is_kept_whatever_is_commanded_and_is_nearly_all_of_it(vehicle):
    s, random = road.settings_of(vehicle, "task.link.min_time_gap_s=0.7"), np.random.default_rng(1)
    cars = corners(s, (s.road.max_grade, 0.0, -s.road.max_grade), 12)
    shape, car = cars["lag"].shape, s.vehicle
    spells = random.choice([-12, -3, -1, 0, car.max_accel], (20, *shape))
    spell_s, stop_s = random.uniform(0.2, 1, shape), random.uniform(0, 4, shape)

    def commands(time):
        spell = np.take_along_axis(spells, (time // spell_s % 20).astype(int)[None], 0)[0]
        return np.where(time < stop_s, spell, -12)

    speed = random.uniform(0, car.max_speed, (shape[0], 1))
    trace = convoy.drive(road.with_law(s), s, 13, speed=speed, gap=150, override=commands, **cars)
    left = trace.x[-1] - trace.x
    assert not trace.speed[-1].any() and (left >= trace.promise).all()
    spare = (left - trace.promise)[trace.speed > 15]
    assert spare.min() < 1


@FLEETS
def test_it_links_in_calm_driving_falls_back_softly_and_closes_up_again(fleet, speed):
    s = road.settings_of(fleet)
    cars = corners(s, (0.0, -0.04))
    trace = convoy.drive(
        road.with_law(s), s, 50, speed=speed - 3, lost=lambda time: 10 < time < 14, **cars
    )
    calm, silent = slice(2, s.periods(10)), slice(s.periods(10.5), s.periods(14))
    error = trace.gap - s.standstill_m - s.time_gap_s * trace.speed[..., 1:]
    assert trace.linked[calm, :, 1:].mean() > 0.99 and trace.guard[calm].mean() < 0.01
    assert np.abs(error[calm]).mean() < 0.2 and not trace.linked[:, :, 0].any()
    assert not trace.linked[silent].any() and error[silent.stop].min() > 1.5
    assert trace.accel.min() > -3.5 and not trace.takeover.any()
    assert trace.linked[-1, :, 1:].all() and np.abs(error[-1, :, 0]).max() < 0.5


def told(edit, seconds=8, **events):
    s = road.settings_of("truck-fleet")
    return convoy.drive(road.with_law(s), s, seconds, speed=23, edit=edit, **corners(s), **events)


@pytest.mark.parametrize("more_m", [12, 500])
def test_a_partner_who_claims_too_much_is_no_partner(more_m):
    def boast(time, observation):
        observation[:, 1, STOP_DISTANCE] += more_m * (time > 2)

    trace = told(boast, 11, override=full_braking(3))
    assert trace.gap.min() > 0.5 and not trace.linked[45:, :, 1].any()


def test_a_partner_who_brakes_and_does_not_say_so_is_no_partner():
    def calm(_, observation):
        observation[:, 1, [LEAD_ACCEL, LEAD_COMMAND]] = 0

    trace = told(calm, 5, override=lambda time: np.where([time > 2, 0, 0, 0], -3, np.nan))
    assert trace.linked[39, :, 1].all() and not trace.linked[-1, :, 1].any()
    assert trace.linked[-1, :, 2:].all()


def test_a_new_target_ends_the_link_until_the_vehicles_are_paired_again():
    def another_then_pair(time, observation):
        observation[:, 3, GAP] += 30 * (time > 1)
        observation[:, 3, LEAD_BRAKE] *= not 4 < time < 4.06

    linked = told(another_then_pair, 5).linked[:, :, 3]
    assert linked[19].all() and not linked[35:81].any() and linked[-1].all()


def test_unpairing_opens_the_gap_as_softly_as_a_silence_does():
    def unpair(time, observation):
        observation[:, 2, LEAD_BRAKE] *= time < 2

    trace = told(unpair, 30)
    assert trace.accel.min() > -3.5 and not trace.linked[40:, :, 2].any()
    assert trace.gap[-1, :, 1] == pytest.approx(4 + 2.2 * trace.speed[-1, :, 2], abs=3)


@pytest.mark.parametrize("column", [LEAD_ACCEL, AGE, STOP_DISTANCE, LEAD_BRAKE])
def test_an_unusable_message_is_a_silence(column):
    def spoil(time, observation):
        observation[:, 1, column] = np.nan if 2 < time < 3 else observation[:, 1, column]

    trace = told(spoil, 4)
    assert not trace.linked[45:59, :, 1].any() and trace.linked[-1, :, 1].all()
    assert np.isfinite(trace.promise).all() and trace.accel.min() > -3.5


@pytest.mark.parametrize(
    "words", [["truck-fleet"], ["car-fleet"], ["truck", "task.link.min_time_gap_s=1.4"]]
)
def test_the_guard_allows_the_shipped_linked_gaps(words):
    s = road.settings_of(*words)
    assert least_gap.problems(s) == [] and "would shorten it most" in least_gap.describe(s)


def test_a_linked_gap_that_is_too_short_is_named_with_a_remedy_that_works():
    close = "car", "task.link.min_time_gap_s=0.8"
    (problem,) = (one for one in least_gap.problems(road.settings_of(*close)) if "linked" in one)
    remedy = problem.partition("Set ")[2].removesuffix(".").split()
    assert not any("linked" in one for one in least_gap.problems(road.settings_of(*close, *remedy)))
    with pytest.raises(UserError, match="hardest_brake"):
        road.settings_of("truck-fleet", "task.vehicle.hardest_brake=5")


def test_training_meets_linked_driving_silences_joining_and_leaving():
    settings = requested_settings(["highway/gradient", "vehicles/car-fleet", "task.horizon=40"])
    task = Problem(settings.task, settings.data).training(256, 0)
    task.recorded_state = ("time_gap",)
    gaps = rollout(task, [lambda inputs, _: 0 * inputs[:, :1]] * 2).state["time_gap"]
    linked = gaps[..., 1] < 0.75
    stays, joins = linked.all(1), ~linked[:, 0] & linked[:, -1]
    assert stays.float().mean() > 0.4 and joins.any() and (linked[:, 0] & ~linked[:, -1]).any()
    assert gaps[..., 0].min() >= 1.2
