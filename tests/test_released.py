"""The two promises: released programs keep working, and what they stored still opens, whole.

The files in released/ were written by the releases themselves, and are never regenerated.
"""

import inspect
import json
import re
import shutil
import socket
import subprocess
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from torch import nn

from cacc import config, evaluate, export, fit
from cacc.config.request import requested_settings
from cacc.config.run_folder import RunFolder
from cacc.tasks.highway import at_rest, least_gap
from cacc_serve import Controller
from helpers import QUIET, needs, python, serving, summary
from tasks.highway import road

pytestmark = pytest.mark.slow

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
    for line in "".join(file.read_text() for file in RELEASED.glob("api*.txt")).splitlines():
        try:
            faults[line] = broken_promise(line)
        except (ImportError, AttributeError, TypeError) as error:
            faults[line] = error
    assert len(faults) > 2000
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


def calm_commands(controller, s):
    """In closed loop with the file's own state, behind a swaying leader, with and without radio."""

    def lead_accel(time):
        return 0.4 * np.sin(time / 2)

    def radio(time, observation):
        observation[::2, 4:7] = lead_accel(time), lead_accel(time), 0.1

    speed = np.array([10.0, 10, 20, 20])
    gap = s.standstill_m + s.time_gap_alone_s * speed + 2
    step = road.through(controller)
    trace = road.drive(step, s, 20, speed=speed, gap=gap, lead_accel=lead_accel, edit=radio)
    assert trace.command.std() > 0.1
    return trace.command


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: path.name)
@pytest.mark.usefixtures("default_gains")
def test_a_stored_run_drives_exports_evaluates_and_resumes(stored, command, tmp_path):
    folder = RunFolder(shutil.copytree(stored, tmp_path / "run"))
    assert command(export, "run", "out=new.onnx")[0] == 0
    old, new = Controller(folder.controller), Controller("new.onnx")
    # The highway's step with memory is mended between releases, and its state is its own affair.
    mended = old.contract.task == "highway" and old.contract.state_size
    sound = []
    if mended:
        s = config.load(str(folder.config)).task
        if s.hysteresis_mps:  # which is new, and shifts a command by design
            assert command(export, "run", "task.comfort.hysteresis_mps=0", "out=plain.onnx")[0] == 0
            new = Controller("plain.onnx")
        np.testing.assert_allclose(calm_commands(new, s), calm_commands(old, s), atol=0.02)
        # The guard now heeds faulty readings that the tracker once ignored, at some cost.
        sound = [f"task.radar.{kind}_every_s=null" for kind in s.radar.fault_rates]
    else:
        rows = [example.observation for example in old.contract.examples]
        np.testing.assert_allclose(new(rows, 3), old(rows, 3), atol=1e-5)

    status, printed = command(evaluate, "run", "new.onnx", "checks=[]", "out=both", *sound)
    assert status in (0, 1), printed  # so brief a training may fail the highway's checks
    scores = summary(RunFolder(Path("both")))["test"]
    worse, better = (0.05, 0.1) if mended else (1e-3, 1e-3)
    change = (scores["new.onnx"]["sum"] - scores["run"]["sum"]) / abs(scores["run"]["sum"])
    assert -worse < change < better

    assert command(fit, "resume=run")[0] == 0
    wanted = json.loads((stored / "finished.json").read_text())
    assert summary(folder)["updates"] == wanted["updates"]
    if not mended:
        total = summary(folder)["test"]["controller"]["sum"]
        assert total == pytest.approx(wanted["sum"], rel=0.02)


def test_released_packets_get_the_released_replies_from_the_released_file():
    with (
        serving(RELEASED / "controller-2.onnx") as service,
        socket.socket(type=socket.SOCK_DGRAM) as client,
    ):
        client.settimeout(10)
        for exchange in json.loads((RELEASED / "packet-2.json").read_text()):
            client.sendto(bytes.fromhex(exchange["request"]), ("127.0.0.1", service.udp_port))
            replies = client.recv(2048), bytes.fromhex(exchange["reply"])
            assert replies[0][:44] == replies[1][:44]
            np.testing.assert_allclose(
                *(np.frombuffer(one, "<f4", offset=44) for one in replies), atol=1e-4
            )


def test_a_vehicle_file_that_the_release_identified_keeps_its_meaning():
    s = requested_settings(["highway/gradient", str(RELEASED / "identified-car.yaml")]).task
    assert (s.time_gap_s, s.vehicle.lag_s, s.vehicle.max_delay_s) == (1.6, 0.487, 0.4)
    assert least_gap.problems(s) == at_rest.problems(s)  # its time gaps still do


@needs("cc")
@pytest.mark.parametrize("source", ["controller-2.onnx", "format-2-car"])
def test_a_program_written_against_the_released_header_builds_and_follows(source, command):
    assert command(export, RELEASED / source, "format=c", "out=c")[0] == 0
    old, new = (
        set(re.findall(r"^(?:#define \w+ \S+|(?:void|int) .*;)", file.read_text(), re.MULTILINE))
        for file in (RELEASED / "c/controller.h", Path("c/controller.h"))
    )
    assert len(old) > 40 and old <= new
    build = ["cc", "-std=c99", "-Wall", "-Werror", "-Ic", RELEASED / "c/follow.c", "c/controller.c"]
    subprocess.run([*build, "-lm", "-o", "follow"], check=True)
    gap, speed, alarms = map(float, subprocess.check_output(["./follow"]).split())
    assert (gap, speed, alarms) == (pytest.approx(33, abs=3), pytest.approx(20, abs=0.1), 0)
