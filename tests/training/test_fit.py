import json
import re
import struct

import numpy as np
import pytest
import torch
from wandb.proto.wandb_internal_pb2 import Record

from cacc import config, fit
from cacc.agents.lightning.arithmetic import default_threads
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.config.run_folder import RunFolder, claimed
from cacc.training.tracking import logged_in
from helpers import TINY, differences, python, summary, write_drive
from helpers import fit as fit_in

pytestmark = pytest.mark.slow


def wandb_records(file):
    """The records of a .wandb file, which is a LevelDB log after a 7-byte header."""
    raw, at, pieces = file.read_bytes(), 7, b""
    while at + 7 <= len(raw):
        if 32768 - at % 32768 < 7:
            at += 32768 - at % 32768
            continue
        _, size, kind = struct.unpack_from("<IHB", raw, at)
        pieces += raw[at + 7 : at + 7 + size]
        at += 7 + size
        if kind in (1, 4):  # whole, or the last piece
            yield Record.FromString(pieces)
            pieces = b""


def as_dict(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture(scope="module")
def logged_run(tmp_path_factory):
    """A run as a user who has never logged in starts it."""
    import os

    home = tmp_path_factory.mktemp("home")
    env = {key: value for key, value in os.environ.items() if not key.startswith("WANDB_")}
    loud = [one for one in TINY if not one.startswith(("wandb.", "train.progress"))]
    arguments = "-m", "cacc.fit", *loud, "seed=5", "out=<b>x"
    result = python(*arguments, cwd=home, env=env | {"HOME": str(home)}, input="")
    assert result.returncode == 0, result.stderr
    return RunFolder(home / "<b>x"), result


def test_the_output_is_ours_alone(logged_run):
    _, result = logged_run
    assert "synthetic" in result.stdout
    assert len(re.findall("W&B", result.stdout)) == 1 and "offline (not logged in)" in result.stdout
    assert re.search(r"Follower 4 +Sum.*\ncontroller .*\nlqr .*\nclairvoyant ", result.stdout)
    assert all("left" in line for line in result.stderr.splitlines() if line.strip())


def test_config_curves_table_and_controller_read_back_from_wandb(logged_run):
    folder, _ = logged_run
    (file,) = folder.path.glob("wandb/offline-run-*/*.wandb")
    records = list(wandb_records(file))
    logged = as_dict(next(one.run for one in records if one.HasField("run")).config.update)
    assert (logged["seed"], logged["agent"]["actor"]["layers"]) == (5, [16, 16])

    rows = [as_dict(one.history.item) for one in records if one.HasField("history")]
    curve = {
        row["env_steps"]: row["validation/return"] for row in rows if "validation/return" in row
    }
    assert len(curve) == 5 and max(curve) >= 4000
    assert max(curve.values()) == summary(folder)["validation"]["best_return"]
    assert any(one.metric.step_metric == "env_steps" for one in records)

    final = as_dict(item for one in records for item in one.summary.update)
    assert final["test/controller"] == summary(folder)["test"]["controller"]["sum"]
    (table,) = folder.path.glob("wandb/offline-run-*/files/media/table/test/*.json")
    assert [row[0] for row in json.loads(table.read_text())["data"]] == [
        "controller",
        "lqr",
        "clairvoyant",
    ]
    model = next(one.artifact for one in records if one.artifact.type == "model")
    assert [entry.path for entry in model.manifest.contents] == ["controller.onnx"]


def test_the_report_stands_alone_and_keeps_text_as_text(logged_run):
    folder, _ = logged_run
    page = folder.report.read_text()
    assert "&lt;b&gt;x" in page and "<b>" not in page
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * 4
    assert f"{summary(folder)['test']['controller']['sum']:.5f}" in page


def test_credentials_are_found_without_the_network(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    monkeypatch.delenv("NETRC", raising=False)
    assert not logged_in()
    (tmp_path / ".netrc").write_text("machine 127.0.0.1:9 login user password 0000\n")
    assert logged_in()


def test_the_saved_config_repeats_the_run(run, tmp_path):
    again = fit_in(tmp_path / "again", str(run.config))
    assert summary(again)["test"] == summary(run)["test"]
    assert not differences(*(Checkpoint.load(one.checkpoint).training for one in (run, again)))


def test_a_finished_run_is_never_overwritten(run, refusal, command):
    before = run.summary.stat().st_mtime_ns
    assert "holds a finished run" in refusal(fit, f"out={run.path}")
    assert command(fit, f"resume={run.path}") == (0, f"{run.path} is already finished.\n")
    assert run.summary.stat().st_mtime_ns == before


def test_a_users_own_files_are_never_overwritten(refusal, tmp_path):
    (tmp_path / "config.yaml").write_text("seed: 1")
    assert "would be overwritten" in refusal(fit, "config.yaml", "out=.")


def test_two_runs_cannot_share_a_folder(refusal, tmp_path):
    with claimed(RunFolder(tmp_path / "run").lock):
        assert "Another process" in refusal(fit, *TINY, "out=run")


def test_a_csv_leader_and_a_policy_for_each_follower(command, tmp_path):
    write_drive(tmp_path / "drive.csv", 90)
    layers = "agent.actor.batch_norm=true", "agent.critic.dropout=0.1", "exploration.kind=ou"
    own = "agent.shared=false", "task.followers=2", "data.train=drive.csv", "out=run"
    status, printed = command(fit, *TINY, *own, *layers)
    assert status == 0 and "synthetic" not in printed
    assert printed.count("train with autograd") == 1
    assert [file.name for file in RunFolder(tmp_path / "run").controllers()] == [
        "controller-1.onnx",
        "controller-2.onnx",
    ]


def test_a_task_from_a_users_package_runs_to_a_controller(command, tmp_path):
    (tmp_path / "reach.yaml").write_text("task: {name: 'toy_tasks:Reach'}")
    assert command(fit, "reach.yaml", *TINY, "out=run")[0] == 0
    from cacc_serve import Controller

    push, steer = Controller(tmp_path / "run/controller.onnx")({"position": 0.0})
    assert -3 <= push <= 2 and -0.25 <= steer <= 0.25


def test_a_run_that_diverges_stops_and_keeps_its_best_policy(command, tmp_path):
    status, printed = command(fit, *TINY, "agent.critic.lr=1e12", "out=run")
    folder = RunFolder(tmp_path / "run")
    assert status == 1 and "diverged at step" in printed
    assert summary(folder)["diverged"] and np.isfinite(summary(folder)["test"]["controller"]["sum"])
    assert "diverged" in command(fit, "resume=run")[1]


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has the device")
def test_a_missing_accelerator_is_refused(refusal):
    assert "no cuda device" in refusal(fit, "train.accelerator=cuda")


@pytest.mark.parametrize(("cores", "threads"), [(1, 1), (2, 1), (4, 2), (32, 4)])
def test_only_large_networks_get_more_threads(monkeypatch, cores, threads):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(cores), raising=False)
    assert default_threads(config.load()) == 1
    assert default_threads(config.load(overrides=["agent.critic.layers=[1000,800]"])) == threads


def test_a_short_run_learns_to_within_a_tenth_of_the_optimum(tmp_path):
    budget = "train.steps=100000", "wandb.mode=disabled", "train.progress=false"
    test = summary(fit_in(tmp_path / "run", *budget))["test"]
    assert test["controller"]["sum"] > 1.1 * test["clairvoyant"]["sum"]
