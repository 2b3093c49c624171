"""Whatever runs fused gives what its definition in torch, or onnxruntime, gives."""

from dataclasses import replace

import pytest
import torch

import cacc
from cacc.env.policy import RecurrentPolicy
from cacc.env.problem import Problem
from cacc.evaluation import policies
from cacc.evaluation.rollout import rollout
from cacc.tasks.highway.checks import link
from cacc.tasks.highway.checks.convoy import Convoy
from cacc.tasks.highway.env import Highway
from cacc_serve import Controller
from tasks.highway import road

BRIEF = {"task.horizon": 25, "train.envs": 8, "task.manoeuvre_share": 0.5, "gradient.memory": 2}


def assert_same_drives(ours, theirs):
    for name in ("gap", "speed", "accel"):
        torch.testing.assert_close(ours.state[name], theirs.state[name], atol=2e-3, rtol=1e-4)


@pytest.mark.parametrize("vehicle", ["car-camera", "truck-fleet"])
def test_the_gradient_is_autograds(vehicle, monkeypatch):
    agent = cacc.Gradient(["highway/gradient", f"vehicles/{vehicle}"], BRIEF)
    first, chance, slopes = agent.next_round(), agent.task.generator.get_state(), []
    assert agent._fused
    for _ in range(2):
        agent.task.generator.set_state(chance)
        loss = agent.episode_loss(first, 25)
        slopes.append(torch.autograd.grad(loss, [*agent.policies.parameters()]))
        monkeypatch.setattr(Highway, "fusible", False)
    torch.testing.assert_close(*slopes, atol=1e-5, rtol=1e-3)


def test_a_convoy_under_a_baseline_drives_as_defined(monkeypatch):
    s = road.settings_of("truck-fleet")
    event = {"stop": 30, "overclaim": 5, "join": 10, "leave": 3, "cut_in": 8, "most_late": 2}
    usual = link.cruises(s)[link.CALM][2]
    trials = [replace(usual, lead_speed=usual.lead_speed[:70], **{k: event[k]}) for k in event]
    settings = replace(s, followers=4, horizon=69)
    task = Convoy(settings, len(trials), scripts=trials)
    ours = rollout(task, task.baselines()["nominal"]())
    assert task._fused
    monkeypatch.setattr(Convoy, "fusible", False)
    step = road.controller_of(s)
    assert_same_drives(ours, rollout(task, [RecurrentPolicy(step, step.state_size)] * 4))


def test_a_subclass_is_stepped_as_it_is_written():
    class Counting(Highway):
        steps = 0

        def advance(self, state, action):
            self.steps += 1
            return super().advance(state, action)

    settings = cacc.config.load("vehicles/car", ["task.horizon=12"])
    task = Problem(settings.task, settings.data, kind=Counting).test()
    rollout(task, task.baselines()["ploeg"]())
    assert task.steps == 12


@pytest.mark.parametrize("has_compiler", [True, False])
def test_a_file_drives_as_in_onnxruntime_with_or_without_a_compiler(
    shipped_with_memory, has_compiler, monkeypatch
):
    if not has_compiler:
        monkeypatch.setenv("CC", "no-such-compiler")
    settings = cacc.config.load("vehicles/car", ["task.horizon=60"])
    task, file = Problem(settings.task, settings.data).test(), Controller(shipped_with_memory)
    plain = policies.ContractPolicy("", file.decide, file.contract, task)
    policy = policies.FilePolicy(file, task)
    assert (policy.runs_as is not file) == has_compiler
    assert_same_drives(*(rollout(task, [one] * task.followers) for one in (policy, plain)))
