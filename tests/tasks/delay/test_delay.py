import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from cacc import evaluate
from cacc import fit as fit_command
from cacc.evaluation.rollout import rollout
from helpers import QUIET, SMALL, fit, new_agent, summary, task_of, train

OPTIMA = {"kinematic": -11.6232, "delay": -13.5368, "lag": -16.3983, "both": -18.5827}


def returned(task, name):
    return float(rollout(task, task.baselines()[name]()).returns.mean())


@pytest.mark.parametrize(("case", "optimum"), OPTIMA.items())
def test_the_linear_programme_earns_the_reference_return(case, optimum):
    assert returned(task_of("delay", case=case), "lp") == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize(("case", "optimum"), OPTIMA.items())
def test_the_grid_approaches_the_optimum_as_it_is_refined(case, optimum):
    coarse, middle, fine = (
        returned(task_of("delay", case=case, grid_points=points), "dp") / optimum - 1
        for points in (11, 25, 61)
    )
    assert coarse > middle > fine > 0
    assert fine < 0.02


def test_each_case_observes_its_own_state():
    names = {
        case: [one.name for one in task_of("delay", case=case).observation_signals][2:]
        for case in OPTIMA
    }
    pending = ["pending_1", "pending_2"]
    assert names == {
        "kinematic": [],
        "delay": pending,
        "lag": ["accel"],
        "both": ["accel", *pending],
    }


@examples(max_examples=15)
@given(st.sampled_from(list(OPTIMA)), st.integers(0, 5), st.floats(0.1, 1), st.integers(0, 99))
def test_any_delay_and_lag_follow_the_equations(case, steps, lag_s, seed):
    task = task_of("delay", case=case, delay_s=steps / 10, lag_s=lag_s, horizon=15)
    commands = np.random.default_rng(seed).uniform(-2.6, 2.6, 15)
    found = rollout(task, [lambda _, step: torch.tensor([[commands[step]]], dtype=torch.float32)])
    error, rate, accel, rewards = 2.5, 2.5, 0.0, []
    late = [0.0] * (steps if case in ("delay", "both") else 0) + list(commands)
    for command, due in zip(commands, late, strict=False):
        accel = accel if case in ("lag", "both") else due
        error, rate, accel = (
            error + 0.1 * rate,
            rate - 0.1 * accel,
            accel + 0.1 * (due - accel) / lag_s,
        )
        rewards.append(max(-0.8 * abs(error) / 10 - 0.2 * abs(command) / 2.6, -1))
    assert found.reward.flatten().tolist() == pytest.approx(rewards, abs=1e-5)
    assert found.returns.sum() <= returned(task, "lp") + 1e-5


@pytest.mark.slow
def test_a_short_td3_run_settles_near_the_optimum():
    agent = train(new_agent("task.case=kinematic", "train.steps=150000", preset="delay/td3"))
    found = float(agent.validate().sum())
    assert found > 1.2 * returned(agent.validation_task, "lp")
    assert agent.measures["late_gap_error_m"] < 0.1


def test_backward_induction_trains_and_a_controller_moves_to_a_fuller_plant(
    tmp_path, command, refusal
):
    words = "task.case=delay task.horizon=6 task.grid_points=11 induction.stationary_steps=2"
    budget = "train.steps=12000 train.envs=128 train.updates_per_round=4"
    run = fit(tmp_path / "fh", "delay/fh-ddpg-ss", *QUIET, *SMALL, *words.split(), *budget.split())
    assert command(evaluate, run.path, "task.case=both", "out=moved")[0] == 0
    own, moved = summary(run)["test"], summary(type(run)(tmp_path / "moved"))["test"]
    assert moved[str(run.path)]["sum"] != own["controller"]["sum"]
    assert "needs pending_1" in refusal(evaluate, run.path, "task.case=lag")


def test_a_delay_between_periods_is_refused(refusal):
    assert "whole number" in refusal(fit_command, "delay/td3", "task.delay_s=0.25")
