"""The one controller step: the same in training as in the file, and guarded through any fault."""

import numpy as np
import pytest
import torch

from cacc.agents.parts.actors import blank_actor
from cacc.agents.parts.controllers import export_best
from cacc.config.request import requested_settings
from cacc.env.policy import RecurrentPolicy
from cacc.env.problem import Problem
from cacc.evaluation.rollout import rollout
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario, speeds_from
from cacc_serve import Controller
from tasks.highway import road

pytestmark = pytest.mark.slow

GAP, SPEED, LEAD_SPEED, ACCEL, SET_SPEED, TIME_GAP, LAST_COMMAND = 0, 1, 2, 3, 7, 8, 9


@pytest.mark.parametrize(("vehicle", "memory"), [("car", 4), ("limited-braking", 0)])
def test_training_takes_the_step_of_the_exported_file(vehicle, memory, tmp_path):
    words = ["highway/gradient", f"vehicles/{vehicle}", f"gradient.memory={memory}"]
    settings = requested_settings([*words, "task.training_followers=1", "task.horizon=120"])
    s, test = settings.task, Problem(settings.task, settings.data, test_only=True).test()
    actor, random = blank_actor(settings, test), torch.Generator().manual_seed(0)
    for weights in actor.parameters():
        weights.copy_(0.2 * torch.randn(weights.shape, generator=random))
    (file,) = export_best(settings, test, {"actors": [actor.state_dict()]}, tmp_path / "a.onnx")

    steady, stop = np.full(121, 20.0), speeds_from(15, [0] * 10 + [-3.5] * 80 + [1] * 30, s)
    scenarios = [
        Scenario(stop),
        Scenario(stop, loss=1.0),
        Scenario(steady, new_gaps={20: 9.0}, added_gaps={80: 30.0}, loss=0.6),
        Scenario(steady / 2, speed=18, gap_m=150, set_speed=24),
    ] * 4
    task = Highway(s, len(scenarios), learning=True, scripts=scenarios)
    task.recorded_state = ("readings", "commands")
    task.set_seed(0)
    first = task.reset()["readings"]
    task.set_seed(0)
    policy = task.in_training(RecurrentPolicy(actor, memory) if memory else actor)
    found = rollout(task, [policy]).state

    step, state, commands = road.through(Controller(file)), None, []
    for readings in [first, *found["readings"].unbind(1)[:-1]]:
        command, *_, state = step(readings[:, 0].numpy(), state)
        commands.append(command)
    trained = found["commands"][:, :, 0, -1].numpy()
    assert trained.min() < -2 and trained.max() > 0.5
    np.testing.assert_allclose(np.hstack(commands), trained, atol=1e-5, rtol=0)


def emergency_stops(s, edit, repeats=1, wanted=99.0):
    """At full throttle, unless `wanted` says otherwise, and at each corner."""
    cars = road.corners(s, speed=[0.6 * s.vehicle.max_speed, s.vehicle.max_speed - 1])
    cars = {key: np.tile(values, repeats) for key, values in cars.items()}
    gap, brake = s.standstill_m + s.time_gap_s * cars["speed"], -s.guard.lead_brake
    step = road.with_law(s, wanted)
    return road.drive(step, s, 10, gap=gap, lead_accel=lambda t: brake * (t > 2), edit=edit, **cars)


@pytest.mark.parametrize("vehicle", ["car", "truck"])
@pytest.mark.parametrize("kind", ["bits", "believable", "stuck"])
def test_no_fault_beside_the_gap_and_the_speeds_switches_the_guard_off(vehicle, kind):
    s, random = road.settings_of(vehicle), np.random.default_rng(len(kind))
    shape = (16 * 30, 10)
    spoiled = (random.random(shape) < 0.4) & (np.arange(10) > LEAD_SPEED)
    from_s, for_s = random.uniform(1, 6, shape[0]), random.choice([0.1, 0.3, 1, 20], shape[0])
    stuck = random.choice([np.nan, np.inf, -np.inf, 255, -1, 0, -8, 19], shape)

    def spoil(time, observation):
        bits = random.integers(0, 2**32, shape, np.uint32).view(np.float32)
        wrong = {"bits": bits, "believable": random.uniform(-20, 20, shape), "stuck": stuck}[kind]
        now = spoiled & ((time >= from_s) & (time < from_s + for_s))[:, None]
        observation[now] = wrong[now]

    assert emergency_stops(s, spoil, 30, wanted=-2.0).gap.min() > 0.4


@pytest.mark.parametrize("vehicle", ["car", "truck"])
def test_with_no_gap_or_speed_it_stops_short_of_where_the_leader_can(vehicle):
    random = np.random.default_rng(0)
    spoiled, from_s = random.random((16 * 10, 3)) < 0.5, random.uniform(0.5, 6, (16 * 10, 1))

    def spoil(time, observation):
        observation[:, :3][spoiled & (time >= from_s)] = np.nan

    trace = emergency_stops(road.settings_of(vehicle), spoil, 10)
    assert trace.gap.min() > 0.9 and trace.takeover[-1, spoiled.any(1)].all()


@pytest.mark.parametrize(
    ("column", "value"),
    [(SET_SPEED, 255), (SET_SPEED, -1), (TIME_GAP, 0), (ACCEL, np.nan), (LAST_COMMAND, np.inf)],
)
def test_a_bad_setting_raises_takeover_and_the_vehicle_drives_on_as_it_was(column, value):
    s = road.settings_of("car")

    def spoil(time, observation):
        observation[0, column] = value if time >= 5 else observation[0, column]

    car = {"speed": 20, "gap": [35, 35], "set_speed": 22, "time_gap": 1.6, "noise": road.exact}
    trace = road.drive(road.with_law(s), s, 15, lead_accel=lambda _: 0.3, edit=spoil, **car)
    assert trace.takeover[50:, 0].all() and not trace.takeover[:50].any()
    np.testing.assert_allclose(trace.speed[:, 0], trace.speed[:, 1], atol=0.1)


def test_a_setting_that_was_never_good_is_the_most_cautious():
    s = road.settings_of("car")

    def spoil(_, observation):
        observation[0, SET_SPEED] = observation[1, TIME_GAP] = np.nan

    trace = road.drive(road.with_law(s), s, 40, speed=[20, 20], gap=27, edit=spoil)
    assert trace.speed[-1, 0] < 0.1 and trace.gap[-1, 1] == pytest.approx(3 + 2.2 * 20, abs=0.5)


def test_the_nominal_baseline_is_the_controller_with_no_correction():
    settings = requested_settings(["vehicles/car", "task.horizon=30"])
    task = Problem(settings.task, settings.data, test_only=True).test()
    uncorrected = [task.driver(lambda inputs: 0 * inputs[:, :1])] * task.followers
    nominal, ours = (rollout(task, one) for one in (task.baselines()["nominal"](), uncorrected))
    torch.testing.assert_close(nominal.action, ours.action)
    assert "tuned:nominal" in task.default_baselines
