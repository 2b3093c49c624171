"""The guard alone as a file, and a user's law under it."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from cacc import evaluate, export
from cacc.config.run_folder import RunFolder
from cacc.examples import law as example
from cacc.support.errors import UserError
from cacc.tasks.highway import own_law
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.search.evolution import search
from cacc_export.c.folder import open_c
from cacc_serve import Controller, InputError
from cacc_serve.client import UdpClient
from cacc_serve.vehicle import Vehicle
from helpers import needs, serving, summary, write_drive
from tasks.highway import road

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
IN_C = f"{Path(example.__file__).with_suffix('.c')}:follow"
PAGE = (ROOT / "docs/own-law.md").read_text("utf-8")


@pytest.fixture(scope="module")
def guards(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guards")
    for vehicle in ("car", "truck-fleet"):
        assert (
            export.main([f"vehicles/{vehicle}", "part=guard", f"out={folder / vehicle}.onnx"]) == 0
        )
    assert export.main([str(folder / "car.onnx"), "format=c", f"out={folder / 'guard'}"]) == 0
    return folder


def car():
    return Highway(road.settings_of("car"), 1, scripts=[Scenario(np.zeros(11))])


def test_the_file_has_the_signals_of_the_design_and_carries_its_proof(guards):
    contract = Controller(guards / "car.onnx").contract
    names = [[one.name for one in side] for side in (contract.observation, contract.extra_outputs)]
    assert names[0] == ["gap", "speed", "lead_speed", "accel", "last_command", "request"]
    assert names[1] == ["guard_active", "takeover", "rule", "guarantee"]
    assert 'VERDICT "PROVED 21 of the guard' in (guards / "guard/controller.h").read_text()


def test_no_guard_is_written_without_its_proof(refusal, monkeypatch):
    from cacc.safety.proof import Outcome
    from cacc.tasks.highway import guard_alone

    monkeypatch.setattr(guard_alone, "prove", lambda _: [Outcome("ageing", "", "", "refuted")])
    assert "not proved: ageing" in refusal(export, "vehicles/car", "part=guard")
    assert "no proved guard" in refusal(export, "highway/td3", "part=guard")
    assert "has no guard" in refusal(export, "platoon/td3", "part=guard")
    assert "add part=guard" in refusal(export, "vehicles/car") and not list(Path().iterdir())


@needs("cc")
@pytest.mark.parametrize("law", ["throttle", "nothing", IN_C], ids=["throttle", "nan", "example"])
def test_the_search_finds_no_crash_in_the_guards_c(law, guards, tmp_path):
    (tmp_path / "mine.py").write_text("throttle = lambda gap: 99\nnothing = lambda x: float('nan')")
    task, guard = car(), open_c(guards / "guard", "controller")
    team = own_law.team_of_a_law(law if ":" in law else f"{tmp_path}/mine.py:{law}", guard, task)
    assert search(task.settings, team[:1], 2048).least_gap_m > 1


def test_vehicle_takes_it_in_process_and_over_udp(guards):
    def commands(vehicle):
        steps = (
            vehicle.step(gap=40 - 2 * n, speed=20, lead_speed=20, accel=0, request=1)
            for n in range(10)
        )
        return [(round(one.accel, 4), one.rule, one.guarantee) for one in steps]

    wanted = commands(Vehicle(Controller(guards / "car.onnx")))
    assert wanted[0] == (1, "none", "full") and wanted[-1][0] < -3
    assert wanted[-1][1] == "stopping_distance"
    with serving(guards / "car.onnx") as service, UdpClient(service.udp_port, deadline_s=5) as udp:
        assert commands(Vehicle(udp)) == wanted
    with pytest.raises(InputError, match="your law's request"):
        Vehicle(Controller(guards / "car.onnx")).step(gap=None, speed=20, accel=0, set_speed=20)


def test_two_guards_link_and_allow_the_short_gap(guards):
    def last_command(paired):
        first, second = (Vehicle(Controller(guards / "truck-fleet.onnx")) for _ in range(2))
        if paired:
            second.pair("first", 0)
        for step in range(120):
            first.step(gap=None, speed=20, accel=0, request=0)
            if first.message:
                second.hear("first", first.message, 0)
            gap = max(45 - step / 4, 20)
            command = second.step(gap=gap, speed=20, lead_speed=20, accel=0, request=0)
        return command.accel, command.linked

    assert last_command(True) == (0, True) and last_command(False) == (pytest.approx(-5.8), False)


@needs("cc")
def test_a_law_is_a_contender_with_advice_of_its_own(command, tmp_path, default_gains):
    Path("mine.py").write_text(re.search("```python\n(.*?)```", PAGE, re.S)[1])
    laws = "law:mine.py:follow", "law:cacc.examples.law:OnHills", f"law:{IN_C}"
    few = f"data.test={write_drive(tmp_path / 'drive.csv', 30)}", "checks=[comfort]", "out=out"
    status, printed = command(evaluate, "vehicles/car", *laws, "acc", *few)
    assert status == 1 and "Change how the law" in printed
    assert not re.search("[Tt]rain (it|for|again)|task.reward|task.comfort", printed)
    assert re.search(r"FAILED \d of \d+ checks\. It failed: .* Behind a leader", printed)
    plain, with_memory, in_c, _ = (
        one["sum"] for one in summary(RunFolder(Path("out")))["test"].values()
    )
    assert with_memory == pytest.approx(in_c, rel=1e-3) and plain != pytest.approx(in_c, rel=1e-3)
    assert re.search(
        r"Written on 20.* by cacc \d.*mine.py has the SHA-256 \w{64}",
        Path("out/report.html").read_text("utf-8"),
    )


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("a.py", "def f(gap, sped): ...", "takes sped, which is no reading. Did you mean speed?"),
        ("a.py", "def f(accel): return 1 / accel", "ZeroDivisionError.* line 1"),
        ("a.py", "def f(gap): return gap, 1", "must return one number"),
        ("a.py", "def f(gap, seen=[]): seen.append(1); return len(seen)", "share a memory"),
        ("a.py", "def f(:", "Could not load the law f .*SyntaxError"),
        ("a.py", "class f: ...", "cannot be called"),
        (
            "a.c",
            "float f(const void *x, float *m) { static float n; return n++; }",
            "share a memory",
        ),
        ("a.c", "float g(void) { return 0; }", "lacks f"),
        ("a.c", "float f(", "could not compile"),
    ],
)
@needs("cc")
def test_a_faulty_law_is_refused_with_its_cause(file, text, message, tmp_path):
    (tmp_path / file).write_text(text)
    with pytest.raises(UserError, match=message):
        own_law.team_of_a_law(f"{tmp_path / file}:f", None, car())


def test_a_guard_needs_a_law_and_its_own_vehicle(guards, refusal):
    assert "needs requests" in refusal(evaluate, guards / "car.onnx")
    words = guards / "car.onnx", "law:cacc.examples.law:follow", "task.vehicle.max_brake=7"
    assert "guard of another vehicle" in refusal(evaluate, *words)


@needs("cc")
def test_the_guides_c_joins_the_law_and_the_guard(guards, tmp_path):
    (tmp_path / "main.c").write_text(
        re.search("```c\n(.*?)```", PAGE, re.S)[1]
        + """int main(void) {
            law_readings x = {.gap = 60, .speed = 20, .lead_speed = 20, .set_speed = 30};
            x.time_gap = 1.2f;
            int takeover;
            return engage() || every_period(&x, &takeover) != 1.5f || takeover;
        }"""
    )
    folders = f"-I{guards / 'guard'}", f"-I{Path(example.__file__).parent}"
    files = "main.c", guards / "guard/controller.c", IN_C.removesuffix(":follow")
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", *folders, *files, "-lm"], cwd=tmp_path, check=True
    )
    subprocess.run([tmp_path / "a.out"], check=True)


@needs("arm-none-eabi-gcc", "qemu-system-arm", "make")
def test_the_guard_fits_into_12_kb_of_a_cortex_m4f(guards, tmp_path):
    words = (
        "-C",
        ROOT / "export/examples/cortex-m4",
        f"CONTROLLER={guards / 'guard'}",
        f"BUILD={tmp_path}",
    )
    printed = subprocess.run(["make", *words], capture_output=True, text=True, check=True).stdout
    text, data = map(int, re.search(r"filename\s+(\d+)\s+(\d+)", printed).groups())
    assert text + data < 12_000
