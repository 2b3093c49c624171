import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cacc import config, evaluate
from cacc.data.sensor import SensorLog
from cacc.evaluation.policies import team_of
from cacc.tasks.highway.checks import shadow
from cacc.tasks.highway.checks.drive import drive
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario, speeds_from
from cacc_serve import Controller
from helpers import write_drive
from tasks.highway.cars import LEADERS


@pytest.fixture(scope="module")
def car():
    return Highway(config.load("vehicles/car", []).task, 1, LEADERS)


def write_log(path, close_s=(10, 12)):
    """Steady following at 20 m/s, but for a while behind a much slower car at 12 m."""
    time_s = np.arange(200) / 10
    close = (time_s >= close_s[0]) & (time_s < close_s[1])
    columns = {"gap_m": np.where(close, 12, 27), "lead_speed_mps": np.where(close, 8, 20)}
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame({"time_s": time_s, "speed_mps": 20, **columns}).to_csv(path, index=False)
    return path


def test_on_the_log_of_its_own_drive_a_controller_repeats_itself(car, shipped_with_memory):
    controller = Controller(shipped_with_memory)

    def team(task):
        return team_of([controller], task)

    speeds = speeds_from(25, [0] * 30 + [-8] * 70, car.settings)
    stop = Scenario(speeds, loss=1.0, set_speed=30, grade=0.0)
    (driven,) = drive(car, team, [stop], 1)
    gap, speed, lead_speed, accel = driven.episodes.observation[0, :, 0, :4].numpy().T
    command = driven.command[:, 0].numpy()
    whole = np.arange(100) / 10, speed, gap, lead_speed, accel, command, np.full(100, 30)
    logs = [SensorLog(Path(), *(one[:steps] for one in whole)) for steps in (100, 60)]
    for found in shadow.in_open_loop(car, team, logs):
        steps = len(found.command)
        assert found.command == pytest.approx(command[:steps], abs=0.05)
        assert found.flags[:, 0].any()
        assert np.array_equal(found.flags[:, 0], driven.guarded[:steps, 0])


def test_a_missing_command_is_the_one_that_would_give_the_recorded_motion(car):
    time_s = np.arange(300) / 10
    speed = 20 + 3 * np.sin(time_s / 3)
    log = SensorLog(Path(), time_s, speed, np.full(300, np.inf), speed)
    seen = shadow.observations(car, log)[10:-15]
    assert seen[:, 3] == pytest.approx(np.cos(time_s / 3)[10:-15], abs=0.01)
    # The delay of 0.2 s and the lag of 0.4 s inverted, for the command of a period ago.
    acting = (time_s[10:-15] - 0.1 + 0.2) / 3
    assert seen[:, -1] == pytest.approx(np.cos(acting) - 0.4 / 3 * np.sin(acting), abs=0.02)
    assert set(seen[:, 0]) == {200} and set(seen[:, 7]) == {40}


def test_a_shadow_run_lists_the_spells_and_gives_no_verdict(shipped_with_memory, command):
    write_log(Path("one/<b>$x$.csv")), write_log(Path("two/<b>$x$.csv"), (0, 0))
    shutil.copy(shipped_with_memory, "car.onnx")
    status, printed = command(evaluate, "car.onnx", "shadow=[one,two]", "out=out")
    assert status == 0 and "Verdict" not in printed and "top speed of 40 m/s" in printed
    close, calm = json.loads(Path("out/metrics.json").read_text())["shadow"]["car.onnx"].values()
    assert calm["spells"] == [] and calm["guard_share"] == 0
    assert {one["what"] for one in close["spells"]} == {"guard", "takeover"}
    first = close["spells"][0]
    assert 10 <= first["time_s"] <= 10.3 and first["hardest_command"] == -8
    assert (first["speed_mps"], first["gap_m"], first["lead_speed_mps"]) == (20, 12, 8)
    page = Path("out/report.html").read_text()
    assert page.count("<img") == 2 and "<b>" not in page


def test_named_checks_run_beside_it_for_a_file_without_memory_too(shipped, command):
    log = write_log(Path("log.csv"))
    few = f"data.test={write_drive(Path('drive.csv'), 15)}", "task.followers=1", "checks=[]"
    status, printed = command(evaluate, shipped, "acc", f"shadow={log}", *few, "out=out")
    metrics = json.loads(Path("out/metrics.json").read_text())
    assert status == 0 and "PASSED" in printed and "leaves out the baselines: acc" in printed
    (spell,) = metrics["shadow"][str(shipped)]["log.csv"]["spells"]
    assert (spell["what"], spell["time_s"], spell["length_s"]) == ("guard", 10, 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["acc", "task.name=highway"], "needs a controller"),
        (["lqr", "task.name=platoon"], "has no shadow run"),
    ],
)
def test_a_shadow_run_that_cannot_be_is_refused(command, words, message):
    status, printed = command(evaluate, *words, f"shadow={write_log(Path('log.csv'))}")
    assert status and message in printed
