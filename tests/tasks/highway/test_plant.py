"""The user's own vehicle as an FMU, through the real FMPy."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cacc
from cacc import evaluate
from cacc.config.registry import name_of
from cacc.config.schema import FmuSignals
from cacc.evaluation.policies import team_of
from cacc.evaluation.vehicle_fmu import VehicleFmu
from cacc.examples import truck
from cacc.support.errors import UserError
from cacc.tasks.highway.checks.drive import drive
from cacc.tasks.highway.checks.plant import OnPlant
from cacc.tasks.highway.checks.suite import run_suite
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc_export.c.compiled import build
from cacc_serve import Controller
from helpers import needs, task_of, write_drive
from tasks.highway.cars import constant

fmpy = pytest.importorskip("fmpy", reason="needs the extra `embedded`")
pytestmark = [pytest.mark.slow, needs("cc")]

# A car with a lag of 0.3 s, in FMI 3 and feet. It keeps its state in globals, as exporters may.
GLOBAL_CAR = """
#include <stddef.h>
static double x[3];
void *fmi3InstantiateCoSimulation(void) { x[0] = x[1] = x[2] = 0; return x; }
int fmi3SetFloat64(void *_, unsigned *at, size_t n, double *to) { x[*at] = *to; return 0; }
int fmi3GetFloat64(void *_, unsigned *at, size_t n, double *to) { *to = x[*at]; return 0; }
int fmi3DoStep(void *_, double now, double step) {
  x[1] += x[2] * step; x[2] += (x[0] - x[2]) * step / 0.3;
  if (x[1] < 0) x[1] = 0;
  return 0;
}
"""
DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="car" instantiationToken="a">
<CoSimulation modelIdentifier="car" canBeInstantiatedOnlyOncePerProcess="true"/>
<ModelVariables>
<Float64 name="In1" valueReference="0" causality="input" start="0"/>
<Float64 name="Out1" valueReference="1" causality="output"/>
</ModelVariables><ModelStructure/></fmiModelDescription>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("truck")
    assert truck.main([f"out={out}"]) == 0
    return out


def changed(folder, old, new):
    with zipfile.ZipFile(folder / "truck.fmu") as given, zipfile.ZipFile("mine.fmu", "w") as out:
        for name in given.namelist():
            content = given.read(name)
            out.writestr(name, content.replace(old, new) if name.endswith(".xml") else content)
    return Path("mine.fmu")


def test_the_example_is_valid_and_steps_as_fmpy_simulates_it(folder):
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(folder / "truck.fmu")) == []
    inputs = {"accel_request": 0.8, "grade": 1.0}
    theirs = fmpy.simulate_fmu(
        str(folder / "truck.fmu"), stop_time=40, output_interval=0.1, start_values=inputs
    )
    with VehicleFmu(folder / "truck.fmu", FmuSignals()).vehicle(0.1) as ours:
        for _ in range(400):
            ours.step(0.8, 0.01)
    assert ours.speed == pytest.approx(theirs["speed"][-1] / 3.6)
    shifts = np.flatnonzero(np.diff(theirs["gear"]))
    assert len(shifts) >= 3 and np.all(theirs["accel"][shifts + 5] < theirs["accel"][shifts] / 2)


def test_identify_finds_the_examples_dead_time_and_lag(folder):
    found = cacc.identify_vehicle(folder / "drive.csv", {"preset": "vehicles/truck"})
    assert found.estimate.response[:2] == pytest.approx((0.2, 0.3), abs=0.05)


def test_a_coasting_truck_slows_by_its_drag_its_tyres_and_the_hill(folder):
    task = task_of("highway", memory=True, road={"max_grade": 0.02}, vehicle={"max_speed": 25})
    plant = OnPlant.like(task, VehicleFmu(folder / "truck.fmu", FmuSignals()))
    scripts = [Scenario(np.full(41, 18.0), grade=grade) for grade in (0.02, -0.02)]
    for one, grade in zip(drive(plant, constant(0.0), scripts, 1), (0.02, -0.02), strict=True):
        speed = float(one["speed"][-1])
        assert float(one["speed"][0]) == pytest.approx(18, abs=0.15)
        wanted = -3.6 * speed**2 / 32000 - 9.81 * (0.006 + grade)
        assert float(one["accel"][-1]) == pytest.approx(wanted, abs=0.002)


def test_evaluate_drives_an_fmi_3_unit_that_keeps_its_state_in_globals(
    shipped_with_memory, command, tmp_path
):
    car_in_fmi_3()
    write_drive(tmp_path / "drive.csv")
    keys = "fmu.command=In1", "fmu.speed=Out1", "fmu.command_unit=ft/s2", "fmu.speed_unit=ft/s"
    status, printed = command(
        evaluate,
        *(shipped_with_memory, "acc", "plant=car.fmu", *keys),
        *("data.test=drive.csv", "checks=[recordings]", "out=out"),
    )
    assert status == 0 and "Behind whole recordings, on car.fmu" in printed, printed
    ours, _ = json.loads(Path("out/metrics.json").read_text())["road"].values()
    assert 0 < ours["recordings"]["rms_gap_error_m"] < 1 and "road is level" in printed


class Costly(Highway):
    def gap_errors(self, true):
        return super().gap_errors(true) + 100


def test_a_subclass_keeps_its_overrides_on_a_plant_and_other_tasks_refuse_one(folder, command):
    write_drive(Path("drive.csv"), 30)
    plant = f"plant={folder / 'truck.fmu'}"
    own = f"task.name={name_of(Costly)}", "task.vehicle.max_speed=20", "data.test=drive.csv"
    printed = command(evaluate, "acc", plant, *own, "checks=[recordings]", "out=out")[1]
    assert "Behind whole recordings, on truck.fmu" in printed, printed
    found = json.loads(Path("out/metrics.json").read_text())["road"]["acc"]
    assert found["recordings"]["rms_gap_error_m"] > 90
    status, printed = command(evaluate, "acc", plant, "task.name=traction")
    assert status == 2 and "traction cannot drive an FMU" in printed


def test_manoeuvres_are_judged_by_what_the_unit_can_do(shipped, folder):
    """The truck brakes at 6 m/s², where the car that the controller knows has 8."""
    task, controller = task_of("highway"), Controller(shipped)
    rows = {
        "wall": Manoeuvre(20, lead_speed_mps=0, gap_m=38, duration_s=6),
        "pull away": Manoeuvre(15, free_road=True, set_speed_mps=25, ends_at_mps=25, duration_s=12),
    }
    plant = OnPlant.like(task, VehicleFmu(folder / "truck.fmu", FmuSignals()))
    for car, wanted in ((task, ["passed"] * 2), (plant, ["infeasible", "wrong speed"])):
        found = run_suite(car, lambda one: team_of([controller], one), rows)
        assert [one.verdict for one in found.values()] == wanted


@pytest.mark.parametrize(
    ("old", "new", "keys", "message"),
    [
        (b'Real unit="km/h"', b"Real", {}, "no unit for speed. Set fmu.speed_unit"),
        (b'Real unit="km/h"', b'Real unit="rpm"', {}, "speed is in rpm"),
        (b"", b"", {"speed_unit": "mph"}, "in km/h. Remove fmu.speed_unit"),
        (b'Real unit="km/h"', b"Real", {"speed_unit": "m/s"}, "Check (the )?fmu"),
        (b'Real unit="km/h"', b"Real", {"speed_unit": "mph"}, "Check fmu.accel, fmu.speed"),
        (b'"accel_request"', b'"In1"', {}, r"which input is the command \(In1, grade\)"),
        (b"", b"", {"command": "accel_req"}, "Did you mean accel_request"),
        (b"<CoSimulation", b"<ModelExchange", {}, "co-simulation"),
        (b'modelIdentifier="truck"', b'modelIdentifier="other"', {}, "has no binary"),
        (b"<ModelVariables>", b"<", {}, "cannot be read as an FMU"),
    ],
)
def test_a_wrong_signal_or_unit_is_refused(folder, command, old, new, keys, message):
    with pytest.raises(UserError, match=message):
        OnPlant.like(task_of("highway"), VehicleFmu(changed(folder, old, new), FmuSignals(**keys)))


def car_in_fmi_3(old="", new="", does=""):
    """`does` is C that runs first in each step."""
    from fmpy.fmi3 import FMU3Slave

    idle = [one for one in dir(FMU3Slave) if one[:4] == "fmi3" and f"{one}(" not in GLOBAL_CAR]
    source = GLOBAL_CAR + "".join(f"int {one}(void) {{ return 0; }}\n" for one in idle)
    source = source.replace("step) {", f"step, char _f, char *e, char *ends, char *early) {{{does}")
    with zipfile.ZipFile("car.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION.replace(old, new))
        library = f"binaries/{fmpy.platform_tuple}/car{fmpy.sharedLibraryExtension}"
        archive.writestr(library, build({"car.c": source}))
    return Path("car.fmu")


@pytest.mark.parametrize(
    ("old", "new", "does", "message"),
    [
        ("", "", "*ends = now > 20;", r"after 20.1 s \(it asks to end"),
        ("", "", "*early = now > 3;", "discarded a step"),
        ("", "", "if (now > 3) return 2;", "discarded a step"),
        ("", "", "if ((int)(now * 10 + 0.5) % 2) return 0; step *= 2;", "stands still"),
        ('"car" can', '"car" fixedInternalStepSize="0.03" can', "", "fixed step of 0.03 s"),
        ('"car" can', '"car" needsExecutionTool="true" can', "", "needs the tool that made it"),
        ('"output"/>', '"output"><Dimension start="4"/></Float64>', "", "Out1 is an array"),
    ],
)
def test_a_unit_that_would_give_a_wrong_verdict_is_refused(command, old, new, does, message):
    keys = FmuSignals("In1", "Out1", command_unit="m/s2", speed_unit="m/s")
    with pytest.raises(UserError, match=message):
        OnPlant.like(task_of("highway"), VehicleFmu(car_in_fmi_3(old, new, does), keys))


def test_a_unit_with_a_fixed_step_is_stepped_by_it(command):
    declared = '<DefaultExperiment stepSize="0.02"/><ModelVariables>'
    path = car_in_fmi_3("<ModelVariables>", declared, "step = 0.02;")
    keys = FmuSignals("In1", "Out1", command_unit="m/s2", speed_unit="m/s")
    with VehicleFmu(path, keys).vehicle(0.1) as car:
        for _ in range(100):
            car.step(1.0, 0.0)
    assert car.speed == pytest.approx(10 - 0.3, abs=0.01)


@pytest.mark.parametrize(
    ("unit", "base", "wanted"),
    [
        ("km.h-1", "", 1 / 3.6),
        ("m*s^-1", "", 1),
        ("m s⁻¹", "<BaseUnit/>", 1),
        ("km/min", "", 1000 / 60),
        ("pace", '<BaseUnit m="1" s="-1" factor="16.67"/>', 16.67),
        ("m.s-2", "", "not one of"),
        ("omega", '<BaseUnit rad="1" s="-1"/>', "not one of"),
        ("km/h", '<BaseUnit m="1" s="-1"/>', "its BaseUnit defines that as another"),
    ],
)
def test_a_unit_is_known_by_its_spelling_or_its_definition(command, unit, base, wanted):
    units = f'<UnitDefinitions><Unit name="{unit}">{base}</Unit></UnitDefinitions>'
    variables = DESCRIPTION[DESCRIPTION.index("<ModelVariables>") :]
    own = variables.replace('"output"', f'"output" unit="{unit}"')
    path = car_in_fmi_3(variables, units + own.replace('"input"', '"input" unit="m.s-2"'))
    if isinstance(wanted, str):
        with pytest.raises(UserError, match=wanted):
            VehicleFmu(path, FmuSignals("In1", "Out1"))
    else:
        ports = VehicleFmu(path, FmuSignals("In1", "Out1")).ports
        assert (ports["command"].factor, ports["speed"].factor) == (1, pytest.approx(wanted))
