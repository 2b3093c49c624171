"""The guard for a real vehicle, against a simulator of its own."""

import numpy as np
import pytest
import torch

from cacc.config.request import requested_settings
from cacc.safety.requirements import Guarantee
from cacc.tasks.highway import least_gap
from cacc.tasks.highway.ideal.stopping import StoppingGuard
from tasks.highway import road

VEHICLES = {
    "car": ["vehicles/car"],
    "truck": ["vehicles/truck"],
    "limited braking": ["vehicles/limited-braking"],
    "better brakes than the leader": ["vehicles/car", "task.guard.lead_brake=4"],
    "no delay": ["vehicles/car", "task.vehicle.delay_s=0", "task.vehicle.max_delay_s=0"],
    "rough": [
        *("vehicles/car", "task.radar.latency_s=0.35", "task.vehicle.max_delay_s=0.55"),
        *("task.vehicle.min_gain=0.6", "task.vehicle.max_gain=1.5", "task.road.max_grade=0.15"),
        *("task.vehicle.accel_noise=0.3", "task.vehicle.max_accel=4", "task.radar.range_m=300"),
    ],
}


def settings_of(name):
    return requested_settings(VEHICLES[name]).task


@pytest.mark.parametrize("name", VEHICLES)
def test_full_throttle_never_crashes_from_a_safe_start(name):
    s = settings_of(name)
    least, trace = road.least_gaps_at_full_throttle(road.with_law(s, 99.0), s, seed=len(name))
    assert s.guard.margin_m - 0.1 < least.min() < s.guard.margin_m + 1.5  # and little more is kept
    assert trace.guard.mean() > 0.05


def test_the_guard_of_a_file_without_memory_covers_the_same_ranges():
    s = settings_of("car")
    guard = StoppingGuard(s)

    def step(observation, pending):
        last = observation[:, -1:]
        pending = np.hstack([last if pending is None else pending[:, 1:], last])
        cap = guard(torch.tensor(np.hstack([observation[:, :8], pending]))).numpy()
        return cap, cap, cap, cap, pending

    assert road.least_gaps_at_full_throttle(step, s, seed=0)[0].min() > 0.9


@pytest.mark.parametrize("name", ["car", "truck", "limited braking"])
def test_the_full_guarantee_holds_just_above_the_least_time_gap_and_not_below(name):
    s = settings_of(name)
    assert least_gap.problems(s) == []
    speed = 20.0
    gaps = s.standstill_m + speed * (least_gap.least_time_gaps(s)[speed] + np.array([0.01, -0.12]))
    guard, guarantees = road.guard_alone(s, s.assumptions.holding_command), []

    def step(observation, state):
        outputs = guard(observation, state)
        guarantees.append(outputs[-1][:, 1])
        return outputs

    car = {"grade": s.road.max_grade, "gain": s.vehicle.min_gain, "noise": road.exact}
    road.drive(step, s, 0.1, speed=speed, gap=gaps, **car)
    assert guarantees[0].tolist() == [Guarantee.FULL, Guarantee.REDUCED]


def test_a_gap_closer_than_the_guard_allows_is_named_with_a_remedy_that_works():
    close = ["vehicles/truck", "task.time_gap_s=1.5", "task.min_time_gap_s=1.5"]
    (problem,) = least_gap.problems(requested_settings(close).task)
    assert "1.5 s is closer than the guard allows from 10 m/s" in problem
    for remedy in problem.partition("Set ")[2].removesuffix(".").split(", or "):
        assert least_gap.problems(requested_settings([*close, *remedy.split()]).task) == []


def test_takeover_is_raised_behind_a_leader_who_brakes_harder_than_is_covered_and_only_there():
    s = settings_of("limited braking")
    leaders = np.array([-3.5, -8])
    trace = road.drive(
        road.with_law(s, 0.0),
        s,
        14,
        speed=[25, 25],
        gap=58,
        lead_accel=lambda time: leaders * (time > 2),
    )
    assert trace.gap[:, 0].min() > 1 and not trace.takeover[:, 0].any()
    raised, hit = trace.takeover[:, 1].argmax(), (trace.gap[:, 1] < 0).argmax()
    assert 20 < raised < hit - 20 and trace.command[raised:hit, 1].max() == -3.5


def test_after_a_cut_in_it_drops_back_gently_and_keeps_the_reduced_guarantee():
    s, gaps = settings_of("car"), np.array([7.0, 10, 14, 18, 20, 10])
    leaders = np.array([0, 0, 0, 0, 0, -StoppingGuard(s).cut_in_brake])

    def free_at_first(time, observation):
        observation[:, 0] = np.inf if time < 2 else observation[:, 0]

    trace = road.drive(
        *(road.with_law(s, 0.0), s, 15),
        speed=20,
        gap=gaps,
        lead_accel=lambda time: leaders * (time > 2),
        edit=free_at_first,
    )
    hardest = trace.command[:, :-1].min(0)
    assert hardest.min() > -2.2 and hardest.max() < -1 and not trace.takeover[:, :-1].any()
    assert trace.gap.min() > 1
