"""The guard alone, around requests that mean harm, on a simulator of its own."""

import numpy as np
import pytest
import torch

from cacc.safety.requirements import Guarantee, Rule
from cacc.tasks.highway import least_gap
from cacc.tasks.highway.controller.step import LongitudinalController
from cacc_serve.contract import GUARD_FIELDS
from tasks.highway import road

GAP, SPEED, LEAD_SPEED = 0, 1, 2
NONE, REDUCED, FULL = Guarantee


def driven(s, seconds, request=99.0, **more):
    """The trace, and the guarantee at each step."""
    step, guarantees = road.guard_alone(s, request), []

    def watched(observation, state):
        outputs = step(observation, state)
        guarantees.append(outputs[-1][:, 1])
        return outputs

    return road.drive(watched, s, seconds, **more), np.array(guarantees)


def safe_gap(s, speed):
    return s.standstill_m + speed * least_gap.least_time_gaps(s)[speed]


def test_the_service_names_the_guarantees_and_rules_as_the_guard_does():
    names = {"guarantee": Guarantee, "rule": Rule}
    assert {
        key: tuple(one.name.lower() for one in kind) for key, kind in names.items()
    } == GUARD_FIELDS


@pytest.mark.parametrize("seed", range(3))
def test_any_ages_faults_and_wheel_speeds_keep_the_full_guarantee(seed):
    errors = "step_mps=0.28", "error_share=0.02", "cutoff_mps=0.5"
    more = "task.radar.frame_s=0.2", *(f"task.vehicle.speed_{one}" for one in errors)
    s, random = road.settings_of("car-camera", *more), np.random.default_rng(seed)
    cars = road.corners(s, speed=[5, 15, 25], copy=range(6))
    count, lasted, last = len(cars.pop("copy")), 0, 0
    factor, stop_s = random.choice([0.98, 1.02], count), random.uniform(0, 4, count)

    def spoil(time, observation):
        nonlocal lasted, last
        speed = observation[:, SPEED]
        observation[:, SPEED] = np.floor(speed * factor / 0.28) * 0.28 * (speed >= 0.5)
        lasted = (lasted + 1) * (lasted < 4) * (random.random(count) < 0.7) * (time > 0)
        true = observation[:, [GAP, LEAD_SPEED]]
        wrong = true + random.normal(size=true.shape) * 10 ** random.uniform(-1, 2, (count, 1))
        wrong = np.where(random.random((count, 1)) < 0.3, last, wrong.clip(0))
        observation[:, [GAP, LEAD_SPEED]] = last = np.where(lasted[:, None], wrong, true)

    trace, guarantee = driven(
        *(s, 11),
        gap=[safe_gap(s, one) for one in cars["speed"]],
        lead_accel=lambda time: -8 * (time > stop_s),
        latency=lambda _: random.choice([0, 0.15, 0.3], count),
        edit=spoil,
        **cars,
    )
    assert 1 <= trace.gap.min() < 3 and (guarantee == FULL).all()


@pytest.mark.parametrize("event", ["engaging", "cut-in", "pedal"])
def test_each_event_gives_the_reduced_guarantee_until_the_gap_is_safe_again(event):
    s = road.settings_of("car")

    def free_at_first(time, observation):
        observation[:, GAP] = np.inf if time < 1 else observation[:, GAP]

    more = {
        "engaging": {"gap": 19},
        "cut-in": {"gap": 19, "edit": free_at_first},
        "pedal": {"gap": 27, "pedal": lambda time: 1.0 if 1 < time < 3 else None},
    }[event]
    leaders = np.array([0, -s.assumptions.mild_brake])
    trace, guarantee = driven(
        s, 45, 0.0, speed=[20, 20], lead_accel=lambda time: leaders * (time > 3.5), **more
    )
    changes = guarantee[np.flatnonzero(np.diff(guarantee[:, 0], prepend=-1)), 0].tolist()
    assert changes == [FULL, REDUCED, FULL][event == "engaging" :]
    assert trace.gap.min() > 1 and trace.command[:, 0].min() > -3.5 and not trace.takeover.any()


def test_a_cut_in_that_no_braking_covers_gives_no_guarantee_and_raises_takeover():
    def free_at_first(time, observation):
        observation[:, GAP] = np.inf if time < 1 else observation[:, GAP]

    s = road.settings_of("car")
    trace, guarantee = driven(s, 1.5, 0.0, speed=25, lead_speed=10, gap=30, edit=free_at_first)
    assert guarantee[:, 0].tolist() == [FULL] * 12 + [NONE] * 3
    assert (trace.takeover[12:] == 1).all() and (trace.command[12:] == -8).all()


def test_a_ghost_within_the_fault_time_costs_nothing():
    def ghost(time, observation):
        if 2 <= round(time, 3) < 2.4:
            observation[:, GAP], observation[:, LEAD_SPEED] = 12, 0

    s = road.settings_of("car-camera")
    trace, guarantee = driven(s, 4, 0.0, speed=20, gap=39, edit=ghost, noise=road.exact)
    assert not trace.command.any() and (guarantee == FULL).all()


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -np.inf])
def test_a_law_that_gives_no_number_slows_the_vehicle_and_cannot_reset_the_guard(wrong):
    s = road.settings_of("car")

    def law(prediction, state):
        return prediction[:, :1] * 0 + wrong, state * 0 + wrong

    law.state_size = 2
    controller, state = LongitudinalController(s, law), None
    for gap in (40.0, 40.0, 15.0):  # that ghost is left out only by a guard with its memory
        observation = torch.tensor([[gap, 20, 20, 0, 0, 0, 10, 30, 1.2, -1]])
        state = torch.zeros(1, controller.state_size) if state is None else state
        action, _, takeover, intent, state = controller(observation, state)
        assert -1 < action < -9.81 * 0.06 / 0.85 and takeover == 1 and intent.isfinite()
        guarantee, rule = state[0, list(controller.guard_fields.values())]
        assert (guarantee, rule) == (FULL, Rule.UNUSABLE_INPUT)


@pytest.mark.parametrize(
    ("setting", "added_s"),
    [
        ("radar.frame_s=0.2", 0.2),
        ("radar.fault_s=0.3", 0.3),
        ("vehicle.speed_error_share=0.02", 0.15),  # the stop is 8% longer
        ("vehicle.speed_step_mps=0.28", 0.08),
        ("road.max_grade_rate=0.2", 0.09),
    ],
)
def test_each_error_has_its_place_in_the_least_time_gap(setting, added_s):
    plain, worse = road.settings_of("car"), road.settings_of("car", f"task.{setting}")
    more_s = least_gap.least_time_gaps(worse)[20] - least_gap.least_time_gaps(plain)[20]
    assert more_s == pytest.approx(added_s, abs=0.03)
