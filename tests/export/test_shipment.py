"""Export ships the file that was checked, and says so where it cannot."""

import errno
import hashlib
import json
import os
import shutil
import zipfile
from itertools import count
from pathlib import Path

import pytest
import torch
from torch import nn

import cacc
from cacc import evaluate, export
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.config.run_folder import RunFolder
from cacc.evaluation.findings import Failure, Findings, Verdict
from cacc.tasks.platoon import Platoon
from cacc_export import export_controller, writing
from cacc_export.equivalence import equivalent
from cacc_serve import Contract, Controller, Signal
from helpers import TINY, fit, summary
from tasks.highway import road

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[1] / "released"
PASSED, FAILED = 'PASSED "all" */ checks.', "FAILED 1 of 2 checks."


def digest(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def judging(patch, text):
    """The platoon is quick, and has no checks of its own."""
    failures = [Failure("gap", "too small", "", None)] * (text == FAILED)

    def examine(_, context):
        verdicts = [Verdict(next(iter(context.teams)), text, failures)]
        return Findings(context.comparison.tables(), verdicts=verdicts)

    patch.setattr(Platoon, "examine", examine)
    patch.setattr(Platoon, "checked_by_fit", True)


def mend(run):
    """Let the checkpoint build another controller, as a later release might."""
    saved = Checkpoint.load(run.checkpoint)
    for weights in saved.best["actors"]:
        for name in weights:
            weights[name] = weights[name] + 0.01 * ("bias" in name)
    saved.save(run.checkpoint)


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        judging(patch, PASSED)
        return fit(tmp_path_factory.mktemp("checked") / "run", *TINY, "train.steps=1000")


@pytest.fixture
def copy(checked, tmp_path):
    return RunFolder(shutil.copytree(checked.path, tmp_path / "run"))


@pytest.fixture
def as_c(command):
    def call(source="run"):
        status, printed = command(export, source, "format=c", "out=c")
        assert status == 0, printed
        found = json.loads(Path("c/controller.json").read_text())
        header = Path("c/controller.h").read_text()
        assert f'_ONNX_SHA256 "{found["onnx_sha256"]}"' in header
        assert f'_VERDICT "{(found["verdict"] or "none")[:4]}' in header
        return found["onnx_sha256"], found["verdict"], printed

    return call


def test_the_checked_file_ships_though_other_libraries_would_write_other_bytes(
    copy, as_c, command, monkeypatch
):
    monkeypatch.setattr("cacc_export.exporter.version", lambda _: "99")
    checked = digest(copy.controller)
    assert summary(copy)["sha256"] == {"controller.onnx": checked}
    for source in ("run", copy.controller):
        *found, printed = as_c(source)
        assert found == [checked, PASSED] and "Warning" not in printed
    assert "is unchanged" in command(export, "run")[1]
    assert command(export, "run", "out=a.onnx")[0] == 0 and digest("a.onnx") == checked
    assert as_c("a.onnx")[:2] == (checked, None)
    assert command(export, "run", "out=a.fmu")[0] == 0
    with zipfile.ZipFile("a.fmu") as unit:
        for member in ("modelDescription.xml", "resources/controller.json", "sources/controller.h"):
            assert checked.encode() in unit.read(member) and b"PASSED" in unit.read(member)


def test_a_mended_controller_has_no_verdict_until_it_is_evaluated(copy, as_c, command, monkeypatch):
    old = digest(copy.controller)
    mend(copy)
    new, verdict, printed = as_c()
    assert new != old == digest(copy.controller) and verdict is None
    assert "must be evaluated again" in printed and "cacc.evaluate run" in printed

    with pytest.warns(UserWarning, match="must be evaluated again"):
        cacc.load("run").export()
    (kept,) = copy.path.glob("controller.replaced-*.onnx")
    assert (digest(copy.controller), digest(kept)) == (new, old)
    assert summary(copy)["sha256"] == {kept.name: old}
    assert summary(copy)["verdict"].startswith("On the replaced")
    assert as_c(kept)[:2] == (old, PASSED)
    assert "must be evaluated again" in as_c()[2]

    judging(monkeypatch, "PASSED again.")
    assert command(evaluate, "run", "out=out")[0] == 0
    *found, printed = as_c()
    assert found == [new, "PASSED again."] and "Warning" not in printed


def test_a_failure_warns_and_no_easier_evaluation_hides_it(copy, as_c, command, monkeypatch):
    judging(monkeypatch, FAILED)
    command(evaluate, "run", "out=out")
    judging(monkeypatch, PASSED)
    for easier in ("checks=[]", "limits.string_gain=2", "task.time_gap_s=2"):
        assert "for export" in command(evaluate, "run", easier, "out=out")[1]
    _, verdict, printed = as_c()
    assert verdict == FAILED and "Warning: This controller failed" in printed
    with pytest.warns(UserWarning, match="failed its checks"):
        cacc.load("run").export()


def test_a_file_put_there_by_hand_gets_no_verdict(copy, run, as_c, refusal):
    checked = digest(copy.controller)
    shutil.copy(run.controller, copy.controller)
    *found, printed = as_c()
    assert found == [checked, PASSED] and "not the file that the run wrote" in printed
    copy.checkpoint.unlink()
    *found, printed = as_c()
    assert found == [digest(run.controller), None]
    assert "has no checkpoint" in printed and "must be evaluated" in printed
    copy.verdicts.write_text("[1]")
    assert "is damaged" in refusal(export, "run")


def test_each_followers_file_is_kept(stepwise_run, command, tmp_path):
    team = RunFolder(shutil.copytree(stepwise_run.path, tmp_path / "run"))
    old = {*map(digest, team.controllers())}
    assert "Warning" not in command(export, "run")[1]
    mend(team)
    assert "must be evaluated again" in command(export, "run")[1]
    assert {*map(digest, team.path.glob("*.replaced-*"))} == old
    assert len({*map(digest, team.controllers())} - old) == 2


def test_a_released_verdict_names_no_file_so_it_is_not_claimed(as_c):
    _, verdict, printed = as_c(RELEASED / "format-2-car")
    assert verdict is None and "must be evaluated again" in printed


def test_files_that_differ_only_on_bad_readings_are_not_equivalent(tmp_path):
    class Step(nn.Module):
        def __init__(self, fallback):
            super().__init__()
            self.fallback = fallback

        def forward(self, observation, state):
            return torch.where(observation.abs() < 1e6, observation, self.fallback), state + 1

    signals = [(Signal(name, "", -1, 1),) for name in "xy"]
    files = []
    for name, fallback in zip("abc", (0.0, 0.0, -1.0), strict=True):
        contract = Contract("toy", 0.1, *signals, state_size=1, versions={"cacc": name})
        export_controller(Step(fallback), contract, tmp_path / name)
        files.append(Controller(tmp_path / name))
    assert equivalent(files[0], files[1]) and not equivalent(files[0], files[2])


def test_a_run_is_tuned_with_no_training_and_then_has_no_verdict(command, refusal):
    run = RunFolder(shutil.copytree(RELEASED / "56f2040-car", Path("run")))
    assert "needs training" in refusal(export, "run", "task.vehicle.lag_s=0.3")

    def from_rest():
        controller = Controller(run.controller)
        s = cacc.config.load(str(run.config)).task
        assert controller.contract.vehicle["comfort"]["accel"] == s.comfort.accel
        return road.drive(road.through(controller), s, 8, speed=0, gap=1e4).accel.max()

    status, printed = command(export, "run", "comfort/soft", "task.comfort.accel=0.9")
    assert status == 0 and "evaluate" in printed
    assert from_rest() == pytest.approx(0.9, abs=0.1)
    assert command(export, "run", "task.comfort.accel=null")[0] == 0
    assert from_rest() > 1.5


@pytest.mark.parametrize("failing", [0, 1, 2])
def test_an_export_that_fails_midway_leaves_the_earlier_files(failing, tmp_path, monkeypatch):
    paths, replace, calls = [tmp_path / name for name in "abc"], os.replace, count()
    for path in paths[1:]:
        path.write_text("earlier")

    def full_disk(*names):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(*names)

    monkeypatch.setattr(os, "replace", full_disk)
    with pytest.raises(OSError, match="No space"):
        writing.put_all_in_place(dict.fromkeys(paths, b"later"))
    assert {one: one.read_text() for one in tmp_path.iterdir()} == dict.fromkeys(
        paths[1:], "earlier"
    )
