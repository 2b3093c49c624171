from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from torchrl.envs.utils import check_env_specs

from cacc import config
from cacc.baselines.linear import riccati_gains, settled_steps
from cacc.config.schema import DataSettings
from cacc.data.synthetic import synthetic_traces
from cacc.data.trace import Leaders
from cacc.env.problem import Problem
from cacc.evaluation.baselines import Baselines
from cacc.evaluation.rollout import rollout
from cacc.tasks.platoon.env import Platoon
from cacc.tasks.platoon.settings import PlatoonSettings

LEADERS = Leaders([trace.speed for trace in synthetic_traces(3, 150, 0.1)])


def platoon(learning=False, **settings):
    return Platoon(PlatoonSettings(**settings), 3, LEADERS, learning=learning)


def run_baseline(task, name):
    return rollout(task, task.baselines()[name]())


@pytest.mark.parametrize("followers", [1, 4])
@pytest.mark.parametrize("learning", [False, True])
def test_specs(followers, learning):
    task = platoon(learning, followers=followers, min_accel=-4.0, random_start_share=0.5)
    check_env_specs(task)
    assert task.action_spec.shape == (3, followers, 1)


@pytest.mark.parametrize(
    ("name", "scale", "followers", "total", "spread"),
    [
        ("lqr", 0, [-0.05807, -0.06673, -0.07497, -0.08332], -0.28309, 0),
        ("lqr", 1, [-0.07817, -0.07687, -0.08163, -0.08811], -0.32477, 0.0728),
        ("clairvoyant", 1, [-0.07670, -0.07589, -0.08117, -0.08792], -0.32167, 0.0724),
        ("lqr", 0.1, [-0.05821, -0.06676, -0.07494, -0.08326], -0.28316, 0.0064),
        ("clairvoyant", 0.1, [-0.05820, -0.06663, -0.07488, -0.08329], -0.28299, 0.0064),
    ],
)
def test_reference_returns_on_ngsim(data, name, scale, followers, total, spread):
    source = DataSettings(test=str(data / "ngsim/i80-test.mat"), accel_scale=scale)
    returns = run_baseline(Problem(PlatoonSettings(), source, test_only=True).test(), name).returns
    assert returns.mean(0).tolist() == pytest.approx(followers, abs=6e-6)
    assert returns.sum(1).mean() == pytest.approx(total, abs=6e-6)
    assert returns.sum(1).std(correction=0) == pytest.approx(spread, abs=6e-5)


def test_first_lqr_gain_is_the_reference_and_scipys():
    problem = platoon().linear_problem()
    gain = riccati_gains(problem)[0]
    assert gain[0] == pytest.approx([1.3230, 0.7394, 0.1571, 0.0607, 0.0475], abs=6e-5)
    a, b, c, d = problem.a, problem.b, problem.c, problem.d
    p = solve_discrete_are(a, b, c.T @ c, d.T @ d, s=c.T @ d)
    assert gain == pytest.approx(-np.linalg.solve(d.T @ d + b.T @ p @ b, d.T @ c + b.T @ p @ a))


@pytest.mark.parametrize(("tolerance", "steps"), [(1e-8, 14), (1e-4, 57)])
def test_steps_with_settled_gains(tolerance, steps):
    assert settled_steps(platoon().linear_problem(), tolerance) == steps


def test_lqr_pulse_response():
    pulse = platoon().probes()["Pulse test"]
    peaks = run_baseline(pulse, "lqr").observation[0, :, :, 1].abs().amax(0)
    assert peaks.tolist() == pytest.approx([1.30, 0.74, 0.56, 0.46], abs=0.006)


@given(lag_s=st.floats(0, 0.8), time_gap_s=st.floats(0.2, 2), followers=st.integers(1, 4))
def test_errors_agree_with_cars_on_a_road(lag_s, time_gap_s, followers):
    task = platoon(lag_s=lag_s, time_gap_s=time_gap_s, followers=followers, horizon=15)
    episodes = run_baseline(task, "ploeg")
    observation, command = episodes.observation[0].numpy(), episodes.action[0, ..., 0].numpy()

    speed = LEADERS.speeds[0][0] + np.arange(followers + 1.0)  # each 1 m/s faster than the next
    position = -np.cumsum([0, *(1.5 + time_gap_s * speed[1:])])
    accel = np.zeros(followers + 1)
    for step in range(15):
        accel[0] = np.clip(np.diff(LEADERS.speeds[0])[step] / 0.1, -2.6, 2.6)
        gap_error = -np.diff(position) - time_gap_s * speed[1:]
        wanted = np.stack([gap_error, -np.diff(speed), accel[1:], accel[:-1]], -1)
        assert observation[step, :, :4] == pytest.approx(wanted, abs=1e-4)
        assert observation[step, 1:, 4].tolist() == command[step, :-1].tolist()
        position, speed = position + 0.1 * speed, speed + 0.1 * accel
        accel[1:] += (command[step] - accel[1:]) * 0.1 / max(lag_s, 0.1)


def test_the_leaders_command_yields_its_next_acceleration():
    leader = run_baseline(platoon(lag_s=0.4), "lqr").observation[:, :, 0]
    accel, command = leader[..., 3], leader[..., 4]
    torch.testing.assert_close((accel + (command - accel) / 4)[:, :-1], accel[:, 1:])


def test_reward_is_quadratic_near_the_goal_and_absolute_far_from_it():
    observation = torch.tensor([[1.5, -1.0, 0.5, 0, 0], [9.0, 2.0, 0.5, 0, 0]])
    near, far = platoon().reward(observation, torch.ones(2, 1)).tolist()
    assert near == pytest.approx(-0.005 * (2.25 + 0.1 + 0.1 + 0.2 * 0.25))
    assert far == pytest.approx(-(9 / 15 + 0.02 + 0.1 / 2.6 + 0.2 * 5 / 52))


def test_the_horizon_is_a_time_out_and_no_true_end():
    ends = platoon(horizon=5).rollout(10)["next"]
    assert ends["truncated"][0, :, 0].tolist() == [False] * 4 + [True]
    assert not ends["terminated"].any()


@pytest.mark.parametrize("settings", [{}, {"lag_s": 0.4, "max_accel": 0.6, "time_gap_s": 0.7}])
def test_no_nearby_plan_beats_the_clairvoyant(settings):
    task = platoon(followers=1, horizon=30, **settings)
    (plan,) = task.baselines()["clairvoyant"]()
    best, commands = rollout(task, [plan]).returns, plan.commands
    assert (best >= run_baseline(task, "lqr").returns - 1e-8).all()
    torch.manual_seed(0)
    for _ in range(10):
        plan.commands = commands + 0.02 * torch.randn_like(commands)
        assert (rollout(task, [plan]).returns < best).all()


def test_a_follower_alone_behind_its_predecessor_drives_as_in_the_platoon():
    task = platoon(followers=2, lag_s=0.3)
    together = run_baseline(task, "lqr")
    second = run_baseline(task.alone(run_baseline(task.alone(None), "lqr")), "lqr")
    torch.testing.assert_close(second.observation[:, :, 0], together.observation[:, :, 1])


def test_tuned_hcfs_is_about_as_good_as_the_policy_within_and_better_than_with_weak_gains():
    problem = Problem(config.load("platoon/td3").task, DataSettings(accel_scale=0.1))
    task, lqr = problem.test(), lambda one: one.baselines()["lqr"]()
    tuned = Baselines(task, problem.validation).tuned_hybrid("hcfs", "hcfs", lqr)(task)
    weak = task.tunable_hybrids(lqr(task))["hcfs"].team({"gap": 0.2, "speed": 0.7})
    ours, within, held_back = (
        rollout(task, one).returns.mean() for one in (tuned, lqr(task), weak)
    )
    assert ours > 1.01 * within and held_back < 1.2 * within


def test_hcfs_takes_the_action_that_earns_more():
    task = platoon(followers=1)
    (lqr,) = task.baselines()["lqr"]()
    (hybrid,) = task.hybrids()["hcfs"]([lqr])
    observation = torch.randn(200, 5, generator=torch.Generator().manual_seed(0))
    step = torch.zeros(200, dtype=torch.int64)
    ours, first, second = (
        task.reward(observation, one(observation, step)) for one in (hybrid, lqr, hybrid.linear)
    )
    assert torch.equal(ours, torch.maximum(first, second))
    assert (first > second).any() and (second > first).any()


def test_synthetic_leader_has_ngsims_statistics():
    accel = np.array([np.diff(trace.speed) / 0.1 for trace in synthetic_traces(200, 300, 0.1)])
    past = np.stack([accel[:, 1:-1].ravel(), accel[:, :-2].ravel()], -1)
    fitted = np.linalg.lstsq(past, accel[:, 2:].ravel())[0]
    assert fitted == pytest.approx([1.815, -0.8965], abs=0.01)
    assert accel.std() == pytest.approx(0.84, abs=0.04)


def test_training_windows_stay_inside_one_event():
    flat = Leaders([np.full(12, 5.0), np.full(14, 30.0)])
    task = Platoon(replace(PlatoonSettings(), horizon=10), 200, flat, learning=True)
    assert not task.rollout(10)["next", "observation"][:, :, 0, 3:].any()


def test_a_subclass_may_override_either_hook_for_hybrids_alone():
    task = platoon()

    class Untuned(type(task)):
        def tunable_hybrids(self, learned):
            return {}

    class Further(type(task)):
        def hybrids(self):
            return super().hybrids() | {"same": list}

    lqr = task.baselines()["lqr"]()
    task.__class__ = Untuned
    assert len(task.hybrids()["hcfs"](lqr)) == len(lqr)
    task.__class__ = Further
    assert ([*task.hybrids()], [*task.tunable_hybrids(lqr)]) == (["hcfs", "same"], ["hcfs"])
