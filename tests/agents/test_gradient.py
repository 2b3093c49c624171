import shutil

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

import cacc
from cacc import fit
from cacc.agents.parts.soap import Soap
from cacc.baselines.linear import Lqr
from cacc.evaluation.rollout import rollout
from cacc_serve import Controller
from helpers import QUIET, TINY, TINY_INDUCTION, differences, trainer
from toy_tasks import Reach, Regulator

pytestmark = pytest.mark.slow

BRIEF = [
    *QUIET,
    "task.horizon=20",
    "train.envs=8",
    "train.steps=3000",
    "train.validate_every_steps=1000",
]
ROWS = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 5)).astype(np.float32)


def test_it_finds_the_riccati_optimum():
    agent = cacc.Gradient(Regulator, {"task.horizon": 15, "train": {"envs": 32, "steps": 60_000}})
    trainer().fit(agent)
    task = agent.validation_task
    best = float(rollout(task, [Lqr(task.linear_problem())]).returns.mean())
    assert agent.best["return"] == pytest.approx(best, rel=0.005)


@pytest.mark.parametrize("name", ["platoon", "highway"])
def test_the_gradient_is_that_of_finite_differences(name):
    agent = cacc.Gradient(name, [*BRIEF, "task.horizon=30"])
    bias, random = agent.policies[0].network.layers[-1].bias, agent.task.generator.get_state()

    def loss(change):
        agent.task.generator.set_state(random)
        with torch.no_grad():
            bias[0] += change
        return agent.episode_loss(agent.next_round(), 30)

    (slope,) = torch.autograd.grad(loss(0.05), bias)
    above, below = float(loss(0.003).detach()), float(loss(-0.006).detach())
    assert slope[0] == pytest.approx((above - below) / 0.006, rel=0.05)


def test_soap_gets_further_than_adam_on_a_badly_scaled_regression():
    torch.manual_seed(0)
    inputs = torch.randn(256, 1) + 0.05 * torch.randn(256, 6)
    targets, left = inputs @ torch.randn(6, 3), []
    for kind in ("soap", "adam"):
        weights = torch.zeros(3, 6, requires_grad=True)
        soap, adam = Soap([weights]), torch.optim.Adam([weights], 0.05)
        for step in range(400):
            loss = (inputs @ weights.T - targets).square().mean()
            (weights.grad,) = torch.autograd.grad(loss, weights)
            soap.step([weights.grad], 0.05 * (1 - step / 400)) if kind == "soap" else adam.step()
        left.append(float(loss.detach()))
    assert left[0] < left[1] / 3


def test_with_a_memory_it_resumes_exactly_and_exports(tmp_path):
    whole, resumed = (cacc.Gradient("highway", [*BRIEF, "task.reward.string=1"]) for _ in range(2))
    every = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=3, save_top_k=-1)
    trainer(callbacks=[every], enable_checkpointing=True).fit(whole)
    trainer().fit(resumed, ckpt_path=tmp_path / "step=3.ckpt")
    assert not differences([whole.snapshot(), whole.best], [resumed.snapshot(), resumed.best])
    controller, row = (
        Controller(resumed.export(tmp_path / "a.onnx")),
        [27, 20, 19, 0, 0, 0, 10, 30, 1.2, 0],
    )
    assert controller.decide(row).next_state[-4:].any()
    assert whole(row) == pytest.approx(controller(row), abs=1e-4)


@pytest.mark.parametrize("name, updates", [("delay", 40), ("path", 12), ("traction", 12)])
def test_a_preset_improves_its_return_in_a_few_updates(name, updates):
    budget = ["train.envs=32", f"train.steps={updates * 960}", "train.validate_every_steps=5000"]
    agent = cacc.Gradient(name, [*BRIEF, "task.horizon=30", *budget])
    trainer().fit(agent)
    assert agent.history[-1]["validation/return"] > agent.history[0]["validation/return"]


def test_a_task_with_no_gradient_is_refused_with_a_pointer(refusal):
    class Stepped(Reach):
        def advance(self, state, action):
            return super().advance(state, action.round())

    with pytest.raises(cacc.UserError, match="Use TD3"):
        cacc.Gradient(Stepped)
    assert "Use TD3" in refusal(fit, "task.name=gym:Pendulum-v1", "agent.kind=gradient")
    assert "gradient.memory=0" in refusal(fit, "delay/gradient", "gradient.memory=2")


def test_init_copies_a_like_network_and_teaches_an_unlike_one(run, stepwise_run, tmp_path):
    wanted, same = (
        Controller(run.controller)(ROWS),
        ["agent.actor.layers=[16,16]", f"init={run.path}"],
    )
    for agent in (
        cacc.Gradient("platoon", [*BRIEF, *same]),
        cacc.DDPG("platoon", [*TINY, *same, "task.lag_s=0.3"]),
    ):
        np.testing.assert_allclose(agent(ROWS), wanted, atol=1e-5)
    wider = cacc.Gradient("platoon", [*BRIEF, "task.horizon=40", f"init={run.checkpoint}"])
    assert wider.chosen()["return"] == pytest.approx(
        cacc.load(run.path).metrics["validation"]["best_return"], rel=0.05
    )
    stepwise = cacc.FHDDPGSS("platoon", [*TINY_INDUCTION[1:], f"init={stepwise_run.path}"])
    taught = cacc.load(stepwise_run.path).metrics["validation"]["best_return"]
    assert stepwise.chosen()["return"] == pytest.approx(taught, rel=0.1)
    with pytest.raises(cacc.UserError, match="other signals"):
        cacc.Gradient("delay", {"init": run.path})


def test_gradients_polish_a_td3_run_which_may_then_be_gone(run, tmp_path):
    source = shutil.copytree(run.path, tmp_path / "td3")
    settings = [
        *BRIEF,
        "task.horizon=40",
        "train.steps=25000",
        "agent.actor.layers=[16,16]",
        f"init={source}",
    ]
    polished = cacc.train("platoon/gradient", settings, out=tmp_path / "polished")
    before, after = (
        one.metrics["validation"]["best_return"] for one in (cacc.load(source), polished)
    )
    assert after > before
    shutil.rmtree(source)
    assert cacc.train(resume=polished, settings={"train.steps": 28000}).metrics["updates"] == 22
