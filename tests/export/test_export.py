import json

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from torch import nn

from cacc import config, export
from cacc.agents.parts.actors import blank_actor
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.env.problem import Problem
from cacc.evaluation.rollout import rollout
from cacc_export import ExportError, export_controller
from cacc_serve import Contract, Controller, Signal
from helpers import TINY_INDUCTION, fit, summary

OBSERVATIONS = np.random.default_rng(0).uniform(-2, 2, (40, 5)).astype(np.float32)


def best_actors(folder):
    saved = Checkpoint.load(folder.checkpoint)
    settings = config.from_dict(saved.config)
    task = Problem(settings.task, settings.data).test()
    actors = [blank_actor(settings, task) for _ in saved.best["actors"]]
    for actor, weights in zip(actors, saved.best["actors"], strict=True):
        actor.load_state_dict(weights)
    return task, actors


def test_plain_onnxruntime_runs_the_file_to_the_contract(run):
    session = onnxruntime.InferenceSession(run.controller.read_bytes())
    metadata = json.loads(session.get_modelmeta().custom_metadata_map["cacc"])
    assert (metadata["format"], metadata["task"], metadata["period_s"]) == (1, "platoon", 0.1)
    names = [signal["name"] for signal in metadata["observation"]]
    assert names == ["gap_error", "speed_error", "accel", "lead_accel", "lead_command"]
    assert metadata["action"] == [{"name": "command", "unit": "m/s^2", "low": -2.6, "high": 2.6}]
    assert metadata["vehicle"]["lag_s"] == 0.1 and "torch" in metadata["versions"]

    (actor,) = best_actors(run)[1]
    (action,) = session.run(["action"], {"observation": OBSERVATIONS})
    np.testing.assert_allclose(action, actor(torch.from_numpy(OBSERVATIONS)), atol=1e-5)
    assert np.abs(session.run(None, {"observation": OBSERVATIONS * 1e4})[0]).max() <= np.float32(
        2.6
    )


def test_the_file_is_valid_and_names_no_path(run):
    onnx.checker.check_model(onnx.load(run.controller), full_check=True)
    assert b".py" not in run.controller.read_bytes()
    assert [file.name for file in run.path.glob("*.onnx*")] == ["controller.onnx"]


def test_the_reported_return_is_the_best_policys(run):
    task, actors = best_actors(run)
    returns = rollout(task, actors * 4).returns.mean(0).tolist()
    assert summary(run)["test"]["controller"]["followers"] == pytest.approx(returns, rel=1e-4)


def test_export_from_a_run_or_a_checkpoint(run, stepwise_run, command, refusal):
    assert command(export, run.checkpoint, "out=new/car.onnx")[0] == 0
    assert np.array_equal(
        Controller("new/car.onnx")(OBSERVATIONS), Controller(run.controller)(OBSERVATIONS)
    )
    assert command(export, stepwise_run.path, "out=car.onnx")[0] == 0
    assert Controller("car-2.onnx").contract.follower == 2
    assert "does not exist" in refusal(export, "nowhere")
    assert "not a cacc checkpoint" in refusal(export, run.controller)


def test_each_row_gets_its_steps_actor_and_the_first_answers_outside_the_horizon(stepwise_run):
    controller, actor = Controller(stepwise_run.controllers()[1]), best_actors(stepwise_run)[1][1]
    steps = np.arange(40) % 8
    x = actor.observations.to_unit(torch.from_numpy(OBSERVATIONS))
    for depth, (weights, biases) in enumerate(zip(actor.weights, actor.biases, strict=True)):
        x = nn.functional.silu(x) if depth else x
        x = torch.einsum("bi,bio->bo", x, weights[steps]) + biases[steps, 0]
    np.testing.assert_allclose(controller(OBSERVATIONS, steps), 2.6 * x.tanh(), atol=1e-5)

    first = controller(OBSERVATIONS, 0)
    assert not np.allclose(first, controller(OBSERVATIONS, 7))
    for step in (None, 8, 10**12, -1):
        assert np.array_equal(controller(OBSERVATIONS, step), first)


def test_a_call_multiplies_by_one_actor_only(stepwise_run):
    graph = onnx.load(stepwise_run.controllers()[0]).graph
    stacks = {one.name for one in graph.initializer if one.dims[:1] == [8]}
    assert len(stacks) == 6
    assert {node.op_type for node in graph.node if stacks & set(node.input)} == {"Gather"}


def test_the_papers_jerk_clip_is_inside_the_file(tmp_path):
    clip = "task.jerk_clip=[-0.3,0.6]", "task.jerk_clip_from_step=4", "task.followers=1"
    controller = Controller(fit(tmp_path / "run", *TINY_INDUCTION, *clip).controller)
    early, late = (
        (controller(OBSERVATIONS, step)[:, 0] - OBSERVATIONS[:, 2]) / 0.1 for step in (3, 4)
    )
    assert np.abs(early).max() > 1
    assert (late.min(), late.max()) == pytest.approx((-0.3, 0.6), abs=1e-4)


class Untraceable(nn.Module):
    def forward(self, observation):
        return observation * (0.5 + 3e-5 * torch.jit.is_tracing())


def test_a_file_that_differs_from_the_module_is_not_put_in_place(tmp_path):
    signal = (Signal("x", "m", -2.0, 2.0),)
    path = tmp_path / "controller.onnx"
    path.write_bytes(b"the old file")
    with pytest.raises(ExportError, match="differ"):
        export_controller(Untraceable(), Contract("toy", 0.1, signal, signal), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"the old file"]


def test_rounding_in_a_steep_policy_is_no_reason_to_refuse_it(tmp_path):
    torch.manual_seed(0)
    steep = nn.Sequential(nn.Linear(1, 128), nn.SiLU(), nn.Linear(128, 1))
    steep[2].weight.data *= 200
    signal, path = (Signal("x", "m", -2.0, 2.0),), tmp_path / "controller.onnx"
    contract = Contract("toy", 0.1, signal, (Signal("u", "m", -1e4, 1e4),))
    assert export_controller(steep, contract, path) < 1e-4
    x = np.float32([[0.3]])
    np.testing.assert_allclose(Controller(path)(x), steep(torch.tensor(x)).detach(), atol=1e-4)
