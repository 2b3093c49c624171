"""Lightning's conventions hold, or are refused by name."""

import json
import os
import sys

import numpy as np
import pytest
import torch
from lightning import seed_everything
from lightning.pytorch import callbacks as stock
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.strategies import SingleDeviceStrategy
from lightning.pytorch.trainer.connectors.accelerator_connector import _AcceleratorConnector
from lightning.pytorch.tuner import Tuner
from torch.utils.data import DataLoader, TensorDataset

import cacc
from cacc import fit
from cacc.support.cli import environment
from helpers import TINY, Rows, differences, summary, trainer

pytestmark = pytest.mark.slow

ROWS = torch.rand(6, 5, generator=torch.Generator().manual_seed(0))


def td3(*more):
    return cacc.TD3("platoon", [*TINY, *more])


def weights(agent):
    return agent.learners[0].online.weights[0]


@pytest.fixture(autouse=True)
def _no_seed_is_left_behind():
    with environment(PL_GLOBAL_SEED=None, PL_SEED_WORKERS=None):
        yield


def test_an_agent_with_no_seed_of_its_own_takes_lightnings(command):
    found = []
    for seed in (1, 2):
        seed_everything(seed)
        found.append(weights(td3()))
        assert found[-1].equal(weights(td3(f"seed={seed}")))
    assert not found[0].equal(found[1]) and weights(td3("seed=1")).equal(found[0])
    assert cacc.train("platoon/td3", [*TINY, "train.steps=200"], out="run").settings.seed == 2
    assert "seed: 0" in command(fit, "--show")[1] and os.environ["PL_GLOBAL_SEED"] == "2"


def test_a_seed_that_comes_too_late_is_a_warning_and_a_checkpoint_brings_its_own(run):
    early = td3()
    seed_everything(5)
    with pytest.warns(UserWarning, match="seed_everything before"):
        trainer(max_steps=1).fit(early)
    trainer().fit(resumed := td3("task.horizon=40", "train.steps=4200"), ckpt_path=run.checkpoint)
    assert resumed.finished and resumed.settings.seed == 0


def test_test_and_predict_give_what_the_exported_file_gave(run, tmp_path):
    agent, wanted = td3("task.horizon=40"), summary(run)["test"]["controller"]
    (found,) = (fitted := trainer()).test(agent, ckpt_path=run.checkpoint, verbose=False)
    assert found["test/return"] == pytest.approx(wanted["sum"], rel=1e-4)
    assert found["test/follower_2"] == pytest.approx(wanted["followers"][1], rel=1e-4)

    fitted.save_checkpoint(tmp_path / "light.ckpt", weights_only=True)
    light = td3("task.horizon=40")
    assert trainer().test(light, ckpt_path=tmp_path / "light.ckpt", verbose=False) == [found]
    (validated,) = trainer().validate(light, verbose=False)
    assert validated["validation/return"] == pytest.approx(
        summary(run)["validation"]["best_return"]
    )

    served = cacc.load(run.path).controller(ROWS.numpy())
    for data in (ROWS, TensorDataset(ROWS), TensorDataset(ROWS, torch.arange(6))):
        actions = torch.cat(trainer().predict(agent, DataLoader(data, 4)))
        np.testing.assert_allclose(actions, served, atol=1e-5)
    assert trainer().predict(agent)[0].shape == (summary(run)["test_episodes"], 40, 4, 1)


def test_the_monitor_sees_the_rates_that_the_optimizers_use():
    agent, rows = td3("agent.fast=false", "train.updates_per_round=2", "train.steps=600"), Rows()
    used, step = [], agent.learners[0].actor_optimizer.step
    agent.learners[0].actor_optimizer.step = lambda share: used.append(0.001 * share) or step(share)
    monitor = stock.LearningRateMonitor("step", log_momentum=True)
    trainer(logger=rows, callbacks=[monitor], log_every_n_steps=1).fit(agent)
    assert rows.column("lr-AgentOptimizer/actor") == pytest.approx(used)
    assert rows.column("train/actor_lr") == pytest.approx(used) and used[0] > used[-1] > 0
    assert rows.column("lr-AgentOptimizer/critic")[0] == 0.006


@pytest.mark.parametrize("subclass_mode", [False, True])
def test_the_cli_fits_resumes_and_tests(subclass_mode, tmp_path, monkeypatch):
    def cli(subcommand, *more):
        model = ["--model=cacc.TD3"] * subclass_mode + ["--model.task=platoon"]
        quiet = "--trainer.enable_progress_bar=false", "--trainer.accelerator=cpu"
        return LightningCLI(
            None if subclass_mode else cacc.TD3, args=[subcommand, *model, *quiet, *more]
        )

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["main.py"])
    settings = f"--model.settings={json.dumps(TINY)}"
    half = cli("fit", settings, "--seed_everything=3", "--trainer.max_steps=8")
    saved = f"--ckpt_path={half.trainer.checkpoint_callback.best_model_path}"
    trainer().fit(whole := td3("seed=3"))
    assert not differences(cli("fit", saved).model.snapshot(), whole.snapshot())
    assert cli("fit", saved, '--model.settings={"train.steps": 4500}').model.env_steps > 4400
    assert cli("test", saved).trainer.callback_metrics["test/return"] < 0


class Meta(CPUAccelerator):
    """Stands in for a GPU. Torch's meta device has shapes and no numbers."""


@pytest.mark.filterwarnings("ignore:.*meta parameter")
def test_a_named_accelerator_chooses_the_device_and_auto_keeps_small_networks(monkeypatch):
    monkeypatch.setattr(_AcceleratorConnector, "_choose_auto_accelerator", staticmethod(Meta))
    monkeypatch.setattr(
        _AcceleratorConnector, "_choose_strategy", lambda _: SingleDeviceStrategy("meta")
    )
    large = "agent.critic.layers=[1024,1024]", "agent.batch_size=128"
    for accelerator, more, wanted in (
        (Meta(), (), "meta"),
        ("auto", (), "cpu"),
        ("auto", large, "meta"),
    ):
        (agent := td3(*more)).trainer = trainer(accelerator=accelerator)
        assert {one.device.type for one in agent.parameters()} == {wanted}
    (gradient := cacc.Gradient("delay", {"train.envs": 4})).trainer = trainer(accelerator="auto")
    with pytest.raises(cacc.UserError, match="CPU alone"):
        gradient.trainer = trainer(accelerator=Meta())


def test_moving_the_learners_changes_nothing_that_they_learn():
    trainer().fit(whole := td3())
    trainer(max_steps=3).fit(moved := td3())
    moved.move_learners(torch.device("cpu"))
    trainer().fit(moved)
    assert not differences(moved.snapshot(), whole.snapshot())
    with pytest.raises(cacc.UserError, match="32 bits"):
        moved.double()


@pytest.mark.parametrize("fast", [True, False])
def test_clipping_is_torchs(fast):
    limits = "agent.actor.max_grad_norm=1e-4", "agent.critic.max_grad_norm=1e-2"
    agent = td3(*limits, f"agent.fast={fast}", "train.updates_per_round=1", "agent.policy_delay=1")
    agent.training_step(agent.next_round())
    learner = agent.learners[0]
    for optimizer, limit in ((learner.actor_optimizer, 1e-4), (learner.critic_optimizer, 1e-2)):
        theirs = torch.zeros_like(optimizer.mean, requires_grad=True)
        theirs.grad = optimizer.tensors[1].clone()
        norm = torch.nn.utils.clip_grad_norm_(theirs, limit)
        assert optimizer.gradient_norm() == pytest.approx(float(norm)) and norm > limit
        torch.testing.assert_close(optimizer.mean, 0.1 * theirs.grad, rtol=1e-4, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"precision": "bf16-mixed"}, "precision"),
        ({"precision": 64}, "precision"),
        ({"devices": 2}, "devices=2"),
        ({"strategy": "ddp", "devices": 1}, "strategy"),
        ({"gradient_clip_val": 1.0}, "gradient_clip_val.*max_grad_norm"),
        ({"accumulate_grad_batches": 2}, "accumulate_grad_batches"),
        ({"overfit_batches": 1}, "overfit_batches"),
        ({"reload_dataloaders_every_n_epochs": 2}, "reload_dataloaders"),
        ({"callbacks": stock.StochasticWeightAveraging(0.1)}, "StochasticWeightAveraging"),
        ({"callbacks": stock.EMAWeightAveraging()}, "EMAWeightAveraging"),
        ({"callbacks": stock.ModelPruning("l1_unstructured")}, "ModelPruning"),
        ({"callbacks": stock.BackboneFinetuning()}, "BackboneFinetuning"),
        ({"callbacks": stock.BatchSizeFinder()}, "BatchSizeFinder"),
        ({"callbacks": stock.GradientAccumulationScheduler({0: 2})}, "GradientAccumulation"),
        ({"callbacks": stock.LambdaCallback(on_after_backward=print)}, "on_after_backward"),
    ],
)
def test_what_cannot_hold_is_refused_by_name(options, name):
    with pytest.raises(cacc.UserError, match=name):
        td3().trainer = trainer(**options)


def test_a_finder_a_scheduler_a_dataloader_and_frozen_weights_are_refused():
    halve = stock.LambdaCallback(
        on_train_epoch_start=lambda t, _: t.optimizers[0].param_groups[0].update(lr=1e-5)
    )
    (frozen := td3()).learners[0].online.actor.requires_grad_(False)
    for name, call in {
        "LearningRateFinder": lambda: Tuner(trainer()).lr_find(td3()),
        "scheduler": lambda: trainer(callbacks=[halve]).fit(td3()),
        "dataloaders": lambda: trainer().fit(td3(), DataLoader(ROWS)),
        "no dataloaders": lambda: trainer().test(td3(), DataLoader(ROWS)),
        "frozen": lambda: trainer().fit(frozen),
    }.items():
        with pytest.raises(cacc.UserError, match=name):
            call()


@pytest.mark.parametrize(
    ("options", "rounds", "validations"),
    [
        ({"fast_dev_run": True}, 1, None),
        ({"limit_train_batches": 2, "max_epochs": 3}, 6, 3),
        ({"limit_val_batches": 0}, 32, 0),
        ({"check_val_every_n_epoch": 2}, 32, 2),
        ({"val_check_interval": 0.5}, 32, 8),
        ({"min_epochs": 9, "min_steps": 99}, 32, 4),
        ({"detect_anomaly": True, "max_steps": 1, "profiler": "simple"}, 1, 1),
        ({"inference_mode": False, "num_sanity_val_steps": 1}, 32, 4),
    ],
)
def test_the_trainers_limits_hold(options, rounds, validations):
    trainer(logger=(rows := Rows()), **options).fit(agent := td3())
    assert agent.rounds_done == rounds
    assert validations in (None, len(rows.column("validation/return")))


def test_the_monitoring_callbacks_work(tmp_path):
    spikes = stock.SpikeDetection(exclude_batches_path=tmp_path, warmup=5, atol=1e9, rtol=1e9)
    throughput = stock.ThroughputMonitor(batch_size_fn=lambda _: 1, window_size=2)
    chosen = [spikes, throughput, stock.ModelSummary(), stock.DeviceStatsMonitor(cpu_stats=False)]
    fitted = trainer(logger=CSVLogger(tmp_path), callbacks=chosen, log_every_n_steps=4)
    fitted.fit(agent := td3())
    assert spikes.last_val == pytest.approx(agent.critic_loss)
    assert (
        "train/device/batches_per_sec"
        in (tmp_path / "lightning_logs/version_0/metrics.csv").read_text()
    )


def test_an_algorithm_has_three_bases_and_the_released_ones_still_make_an_agent():
    from cacc.agents.lightning.hooks import Trainable

    from cacc.agents.lightning.algorithm import Algorithm
    from cacc.agents.off_policy.agent import OffPolicyAgent

    class Old(Algorithm, OffPolicyAgent):
        preset = "td3"

    assert sum(one.__module__.startswith("cacc") for one in cacc.TD3.__mro__[1:]) == 3
    for agent in (old := Old("platoon", TINY), new := td3()):
        trainer().fit(agent)
        assert isinstance(agent, Algorithm) and isinstance(agent, Trainable)
    assert weights(old).equal(weights(new))
