"""Policies that were trained elsewhere: evaluated, exported, and trained through PettingZoo."""

import numpy as np
import onnx
import pytest
import torch
from pettingzoo.test import parallel_api_test, parallel_seed_test
from torch import nn

import cacc
from cacc import evaluate
from cacc.baselines.linear import riccati_gains
from cacc.evaluation.rollout import rollout
from cacc_serve import Controller
from helpers import task_of

pytestmark = pytest.mark.slow

GAINS = riccati_gains(task_of("platoon", horizon=40).linear_problem()).astype(np.float32)


def linear():
    layer = nn.Linear(5, 1, bias=False)
    layer.weight.data = torch.tensor(GAINS[0])
    return nn.Sequential(layer, nn.Dropout(0.5))


def test_a_function_a_module_and_its_file_earn_the_same(run, tmp_path):
    def scheduled(observation, step):
        return (GAINS[step, 0] * observation).sum(1).clip(-2.6, 2.6)

    file = cacc.export_policy(module := linear(), run.path, tmp_path / "a.onnx")
    found = cacc.load(run.path).evaluate(
        *(file, "lqr", scheduled, lambda seen: (seen @ GAINS[0].T, None)),
        {"module": module},
        tensors=lambda seen: seen.mm(torch.tensor(GAINS[0].T)),
        out=tmp_path / "out",
    )
    sums = {name: one["sum"] for name, one in found.metrics["test"].items()}
    assert sums["scheduled"] == pytest.approx(sums["lqr"], rel=1e-5)
    for name in ("lambda", "module", "tensors"):
        assert sums[name] == pytest.approx(sums[str(file)], rel=1e-5)
    assert module.training and Controller(file)([2, 3, 0, 0, 0]) == pytest.approx([2.6])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda seen: seen, "shape .* with command"),
        (lambda seen: seen[:, 0] * np.nan, "not finite"),
        (lambda seen: None, "no numbers"),
        (nn.Linear(3, 1), "each with gap_error, speed_error"),
        (object(), "cannot be evaluated"),
    ],
)
def test_a_policy_that_does_not_fit_is_explained(run, policy, message, tmp_path):
    with pytest.raises(cacc.UserError, match=message):
        cacc.load(run.path).evaluate(policy, out=tmp_path)


def test_a_module_that_samples_is_not_exported_and_a_plain_file_is_explained(refusal, tmp_path):
    class Noisy(nn.Module):
        def forward(self, seen):
            return torch.randn_like(seen[:, :1])

    with pytest.raises(cacc.UserError, match="no sampling"):
        cacc.export_policy(Noisy(), "platoon", tmp_path / "a.onnx")
    assert not (tmp_path / "a.onnx").exists()
    model = onnx.load(cacc.export_policy(linear(), "platoon/td3", tmp_path / "plain.onnx"))
    del model.metadata_props[:]
    onnx.save(model, tmp_path / "plain.onnx")
    assert "cacc.export_policy(module, task)" in refusal(evaluate, "plain.onnx")


@pytest.mark.parametrize(
    ("task", "settings"),
    [("platoon", {}), ("highway", {"task.followers": 3}), ("highway/gradient", {}), ("delay", {})],
)
def test_pettingzoos_own_tests_pass(task, settings):
    def make():
        return cacc.parallel_env(task, settings | {"task.horizon": 12})

    parallel_api_test(make(), 30)
    parallel_seed_test(make, 30)


def test_each_follower_has_its_own_observation_and_reward():
    env, commands = cacc.parallel_env("platoon", {"task.followers": 3}), [0.1, -0.2, 0.3]
    env.reset(seed=4)
    steps = []
    while env.agents:
        steps.append(env.step(dict(zip(env.agents, commands, strict=True))))
    env.task.generator.manual_seed(4)
    wanted = rollout(env.task, [lambda *_, u=u: torch.full((1, 1), u) for u in commands])
    np.testing.assert_allclose([[*one[1].values()] for one in steps], wanted.reward[0])
    np.testing.assert_allclose([*steps[5][0].values()], wanted.observation[0, 6])
    assert all(steps[-1][3].values()) and not any(steps[-1][2].values())
