"""The controller's FMU, under FMPy as its master."""

import re
import struct
import subprocess
import sys
import zipfile
from ctypes import byref

import fmpy
import numpy as np
import pytest
from fmpy import fmi2
from fmpy.fmi1 import FMICallException

from cacc import export
from cacc_export.c import compilers
from cacc_export.c.fmu import export_fmu
from cacc_serve import Controller
from helpers import needs, python

pytestmark = [pytest.mark.slow, needs("cc")]

INPUTS, OUTPUTS, RESET = range(10), range(10, 14), [14]
FOLLOWING = [27.0, 20, 20, 0.1, 0, 0, 10, 30, 1.2, 0]


@pytest.fixture(scope="module")
def path(shipped_with_memory, tmp_path_factory):
    out = tmp_path_factory.mktemp("fmu") / "acc.fmu"
    export_fmu(Controller(shipped_with_memory), out, "acc")
    return out


@pytest.fixture(scope="module")
def start(path):
    description, folder = fmpy.read_model_description(path), fmpy.extract(path, path.parent / "in")

    def start(starts=()):
        unit = fmi2.FMU2Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier="acc")
        unit.logged, callbacks = [], fmi2.fmi2CallbackFunctions()
        callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(lambda *said: unit.logged.append(said[2:]))
        unit.instantiate(callbacks=callbacks)
        for references, values in starts:
            unit.setReal(references, values)
        unit.setupExperiment(startTime=0)
        unit.enterInitializationMode()
        unit.exitInitializationMode()
        unit.default_s = float(description.defaultExperiment.stepSize)
        return unit

    return start


def stepped(unit, first, last, step_s=0.1):
    for number in range(first, last):
        unit.doStep(number * step_s, step_s)
    return unit.getReal(OUTPUTS)


def least_gap_m(unit, step_s, speed, gain):
    """The slowest car on the steepest descent. As masters do, it gets the last step's command."""
    slope, lead_speed, gap = 9.81 * 0.06, speed, 3 + 1.2 * speed
    drive, delay, late = -slope, round(0.2 / step_s), round(0.1 / step_s)
    commands, echoes, least = [drive / gain] * (delay + 1), [(gap, speed)] * (late + 1), gap
    for number in range(round(12 / step_s)):
        accel = drive + slope if speed > 0 else 0
        seen = echoes[-1 - late][0], speed, echoes[-1 - late][1], accel
        unit.setReal(INPUTS, [*seen, 0, 0, 10, 40, 1.2, commands[-1]])
        unit.doStep(number * step_s, step_s)
        acting = commands[-1 - delay]
        commands.append(unit.getReal([10])[0])
        asked = -8 if acting <= -8 else max(gain * acting, -8)
        drive = asked + (drive - asked) * np.exp(-step_s / 0.5)
        speed = max(speed + step_s * (drive + slope), 0)
        lead_speed = max(lead_speed - step_s * 8 * (number * step_s > 4), 0)
        gap += step_s * (lead_speed - speed)
        echoes.append((gap, lead_speed))
        least = min(least, gap)
    return least


@pytest.mark.parametrize(("speed", "gain"), [(20, 0.85), (33, 1.15), (40, 0.85)])
def test_an_emergency_stop_at_the_default_step_keeps_the_guards_margin(start, speed, gain):
    unit = start()
    assert unit.default_s <= 0.02
    assert least_gap_m(unit, unit.default_s, speed, gain) >= 1 and not unit.logged


def test_a_long_step_gets_one_warning(start):
    stepped(unit := start(), 0, 5)
    ((status, _, text),) = unit.logged
    assert status == fmi2.fmi2Warning and b"task.vehicle.max_delay_s" in text


def test_a_reset_counts_once_however_short_or_long_its_pulse(start):
    fresh, short, long = (start([(INPUTS, FOLLOWING)]) for _ in range(3))
    first, second = stepped(fresh, 0, 1), stepped(fresh, 1, 2)
    assert first != second
    for unit, pulse in ((short, range(52, 53)), (long, range(60, 70))):
        for number in range(71):
            unit.setBoolean(RESET, [number in pulse])
            outputs = stepped(unit, number, number + 1, 0.01)
            assert number != 60 or outputs == first
        assert outputs == second


def test_unconnected_inputs_mean_a_free_road_and_outputs_take_start_values(start, path):
    starts = {one.name: one.start for one in fmpy.read_model_description(path).modelVariables}
    assert (float(starts["gap"]), float(starts["message_age"])) == (200, 10)
    unit = start([([1, 7], [20, 25]), ([10], [-1.5])])
    assert unit.getReal([10]) == [-1.5]
    command, guard, takeover, _ = stepped(unit, 0, 5)
    assert command > 0 and not guard and not takeover
    with pytest.raises(FMICallException):
        unit.setReal([10], [0])


def test_a_master_can_roll_back_and_carry_the_state_to_another_instance(start):
    unit, other = start([(INPUTS, FOLLOWING)]), start()
    stepped(unit, 0, 7)
    saved = unit.getFMUstate()
    later = stepped(unit, 7, 12)
    unit.setReal([0], [5])
    assert stepped(unit, 12, 20) != later
    unit.setFMUstate(saved)
    assert stepped(unit, 7, 12) == later
    content = unit.serializeFMUstate(saved)
    other.setFMUstate(other.deSerializeFMUstate(content))
    assert stepped(other, 7, 12) == later
    with pytest.raises(FMICallException):
        other.deSerializeFMUstate(b"x" + content[1:])
    unit.fmi2FreeFMUstate(unit.component, byref(saved))
    assert not saved


def test_export_says_which_binaries_it_wrote(shipped, command, monkeypatch, tmp_path):
    """A stand-in for ziglang writes a Mach-O header and its target."""
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert "pip install '.[cross]'" in command(export, shipped, "out=a.fmu")[1]
    monkeypatch.delitem(sys.modules, "ziglang")
    (tmp_path / "ziglang.py").write_text(
        "import sys\n"
        "target = sys.argv[sys.argv.index('-target') + 1].encode()\n"
        "open('library.out', 'wb').write(bytes([0, 0, 0, 0, target[0], *[0] * 7]) + target)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "Linux, Windows, macOS" in command(export, shipped, "out=a.fmu")[1]
    with zipfile.ZipFile("a.fmu") as archive:
        assert archive.read("binaries/win64/controller.dll").endswith(b"x86_64-windows-gnu")
        both = archive.read("binaries/darwin64/controller.dylib")
    assert struct.unpack_from(">II", both) == (0xCAFEBABE, 2)
    for at, target in enumerate(compilers.TARGETS["darwin64"]):
        kind, _, offset, size, bits = struct.unpack_from(">5I", both, 8 + 20 * at)
        assert (kind, offset % 2**bits) == (ord(target[0]), 0)
        assert both[offset + 12 : offset + size] == target.encode()


def library_of(fmu):
    with zipfile.ZipFile(fmu) as archive:
        (name,) = (one for one in archive.namelist() if one.endswith(".so"))
        return archive.extract(name, fmu.with_suffix(""))


@needs("objdump")
@pytest.mark.parametrize("zig", [False, True])
def test_the_binary_runs_on_old_machines_and_exports_only_fmi(zig, shipped, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "cc -march=native")
    if zig:
        pytest.importorskip("ziglang", reason="needs the extra `cross`")
        monkeypatch.setenv("CC", f"{sys.executable} -m ziglang cc")
    monkeypatch.setattr("cacc_export.c.fmu.TARGETS", ())
    export_fmu(Controller(shipped), tmp_path / "a.fmu")
    words = ["objdump", "-dT", library_of(tmp_path / "a.fmu")]
    text = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert not re.search(r"%[yz]mm|\tv(mul|add|fmadd)", text)
    assert all(int(minor) <= 17 for minor in re.findall(r"GLIBC_2\.(\d+)", text))
    exported = re.findall(r"(?m)^\w+ g +D[FO] +\.\w+\s.* (\w+)$", text)
    assert len(exported) == 34 and all(one.startswith("fmi2") for one in exported)


def test_two_units_that_are_loaded_globally_each_run_their_own_code(shipped_with_memory, tmp_path):
    for name, file in (
        ("car", shipped_with_memory),
        ("truck", shipped_with_memory.with_stem("truck-fleet")),
    ):
        export_fmu(Controller(file), tmp_path / f"{name}.fmu")
    program = f"""
import ctypes, pathlib
from cacc_export.c.fmu import open_fmu
from cacc_serve import Controller
ctypes.CDLL({library_of(tmp_path / "car.fmu")!r}, ctypes.RTLD_GLOBAL)
truck = Controller({str(shipped_with_memory.with_stem("truck-fleet"))!r})
print(open_fmu(pathlib.Path({str(tmp_path / "truck.fmu")!r})).check_against(truck))
"""
    assert float(python("-c", program).stdout) < 1e-3


def test_a_softplus_does_not_overflow(tmp_path):
    import torch

    import cacc
    from cacc_export.c.fmu import open_fmu

    class Soft(torch.nn.Module):
        def forward(self, seen):
            return torch.nn.functional.softplus(200 * seen[:, :1]) / 200

    cacc.export_policy(Soft(), "platoon", tmp_path / "a.onnx")
    export_fmu(Controller(tmp_path / "a.onnx"), tmp_path / "a.fmu")
    found = open_fmu(tmp_path / "a.fmu").decide([[1.5, 0, 0, 0, 0], [-1.5, 0, 0, 0, 0]])
    assert found.action[:, 0] == pytest.approx([1.5, 0])
