"""The agents under a user's own Trainer."""

import csv
import time

import numpy as np
import pytest
import torch
from cacc.agents.stationary import StationaryAgent
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import (
    EarlyStopping,
    ModelCheckpoint,
    RichProgressBar,
    TQDMProgressBar,
)
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import cacc
from cacc import config, export
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.env.problem import Problem
from cacc_serve import Controller
from helpers import TINY, TINY_INDUCTION, differences, trainer, write_drive

pytestmark = pytest.mark.slow

ROWS = np.random.default_rng(0).uniform(-1, 1, (9, 5)).astype(np.float32)
AGENTS = {
    "td3": lambda *more: cacc.TD3("platoon", [*TINY, "replay.prioritized=true", *more]),
    "fh-ddpg-ss": lambda *more: cacc.FHDDPGSS("platoon", [*TINY_INDUCTION[1:], *more]),
}


def td3(*more):
    return cacc.TD3("platoon", [*TINY, *more])


def outcome(agent):
    rows = [{**row, "train/seconds": 0} for row in agent.history]
    return [agent.snapshot(), agent.best, rows]


def test_a_plain_trainer_spends_the_budget_and_gives_what_the_command_gives(run, tmp_path):
    agent = td3("task.horizon=40")
    cacc.DDPG("delay", TINY)  # another agent in between changes nothing
    fitted = Trainer(devices=1, default_root_dir=tmp_path)
    fitted.fit(agent)
    assert agent.finished and (fitted.global_step, fitted.current_epoch) == (agent.rounds, 4)
    saved = Checkpoint.load(run.checkpoint)
    assert not differences([agent.snapshot(), agent.best], [saved.training, saved.best])

    loaded = cacc.TD3.load_from_checkpoint(fitted.checkpoint_callback.best_model_path)
    wanted = Controller(run.controller)(ROWS)
    np.testing.assert_allclose(Controller(loaded.export(tmp_path / "a.onnx"))(ROWS), wanted)
    for one in (agent, loaded, cacc.TD3.load_from_checkpoint(run.checkpoint)):
        np.testing.assert_allclose(one(ROWS), wanted, atol=1e-5)
    assert agent(ROWS[0].tolist()).shape == (1,)


def test_any_logger_gets_the_curves_against_global_step(tmp_path):
    agent, loggers = td3(), [TensorBoardLogger(tmp_path), CSVLogger(tmp_path, "csv")]
    fitted = trainer(logger=loggers, log_every_n_steps=5)
    fitted.fit(agent)
    returns = [row["validation/return"] for row in agent.history[1:] if "validation/return" in row]
    board = EventAccumulator(loggers[0].log_dir).Reload()
    assert [one.value for one in board.Scalars("validation/return")] == pytest.approx(returns)
    assert [one.step for one in board.Scalars("train/critic_loss")][:2] == [4, 7]
    with open(loggers[1].experiment.metrics_file_path) as file:  # noqa: PTH123
        logged = [row["validation/return"] for row in csv.DictReader(file)]
    assert [float(one) for one in logged if one] == returns
    assert fitted.callback_metrics["validation/return"] == returns[-1]
    assert agent.hparams["agent"]["batch_size"] == 32


def test_max_steps_stops_in_mid_epoch_with_metrics_and_a_policy_to_export(tmp_path):
    agent = td3("train.choose_from_share=1")
    fitted, untrained = (
        trainer(max_steps=3, callbacks=[EarlyStopping("validation/return")]),
        agent(ROWS),
    )
    fitted.fit(agent)
    assert fitted.global_step == agent.rounds_done == 3
    assert fitted.callback_metrics["env_steps"] == agent.env_steps
    assert not agent(ROWS).equal(untrained)
    np.testing.assert_allclose(
        Controller(agent.export(tmp_path / "a.onnx"))(ROWS), agent(ROWS), atol=1e-5
    )


def test_early_stopping_max_time_and_max_epochs_end_a_long_run():
    class Slow(Callback):
        def on_train_batch_end(self, *_):
            time.sleep(0.1)

    never_better = EarlyStopping("validation/return", min_delta=1e9, patience=2, mode="max")
    for options, rounds in (
        ({"callbacks": [never_better]}, [24]),
        ({"max_epochs": 2}, [16]),
        ({"max_time": {"seconds": 0.25}, "callbacks": [Slow()]}, [1, 2, 3]),
    ):
        agent = td3("train.steps=1e5")
        trainer(**options).fit(agent)
        assert agent.rounds_done in rounds


def test_model_checkpoint_keeps_the_best_validation(tmp_path, command):
    agent, best = td3(), ModelCheckpoint(tmp_path, monitor="validation/return", mode="max")
    weights = ModelCheckpoint(tmp_path / "weights", save_weights_only=True)
    trainer(callbacks=[best, weights], enable_checkpointing=True).fit(agent)
    assert best.best_model_score == max(
        row.get("validation/return", -1e9) for row in agent.history[1:]
    )
    assert command(export, best.best_model_path, "out=best.onnx")[0] == 0
    light = cacc.TD3.load_from_checkpoint(weights.best_model_path)
    assert light(ROWS).equal(agent(ROWS))
    with pytest.raises(cacc.UserError, match="only weights"):
        trainer().fit(light)


@pytest.mark.parametrize("name", AGENTS)
def test_a_run_resumed_from_any_checkpoint_ends_exactly_as_it_would_have(name, tmp_path):
    whole, every = (
        AGENTS[name](),
        ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=1, save_top_k=-1),
    )
    straight = trainer(callbacks=[every], enable_checkpointing=True)
    straight.fit(whole)
    boundary = whole.next_validation(0)
    for step in (1, boundary, boundary + 1, whole.rounds - 1):
        agent, resumed = AGENTS[name](), trainer()
        resumed.fit(agent, ckpt_path=tmp_path / f"step={step}.ckpt")
        assert not differences(outcome(agent), outcome(whole))
        assert (resumed.global_step, resumed.current_epoch) == (
            whole.rounds,
            straight.current_epoch,
        )

    loaded = type(whole).load_from_checkpoint(tmp_path / "step=5.ckpt")
    trainer(max_steps=2).fit(loaded)
    loaded(ROWS)  # looking at it changes nothing
    trainer().fit(loaded)
    assert not differences(outcome(loaded), outcome(whole))


def test_ckpt_path_takes_the_commands_checkpoint_and_refuses_other_settings(run):
    longer, fitted = td3("task.horizon=40", "train.steps=5000"), trainer()
    fitted.fit(longer, ckpt_path=run.checkpoint)
    assert longer.finished and fitted.global_step == longer.rounds == 40
    with pytest.raises(cacc.UserError, match=r"began with task\.horizon=40"):
        trainer().fit(td3(), ckpt_path=run.checkpoint)


def test_a_checkpoint_drives_without_its_recordings(tmp_path):
    agent, fitted = td3(f"data.train={write_drive(tmp_path / 'drive.csv', 90)}"), trainer()
    fitted.fit(agent)
    fitted.save_checkpoint(tmp_path / "a.ckpt")
    (tmp_path / "drive.csv").unlink()
    assert cacc.TD3.load_from_checkpoint(tmp_path / "a.ckpt")(ROWS).equal(agent(ROWS))


@pytest.mark.parametrize("bar", [TQDMProgressBar, RichProgressBar])
def test_lightnings_progress_bars_show_the_return(bar, capsys):
    trainer(callbacks=[bar()], enable_progress_bar=True).fit(td3())
    assert "validation/return" in "".join(capsys.readouterr())


def test_validate_reports_the_present_policy():
    agent = td3()
    (found,) = trainer().validate(agent, verbose=False)
    assert found["validation/return"] == pytest.approx(float(agent.validate().sum()))


def test_the_released_class_still_trains_its_whole_budget_in_one_epoch():
    settings = config.load("platoon/td3", TINY)
    agent = StationaryAgent(settings, Problem(settings.task, settings.data))
    trainer(max_epochs=1).fit(agent)
    assert agent.finished


def test_training_leaves_torchs_threads_as_they_were():
    torch.set_num_threads(2)
    try:
        trainer(max_steps=1).fit(td3())
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)
