import errno
import random
import shutil
import signal
import subprocess
import sys
import time

import pytest
import torch

from cacc import export, fit
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.config.run_folder import RunFolder
from cacc.support.errors import UserError
from cacc_serve import Signal
from helpers import TINY, differences, summary, write_drive
from helpers import fit as fit_in

pytestmark = pytest.mark.slow

LONG = [*TINY, "train.steps=30000", "train.checkpoint_every_steps=700", "exploration.kind=ou"]

# Kills the process for real in its third save, when half of the new file is on the disk.
DIE_WHILE_SAVING = """
import os, signal, sys
from cacc import fit
saves, fsync = [], os.fsync
def dying(descriptor):
    saves.extend([descriptor] * (os.fstat(descriptor).st_size > 30_000))
    if len(saves) == 3:
        os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)
    fsync(descriptor)
os.fsync = dying
fit.main(sys.argv[1:])
"""


def start(folder, *arguments):
    """Start a run, and return once it has written a new checkpoint."""

    def stamp():
        return folder.checkpoint.exists() and folder.checkpoint.stat().st_mtime_ns

    before = stamp()
    words = [sys.executable, "-m", "cacc.fit", *arguments]
    process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    while stamp() == before:
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.005)
    return process


def assert_same_outcome(one, other):
    first, second = Checkpoint.load(one.checkpoint), Checkpoint.load(other.checkpoint)
    assert not differences([first.training, first.best], [second.training, second.best])
    assert [row["env_steps"] for row in first.history] == [
        row["env_steps"] for row in second.history
    ]
    assert summary(one)["test"] == summary(other)["test"]


@pytest.mark.parametrize("prioritized", [False, True])
def test_a_killed_run_ends_with_the_same_weights(tmp_path, prioritized):
    arguments = [*LONG, f"replay.prioritized={prioritized}"]
    folder, moments = RunFolder(tmp_path / "killed"), random.Random(prioritized)
    resume = f"resume={folder.path}"
    for words in ([*arguments, f"out={folder.path}"], [resume]):
        process = start(folder, *words)
        time.sleep(moments.uniform(0, 0.3))
        process.kill()
        process.communicate()
        assert not folder.summary.exists()
    died = subprocess.run([sys.executable, "-c", DIE_WHILE_SAVING, resume], capture_output=True)
    assert died.returncode == -signal.SIGKILL
    assert folder.checkpoint.with_name("last.ckpt.partial").exists()
    assert fit.main([resume]) == 0
    assert_same_outcome(folder, fit_in(tmp_path / "whole", *arguments))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_prints_the_resume_command(tmp_path, refusal, number):
    folder = RunFolder(tmp_path / "run")
    by_time = "train.checkpoint_every_steps=1e9", "train.checkpoint_every_s=0.5"
    process = start(folder, *TINY, "train.steps=1e8", *by_time, f"out={folder.path}")
    process.send_signal(number)
    printed = process.communicate()[0]
    steps = Checkpoint.load(folder.checkpoint).training["counters"][1]
    assert process.returncode == 128 + number
    assert printed.endswith(
        f"step {steps:,}. Continue with:\npython -m cacc.fit resume={folder.path}\n"
    )
    assert f"resume={folder.path}" in refusal(fit, f"out={folder.path}")


@pytest.fixture
def copy(run, tmp_path):
    return RunFolder(shutil.copytree(run.path, tmp_path / "copy"))


def test_a_longer_budget_goes_on_from_where_the_run_ended(copy, command):
    before = Checkpoint.load(copy.checkpoint).history
    assert command(fit, "resume=copy", "train.steps=6000")[0] == 0
    assert Checkpoint.load(copy.checkpoint).history[: len(before)] == before
    assert summary(copy)["env_steps"] >= 6000


@pytest.mark.parametrize(
    "change", ["seed=1", "agent.actor.lr=0.1", "task.lag_s=0.3", "train.steps=2000"]
)
def test_a_change_that_would_invalidate_the_run_is_refused(copy, refusal, change):
    assert f"began with {change.partition('=')[0]}=" in refusal(fit, "resume=copy", change)


def test_an_edited_config_file_is_refused_too(copy, refusal):
    copy.config.write_text(copy.config.read_text().replace("seed: 0", "seed: 1"))
    assert "began with seed=0" in refusal(fit, "resume=copy")


def test_other_recordings_are_refused(copy, refusal, tmp_path):
    write_drive(tmp_path / "other.csv", 90)
    assert "recordings differ" in refusal(fit, "resume=copy", "data.train=other.csv")


def test_a_task_whose_networks_have_changed_is_refused(copy, refusal, monkeypatch):
    def wider(task):
        return torch.nn.ZeroPad1d((0, 1)), [*task.observation_signals, Signal("new", "", -1, 1)]

    monkeypatch.setattr("cacc.tasks.platoon.Platoon.features", wider)
    assert "do not fit the task platoon" in refusal(fit, "resume=copy", "train.steps=6000")
    assert "do not fit the task platoon" in refusal(export, "copy")


def test_a_full_disk_leaves_the_last_checkpoint_intact(copy, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, saved = copy.checkpoint.read_bytes(), Checkpoint.load(copy.checkpoint)
    saved.history = []
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(UserError, match="No space left"):
        saved.save(copy.checkpoint)
    assert copy.checkpoint.read_bytes() == before
    assert not list(copy.path.rglob("*.partial"))


def test_a_checkpoint_needs_no_code_and_carries_its_format(copy, refusal):
    values = torch.load(copy.checkpoint, weights_only=True)
    assert values["format"] == 1
    torch.save(values | {"format": 2}, copy.checkpoint)
    assert "Upgrade cacc" in refusal(fit, "resume=copy")


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[:-500], lambda raw: raw[:60_000] + b"?" + raw[60_001:]]
)
def test_a_damaged_checkpoint_is_refused(copy, refusal, damage):
    copy.checkpoint.write_bytes(damage(copy.checkpoint.read_bytes()))
    assert "is damaged" in refusal(fit, "resume=copy")
    assert "is damaged" in refusal(export, "copy")
