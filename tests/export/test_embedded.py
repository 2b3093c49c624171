"""One controller in every runtime: onnxruntime old and new, tract, C, an FMU and a Cortex-M4F."""

import ctypes
import json
import re
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import onnx
import pytest
import tract
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu

import cacc
from cacc import config, evaluate, export
from cacc.config.registry import BUILT_IN
from cacc.config.run_folder import RunFolder
from cacc_export.c.fmu import open_fmu
from cacc_export.c.folder import open_c
from cacc_serve import Controller
from cacc_serve.client import UdpClient
from helpers import needs, serving, summary, write_drive
from tasks.highway import convoy, road

pytestmark = [pytest.mark.slow, needs("cc")]

ROOT = Path(__file__).parents[2]
OLDEST = Path(sys.prefix, "oldest/bin/python")
LINKED = ROOT / "serve/examples/truck-fleet.onnx"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion"]


def run(*words, **options):
    result = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, timeout=200, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def as_c_and_fmu(file, folder):
    for words in (["format=c", f"out={folder}"], [f"out={folder / 'acc.fmu'}", "name=acc"]):
        assert export.main([str(file), *words]) == 0
    return folder


@pytest.fixture(scope="module")
def exported(shipped_with_memory, tmp_path_factory):
    return as_c_and_fmu(shipped_with_memory, tmp_path_factory.mktemp("exported"))


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    return as_c_and_fmu(LINKED, tmp_path_factory.mktemp("linked"))


@pytest.fixture(scope="module")
def s(shipped_with_memory):
    return config.from_dict({"task": Controller(shipped_with_memory).contract.vehicle}).task


def commands(step, s):
    """A closed loop with a hill, a NaN, an emergency stop, a rest and a start."""

    def spoil(time, observation):
        observation[:, 1] = np.nan if 3 <= time < 3.2 else observation[:, 1]

    def leader(time):
        return -8 if 10 < time < 14 else 1.5 * (time > 20)

    trace = road.drive(step, s, 30, speed=22, gap=36, grade=-0.04, lead_accel=leader, edit=spoil)
    assert trace.guard.any() and trace.takeover.any() and trace.speed[-1] > 5
    return trace.command


@pytest.fixture(scope="module")
def wanted(shipped_with_memory, s):
    return commands(road.through(Controller(shipped_with_memory)), s)


def with_own_state(step):
    """For a runtime that keeps its state itself, and gives four outputs in a row."""
    return lambda observation, _: (*np.reshape(step(observation[0]), (4, 1, 1)), None)


def test_tract(shipped_with_memory, s, wanted):
    model, size = (
        tract.onnx().load(str(shipped_with_memory)),
        Controller(shipped_with_memory).contract.state_size,
    )
    runnable = model.into_model().into_runnable()

    def step(observation, state):
        state = np.zeros((1, size), np.float32) if state is None else state
        return [one.to_numpy() for one in runnable.run([observation, state])]

    np.testing.assert_allclose(commands(step, s), wanted, atol=2e-3)


@pytest.mark.skipif(not OLDEST.exists(), reason="needs `make oldest`")
def test_the_service_on_the_oldest_python_and_onnxruntime(shipped, shipped_with_memory, s, wanted):
    assert run(OLDEST, "-c", "import onnxruntime as o; print(o.__version__)").startswith("1.16.")
    with (
        serving(shipped, shipped_with_memory, python=OLDEST) as service,
        UdpClient(service.udp_port, model="highway-gradient", deadline_s=5) as client,
    ):

        def step(observation, state):
            reply, state = client.advance(observation[0].tolist(), state or ())
            return *np.reshape([*reply.action, *reply.extras], (4, 1, 1)), state

        np.testing.assert_allclose(commands(step, s), wanted, atol=2e-3)


def test_c_through_its_own_header(exported, s, wanted, tmp_path):
    run(
        "cc",
        *STRICT,
        "-O2",
        "-shared",
        "-fPIC",
        exported / "controller.c",
        "-lm",
        "-o",
        tmp_path / "c.so",
    )
    library, state, outputs = (
        ctypes.CDLL(tmp_path / "c.so"),
        (ctypes.c_float * 200)(1, 2),
        (ctypes.c_float * 4)(),
    )
    library.controller_reset(state)

    def step(observation):
        library.controller_step(state, (ctypes.c_float * 10)(*observation), outputs)
        return list(outputs)

    assert library.controller_self_test() == 0
    np.testing.assert_allclose(commands(with_own_state(step), s), wanted, atol=2e-3)
    header = (exported / "controller.h").read_text()
    for line in ("OBSERVATION_TIME_GAP 8 /* s */", "OBSERVATION_GAP_MAX (200.0f)", "PERIOD_S 0.1f"):
        assert f"#define CONTROLLER_{line}" in header


def test_the_fmu_in_fmpy(exported, s, wanted, tmp_path):
    path = str(exported / "acc.fmu")
    assert validate_fmu(path) == []
    description = fmpy.read_model_description(path)
    signals = {one.name: one for one in description.modelVariables}
    assert (signals["gap"].unit, signals["intent"].unit, signals["intent"].causality) == (
        "m",
        "m/s^2",
        "output",
    )
    unit = FMU2Slave(
        guid=description.guid, unzipDirectory=fmpy.extract(path, tmp_path), modelIdentifier="acc"
    )
    unit.instantiate()
    unit.setupExperiment(startTime=0)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    times = iter(np.arange(1000) * 0.05)

    def step(observation):
        unit.setReal(range(10), observation.tolist())
        for _ in range(2):  # a master may step more often than the controller does
            unit.doStep(next(times), 0.05)
        return unit.getReal(range(10, 14))

    np.testing.assert_allclose(commands(with_own_state(step), s), wanted, atol=2e-3)
    unit.freeInstance()
    result = fmpy.simulate_fmu(path, stop_time=1, start_values={"gap": 200, "set_speed": 20})
    assert result["command"][-1] > 0
    headers = Path(fmpy.__file__).with_name("c-code")
    run("cc", *STRICT[:-1], f"-I{headers}", "-c", "acc_fmu.c", cwd=tmp_path / "sources")


def test_a_linked_platoon_drives_alike_as_c_and_as_an_fmu(linked):
    file = Controller(LINKED)
    s = config.from_dict({"task": file.contract.vehicle}).task
    trucks = convoy.vehicles(s, [[0, 1, 0, 1], [1, 0, 1, 1]], [[1, 0, 1, 0], [0, 1, 0, 0]])
    events = {
        "lost": lambda time: 3 < time < 4 or 8 < time < 9,
        "override": lambda time: np.where((time > 8) & (np.arange(4) == 0), -9, np.nan),
    }
    wanted, *others = (
        convoy.drive(road.through(one, 5), s, 16, speed=23, **trucks, **events)
        for one in (file, open_c(linked, "controller"), open_fmu(linked / "acc.fmu"))
    )
    assert 0.5 < wanted.linked[..., 1:].mean() < 1 and wanted.guard.any()
    for found in others:
        assert found.gap.min() > 0.5 and (found.linked == wanted.linked).all()
        np.testing.assert_allclose(found.gap, wanted.gap, atol=0.02)
        np.testing.assert_allclose(found.promise, wanted.promise, atol=0.05)


def test_the_links_signals_are_marked_and_follow_the_released_ones(linked, exported):
    header, names = (linked / "controller.h").read_text(), r"_(\w+) (\d+) /\*.*, link"
    assert re.findall(names, header) == [
        ("OBSERVATION_LEAD_STOP_DISTANCE", "10"),
        ("OBSERVATION_LEAD_BRAKE", "11"),
        ("OUTPUT_STOP_DISTANCE", "4"),
        ("OUTPUT_LINKED", "5"),
    ]
    assert "CONTROLLER_HARDEST_BRAKE 6.3f" in header
    assert "link" not in (exported / "controller.h").read_text()
    assert validate_fmu(str(linked / "acc.fmu")) == []
    signals = fmpy.read_model_description(str(linked / "acc.fmu")).modelVariables
    marked = [one.name for one in signals if "link" in one.description]
    assert marked == json.loads((linked / "controller.json").read_text())["link_signals"]
    starts = {one.name: one.start for one in signals}
    assert (float(starts["lead_brake"]), float(starts["message_age"])) == (0, 10)


def test_c_reads_the_ends_of_float32_as_the_file_does(exported, shipped_with_memory):
    """An infinite gap is a free road."""
    ends = np.inf, -np.inf, np.nan, np.finfo(np.float32).max, np.finfo(np.float32).min
    calm = np.float32([27, 20, 20, 0, 0, 0, 0.1, 30, 1.2, 0])
    rows = np.float32([np.where(at, end, calm) for end in ends for at in np.eye(10)])
    ours, theirs = (
        np.hstack(road.through(one)(rows, None)[:-1])
        for one in (open_c(exported, "controller"), Controller(shipped_with_memory))
    )
    np.testing.assert_allclose(ours, theirs, atol=2e-3)
    assert ours[0, 0] > 0 and not ours[0, 2]


def test_the_guard_holds_in_c(exported, s):
    step = road.through(open_c(exported, "controller"))
    assert road.least_gaps_at_full_throttle(step, s, seed=2)[0].min() > 0.9


def test_c_runs_clean_under_the_sanitizers_on_any_bits(exported, tmp_path):
    (tmp_path / "main.c").write_text(
        """#include <stdlib.h>
        #include <string.h>
        #include "controller.h"
        int main(void) {
            controller_state state;
            float outputs[CONTROLLER_OUTPUT_COUNT];
            controller_reset(&state);
            for (int step = 0; step < 20000; step++) {
                float seen[] = {27, 20, 20, 0, 0, 0, 0.1f, 30, 1.2f, 0};
                unsigned bits = (unsigned)rand() * 3u;
                memcpy(seen + rand() % 10, &bits, sizeof bits);
                controller_step(&state, seen, outputs);
                if (!(outputs[0] >= -8 && outputs[0] <= 2)) return 1;
            }
            return controller_self_test();
        }"""
    )
    sanitized = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
    run(
        "cc",
        *STRICT,
        *sanitized,
        f"-I{exported}",
        "main.c",
        exported / "controller.c",
        "-lm",
        cwd=tmp_path,
    )
    assert run(tmp_path / "a.out") == ""


@needs("arm-none-eabi-gcc", "qemu-system-arm", "make")
@pytest.mark.parametrize("kind", ["exported", "linked"])
def test_a_bare_cortex_m4f(kind, request, tmp_path):
    exported = request.getfixturevalue(kind)
    printed = run(
        "make",
        "-C",
        ROOT / "export/examples/cortex-m4",
        f"CONTROLLER={exported}",
        f"BUILD={tmp_path}",
    )
    figures = {
        label: int(value) for label, value in re.findall(r"^(.*): (\d+)$", printed, re.MULTILINE)
    }
    assert figures["Wrong examples in the self-test"] == 0
    assert figures["Least gap (cm)"] > {"exported": 100, "linked": 50}[kind]
    assert (figures["Linked steps (%)"] > 90) == (kind == "linked")
    assert figures["Stack (bytes)"] <= 4000
    text, data = map(int, run("arm-none-eabi-size", tmp_path / "firmware.elf").split()[6:8])
    assert text + data <= 48_000
    symbols = run("arm-none-eabi-nm", tmp_path / "firmware.elf")
    assert not re.search(r"__aeabi_(d|\w*2d)|df[23]|malloc", symbols)


@pytest.mark.parametrize("name", [*BUILT_IN, "stepwise", "batch norm"])
def test_every_task_is_portable_and_becomes_clean_c(name, tmp_path, command, request):
    if name == "stepwise":
        source = request.getfixturevalue("stepwise_run").controllers()[0]
    else:
        small = {
            "task.horizon": 10,
            "train.envs": 2,
            "agent.actor.batch_norm": name not in BUILT_IN,
        }
        source = cacc.DDPG(name if name in BUILT_IN else "platoon", small).export(
            tmp_path / "a.onnx"
        )
    model = onnx.shape_inference.infer_shapes(onnx.load(source))
    assert (model.ir_version, model.opset_import[0].version) == (7, 12)
    kinds = {one.data_type for one in model.graph.initializer}
    assert onnx.TensorProto.DOUBLE not in kinds | {
        one.type.tensor_type.elem_type for one in model.graph.value_info
    }
    assert tract.onnx().load(str(source)).into_model().into_runnable()

    status, printed = command(export, source, "format=c", "out=c")
    assert status == 0 and "gives the ONNX file's actions" in printed, printed
    run("cc", *STRICT, "-O2", "-c", "c/controller.c")
    assert not re.search(r" [bBdDC] ", run("nm", "controller.o"))  # no global that changes


def test_a_file_with_doubles_keeps_its_range_test_as_c(command):
    old = ROOT / "tests/released/format-1-range-300/controller.onnx"
    assert command(export, old, "format=c", "out=c")[0] == 0
    at_the_edge = np.float32(
        [[300, 58, 58, 0, 0, 0, 10, 60, 0, 0], [299, 58, 58, 0, 0, 0, 10, 60, 0, 0]]
    )
    found = open_c(Path("c"), "controller").decide(at_the_edge)
    np.testing.assert_allclose(found.action, Controller(old)(at_the_edge), atol=2e-3)
    assert found.extras["guard_active"].tolist() == [[1], [0]]


def test_evaluate_judges_the_c_and_the_fmu(
    exported, shipped_with_memory, stepwise_run, command, refusal, tmp_path
):
    few = f"data.test={write_drive(tmp_path / 'drive.csv', 30)}", "checks=[]", "out=out"
    assert (
        command(evaluate, exported, exported / "acc.fmu", shipped_with_memory, "acc", *few)[0] == 0
    )
    *ours, _ = (one["sum"] for one in summary(RunFolder(tmp_path / "out"))["test"].values())
    assert ours == pytest.approx([ours[0]] * 3, rel=1e-4)

    assert command(export, stepwise_run.path, "format=c", "out=team")[0] == 0
    assert command(evaluate, "team", "out=out")[0] == 0
    found = json.loads(Path("out/metrics.json").read_text())["test"]["team"]["followers"]
    assert found == pytest.approx(
        summary(stepwise_run)["test"]["controller"]["followers"], rel=1e-4
    )
    source = Path("team/controller_2.c")
    source.write_text(source.read_text().replace("outputs[0] = ", "outputs[0] = 1 + "))
    assert "fails its self-test" in refusal(evaluate, "team")


def test_mistakes_and_a_missing_compiler(shipped, command, refusal, monkeypatch):
    Path("controller.c").write_text("/* mine */")
    assert "would be lost" in refusal(export, shipped, "format=c", "out=.")
    assert "no C name" in refusal(export, shipped, "format=c", "name=my-car")
    assert "End it in .fmu" in refusal(export, shipped, "format=fmu", "out=a.zip")
    Path("cut.fmu").write_bytes(b"PK")
    assert "damaged" in refusal(evaluate, "cut.fmu")
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert "no C compiler here" in command(export, shipped, "format=c", "out=c")[1]
    assert "only sources" in command(export, shipped, "out=a.fmu")[1]
    assert "no C compiler" in refusal(evaluate, "c") and "no binary" in refusal(evaluate, "a.fmu")


def test_the_manuals_c_compiles(exported, tmp_path):
    (code,) = re.findall(
        "```c\n(.*?)```", (ROOT / "docs/embedded.md").read_text("utf-8"), re.DOTALL
    )
    (tmp_path / "mine.c").write_text(code + "int main(void) { return engage(); }\n")
    run("cc", *STRICT, f"-I{exported}", "mine.c", exported / "controller.c", "-lm", cwd=tmp_path)
    run(tmp_path / "a.out")
