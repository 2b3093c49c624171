"""The two promises: released programs keep working, and what they stored still opens, whole.

The files in released/ were written by the release itself, and are never regenerated.
"""

import inspect
import json
import shutil
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from torch import nn

from cacc import evaluate, export, fit
from cacc.config.run_folder import RunFolder
from cacc_serve import Controller
from helpers import QUIET, python, summary

RELEASED = Path(__file__).parent / "released"
RUNS = sorted(file.parent for file in RELEASED.glob("*/config.yaml"))


def broken_promise(line):
    """Why a line of api.txt, as in `module:Class.method(a, b=, *, c=)`, no longer holds."""
    path, called, listed = line.removesuffix(")").partition("(")
    module, _, name = path.partition(":")
    found = reduce(getattr, filter(None, name.split(".")), import_module(module))
    if not called:
        return None
    if inspect.isclass(found) and issubclass(found, nn.Module):
        found = found.__init__.__get__(object())
    signature, words = inspect.signature(found), [one for one in listed.split(", ") if one]
    star = next((at for at, word in enumerate(words) if word.startswith("*")), len(words))
    names = [word.removesuffix("=") for word in words]
    keywords = [one for one in names[star:] if one[0] != "*"]
    required = [word for word in words if word[0] != "*" and word[-1] != "="]
    by_position = signature.bind(*names[:star], **{one: one for one in keywords}).arguments
    if any(isinstance(value, str) and key != value for key, value in by_position.items()):
        return "its parameters have moved"
    if not any(word[0] == "*" and word[1:2] not in "*" for word in words):
        signature.bind(**dict.fromkeys(required))
    return None


def test_every_released_name_imports_from_its_old_path_and_takes_its_old_arguments():
    faults = {}
    for line in (RELEASED / "api.txt").read_text().splitlines():
        try:
            faults[line] = broken_promise(line)
        except (ImportError, AttributeError, TypeError) as error:
            faults[line] = error
    assert len(faults) > 1000
    assert {line: fault for line, fault in faults.items() if fault} == {}


def test_the_check_of_names_notices_a_break():
    assert broken_promise("cacc.errors:suggest(known, typed)")
    for line in ("cacc.errors:gone", "cacc.errors:suggest(typed)", "cacc.gone"):
        with pytest.raises((ImportError, AttributeError, TypeError)):
            broken_promise(line)


def test_old_paths_work_in_every_form_of_import_in_a_fresh_process():
    program = """
from cacc.tasks.settings import HighwaySettings, RadioSettings
from cacc import assignments, schema
import sys; assert "torch" not in sys.modules
import cacc.gym, cacc.evaluation.road.drive, gymnasium
from cacc.tasks.base import *
from cacc.tasks.highway import Highway, TRAINING_SCRIPTS
assert issubclass(Highway, Task) and cacc.evaluation.road.drive.Drive and bounds
assert isinstance(gymnasium.make("cacc/Delay-v0").unwrapped, cacc.gym.TaskEnv)
assert schema is cacc.config.schema
"""
    result = python("-c", program)
    assert result.returncode == 0, result.stderr


def test_a_task_written_to_the_released_manual_runs_unchanged(command, monkeypatch):
    monkeypatch.syspath_prepend(RELEASED / "own-task")
    assert command(fit, RELEASED / "own-task/hill.yaml", "out=run", *QUIET)[0] == 0
    scores = summary(RunFolder(Path("run")))["test"]
    assert scores["controller"]["sum"] > 1.5 * scores["proportional"]["sum"]


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: path.name)
def test_a_stored_run_drives_exports_evaluates_and_resumes(stored, command, tmp_path):
    folder = RunFolder(shutil.copytree(stored, tmp_path / "run"))
    old = Controller(folder.controller)
    rows = [example.observation for example in old.contract.examples]
    assert command(export, "run", "out=new.onnx")[0] == 0
    np.testing.assert_allclose(Controller("new.onnx")(rows, 3), old(rows, 3), atol=1e-5)

    status, printed = command(evaluate, "run", "new.onnx", "checks=[]", "out=both")
    assert status in (0, 1), printed  # so brief a training may fail the highway's checks
    scores = summary(RunFolder(Path("both")))["test"]
    assert scores["new.onnx"]["sum"] == pytest.approx(scores["run"]["sum"], rel=1e-3)

    assert command(fit, "resume=run")[0] == 0
    wanted = json.loads((stored / "finished.json").read_text())
    assert summary(folder)["updates"] == wanted["updates"]
    assert summary(folder)["test"]["controller"]["sum"] == pytest.approx(wanted["sum"], rel=0.02)
