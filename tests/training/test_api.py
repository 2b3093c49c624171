"""`import cacc`, as a notebook uses it."""

import json
from pathlib import Path

import numpy as np
import pytest
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import cacc
from cacc import __main__ as script
from cacc import fit
from cacc_serve import Controller
from helpers import TINY, python, summary
from toy_tasks import Reach

pytestmark = pytest.mark.slow

NOTEBOOK = """
import logging, sys, warnings
import cacc
assert "torch" not in sys.modules and "TD3" in dir(cacc)
try:
    cacc.train("platoon/td3", {"sede": 1})
except cacc.UserError:
    assert "torch" not in sys.modules
run = cacc.train("platoon/td3", sys.argv[1:], out="my run")
run.evaluate("lqr")
cacc.TD3.load_from_checkpoint(run.checkpoint).export("again.onnx")
assert logging.root.manager.disable == 0 and cacc.fit.main and cacc.export.main
warnings.warn("mine")
"""


def test_it_is_lazy_and_quiet_and_leaves_the_callers_warnings_on(tmp_path, monkeypatch):
    monkeypatch.delenv("WANDB_SILENT")
    loud = [one for one in TINY if not one.startswith(("wandb.", "train.progress"))]
    result = python("-c", NOTEBOOK, *loud, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert result.stderr.strip().endswith("UserWarning: mine") and result.stderr.count("\n") == 1
    assert list(tmp_path.glob("my run/wandb/offline-run-*"))


def test_train_takes_callbacks_and_a_logger_and_gives_the_commands_figures(run, tmp_path):
    logger, best = CSVLogger(tmp_path), ModelCheckpoint(monitor="validation/return", mode="max")
    mine = cacc.train(
        "platoon/td3",
        [*TINY, "task.horizon=40"],
        out=tmp_path / "a",
        callbacks=[best],
        logger=logger,
    )
    assert mine.metrics["test"] == cacc.load(run.path).metrics["test"] == summary(run)["test"]
    assert "validation/return" in Path(logger.experiment.metrics_file_path).read_text()
    assert Path(best.best_model_path).exists()
    assert mine.controller([0] * 5) == Controller(mine.controller)([0] * 5)

    found = mine.evaluate("lqr", {"task.followers": 2}, out=tmp_path / "b")
    assert found.passed and found.report.exists()
    assert [len(one["followers"]) for one in found.metrics["test"].values()] == [2, 2]


def test_a_run_that_a_callback_stops_is_exported_and_can_go_on(tmp_path):
    stop = EarlyStopping("validation/return", min_delta=1e9, patience=1, mode="max")
    early = cacc.train("platoon/td3", TINY, out=tmp_path, callbacks=stop)
    assert early.metrics["env_steps"] == 2048 and early.controller.contract.task == "platoon"
    assert cacc.train(resume=early).metrics["env_steps"] == 4000


def test_settings_may_be_dotted_nested_or_numpys_and_get_the_commands_checks(tmp_path):
    given = {"agent": {"actor.lr": np.float64(0.25), "critic": {"layers": (8, np.int64(4))}}}
    settings = cacc.TD3("platoon", given | {"out": tmp_path}).settings
    assert (settings.agent.actor.lr, settings.agent.critic.layers) == (0.25, [8, 4])
    assert (settings.agent.discount, settings.out) == (0.95, str(tmp_path))  # the preset's
    for task, wrong, message in (
        ("platoon", {"agent.actor.rl": 1}, r"Did you mean agent\.actor\.lr"),
        ("platoon", {"agent": {"discount": 2}}, "from 0 to 1"),
        ("platoon", "seed=1", "as a dictionary"),
        ("platon", None, "Did you mean platoon"),
        ("platoon/td4", None, "Did you mean platoon/td3"),
        ("platoon/fh-ddpg", None, r"needs agent\.kind=stationary"),
        (3, None, "not an environment"),
    ):
        with pytest.raises(cacc.UserError, match=message):
            cacc.TD3(task, wrong)


def test_each_class_is_its_algorithm_whatever_preset_a_task_has():
    small = {"train.envs": 2}
    assert cacc.DDPG("highway", small).settings.agent.critics == 1
    assert cacc.TD3("track", small).settings.agent.critics == 2
    assert cacc.DDPG(Reach).settings.agent.policy_delay == 1
    assert cacc.FHDDPGSS("delay").settings.induction.refine_share > 0
    own = cacc.TD3("delay", {"task.case": "lag"}).validation_task
    assert cacc.DDPG(own).settings.task == own.settings


def test_later_presets_and_files_override_earlier_ones(command):
    Path("a.yaml").write_text("seed: 3\ntask: {case: lag}")
    Path("b.yaml").write_text("seed: 4")
    Path("both.yaml").write_text("preset: [delay/ddpg, a.yaml, b.yaml]")
    shown = command(fit, "delay/ddpg", "a.yaml", "b.yaml", "--show")[1]
    assert all(line in shown for line in ("seed: 4", "case: lag", "critics: 1", "knee: 3"))
    assert command(fit, "both.yaml", "--show")[1] == shown
    assert "seed: 3" in command(fit, "b.yaml", "delay/ddpg", "a.yaml", "--show")[1]


def test_the_version(command, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["cacc", "--version"])
    assert script.main() == 0
    assert capsys.readouterr().out == command(fit, "--version")[1] == f"cacc {cacc.__version__}\n"


def test_a_folder_that_is_no_finished_run_says_so(tmp_path):
    with pytest.raises(cacc.UserError, match="not a run folder"):
        cacc.load(tmp_path)
    (tmp_path / "config.yaml").write_text(json.dumps({"seed": 1}))
    with pytest.raises(cacc.UserError, match="not finished"):
        assert cacc.load(tmp_path).metrics
