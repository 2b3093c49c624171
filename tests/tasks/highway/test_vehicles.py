"""Vehicle files: the plant that they describe, training on it, and its checks."""

import json
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import pytest
import torch
from torchrl.envs.utils import check_env_specs

from cacc import config, evaluate, fit
from cacc.config.request import requested_settings
from cacc.config.run_folder import RunFolder
from cacc.env.problem import Problem
from cacc.evaluation.policies import team_of
from cacc.support.errors import UserError
from cacc.tasks.highway import at_rest
from cacc.tasks.highway.checks.corners import corners, fitted
from cacc.tasks.highway.checks.drive import drive
from cacc.tasks.highway.checks.suite import run_suite
from cacc.tasks.highway.scenarios.manoeuvres import MEMORY_SUITE, Manoeuvre, read_manoeuvres
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc_serve import Controller
from helpers import TINY, needs, summary
from tasks.highway import road
from tasks.highway.cars import constant

pytestmark = pytest.mark.slow

EXACT = ["task.radar.gap_noise_m=0", "task.radar.speed_noise_mps=0", "task.vehicle.accel_noise=0"]


def problem(*words):
    settings = requested_settings(words)
    return Problem(settings.task, settings.data)


@pytest.fixture(scope="module")
def car():
    return problem("vehicles/car").test()


@pytest.fixture(scope="module")
def learned(shipped_with_memory):
    controller = Controller(shipped_with_memory)
    return lambda task: team_of([controller], task)


def test_gain_hills_brakes_and_power_act_as_physics_says():
    task, far = problem("vehicles/truck", *EXACT).test(), {"gap_m": 1e5, "lag_s": 0.4}
    scripts = [Scenario(np.full(101, speed), gain=0.85, grade=0.04, **far) for speed in (2.0, 24.0)]
    slow, fast = drive(task, constant(1.0), scripts, 1)
    assert slow["accel"][-1] == pytest.approx(0.85 - 9.81 * 0.04, abs=1e-3)
    assert fast["accel"][-1] == pytest.approx(9 / fast["speed"][-1] - 9.81 * 0.04, abs=1e-3)
    for command, given in ((-5.0, -5 * 0.85), (-6.0, -6)):
        (braking,) = drive(task, constant(command), scripts[1:], 1)
        assert braking["accel"][-1] == pytest.approx(given - 9.81 * 0.04, abs=1e-3)


def test_radar_is_late_and_a_braked_car_at_rest_reads_no_acceleration():
    task = problem("vehicles/car", *EXACT, "task.radar.latency_s=0.3").test()
    (found,) = drive(task, constant(-3.0), [Scenario(np.linspace(8, 12, 81))], 1)
    seen = found.episodes.observation[0, :, 0]
    assert seen[4:, 0].equal(found["gap"][:-4, 0]) and seen[4:, 2].equal(
        found["lead_speed"][:-4, 0]
    )
    assert (seen[-1, 1], seen[-1, 3], seen[-1, 9]) == (0, 0, -3)


def test_training_varies_every_car_over_the_ranges():
    task = problem("vehicles/car").training(2000, 0)
    state = task.start()
    for key, ends in {"gain": (0.85, 1.15), "lag_s": (0.15, 0.5), "time_gap": (1.2, 2.2)}.items():
        assert (state[key].min(), state[key].max()) == pytest.approx(ends, abs=0.01)
    assert state["hill"].abs().max() == pytest.approx(0.06 * 9.81, abs=0.01)
    check_env_specs(problem("vehicles/car", "task.horizon=12").training(3, 0))


def test_steps_keep_their_meaning_in_seconds(tmp_path):
    car, truck = (
        requested_settings(["highway/td3", f"vehicles/{one}"]) for one in ("car", "truck")
    )
    assert (car.task.horizon, truck.task.horizon) == (140, 280)
    assert truck.agent.discount**2 == pytest.approx(car.agent.discount)
    spreads = [
        one.exploration.sigma**2 / (1 - (1 - one.exploration.theta) ** 2) for one in (car, truck)
    ]
    assert spreads[0] == pytest.approx(spreads[1])
    assert (1 - truck.exploration.theta) ** 2 == pytest.approx(1 - car.exploration.theta)
    assert requested_settings(["highway/gradient", "vehicles/truck"]).train.steps == 30_000_000
    assert requested_settings(["highway/td3", "task.period_s=0.05"]).agent == truck.agent
    assert requested_settings(["vehicles/truck", "task.horizon=30"]).task.horizon == 30
    (tmp_path / "saved.yaml").write_text(config.to_yaml(truck))
    assert config.load(str(tmp_path / "saved.yaml")) == truck


def test_manoeuvres_run_at_the_corners_and_fit_the_vehicle():
    s = requested_settings(["vehicles/truck"]).task
    found = {
        key: {getattr(one, key) for one in corners(s)}
        for key in ("lag_s", "gain", "grade", "time_gap_s")
    }
    assert found == {
        "lag_s": {0.4, 0.8},
        "gain": {0.85, 1.15},
        "grade": {-0.04, 0.04},
        "time_gap_s": {2.4, 3.2},
    }
    row = Manoeuvre(0, free_road=True, set_speed_mps=30, ends_at_mps=30)
    assert fitted(row, s, -0.04).ends_at_mps == 25
    assert (
        fitted(row, s, 0.04).ends_at_mps < 9 / (9.81 * 0.04)
        and fitted(row, s, 0.04).duration_s > 60
    )
    row = read_manoeuvres(MEMORY_SUITE)["a longer time gap is selected"]
    assert fitted(row, s, -0.04).duration_s < 70 and fitted(row, s, 0.04).duration_s > 85
    assert fitted(row, requested_settings(["vehicles/car"]).task, 0.06).duration_s == 60


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        (["vehicles/car", "task.standstill_m=1.2"], "At rest the guard needs"),
        (["vehicles/truck", "task.road.max_grade=0.08"], "rolls back at least"),
    ],
)
def test_what_a_vehicle_cannot_do_at_rest_is_named_with_a_remedy_that_works(words, warning):
    (said,) = at_rest.problems(requested_settings(words).task)
    remedy = re.search(r"Set (task\S+\d)", said)[1]
    assert warning in said and not at_rest.problems(requested_settings([*words, remedy]).task)


def test_the_least_rollback_is_that_of_full_throttle_on_another_simulator():
    s = requested_settings(["vehicles/truck"]).task

    def step(_, done):
        done = done or 0
        command = s.assumptions.holding_command if done < 120 else s.vehicle.max_accel
        return np.array([[command]]), *np.zeros((3, 1, 1)), done + 1

    slowest = {"lag": s.vehicle.max_lag_s, "gain": s.vehicle.min_gain, "grade": s.road.max_grade}
    place = road.drive(step, s, 9, speed=0, gap=50, rolls_back=True, **slowest).place[120:]
    assert place[0] - place.min() == pytest.approx(at_rest.least_rollback_m(s), abs=0.01)


def test_the_shipped_file_passes_every_manoeuvre_and_the_format_1_file_does_not(
    car, learned, shipped
):
    rows = car.settings.manoeuvres(None)
    assert [
        name for name, one in run_suite(car, learned, rows).items() if one.verdict != "passed"
    ] == []
    old, stop = Controller(shipped), "platoon emergency stop, radio dead"
    found = run_suite(
        car,
        lambda task: team_of([old], task),
        {
            name: rows[name]
            for name in (stop, "steady following", "at rest, radar loses the car ahead")
        },
    )
    assert [one.verdict for one in found.values()] == ["crashed", "wrong gap", "crashed"]


@pytest.mark.parametrize("name", ["ploeg", "acc", "mpc"])
def test_a_baseline_has_the_same_estimate_of_the_pull(car, name):
    hill = Scenario(np.full(601, 20.0), gain=0.85, grade=0.06)
    (found,) = drive(car, lambda task: task.baselines()[name](), [hill], 1)
    assert found.gap_error[-200:].mean().abs() < 0.1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("{speed_mps: 1, faults: [{reads: nan}]}", "no signal"),
        ("{speed_mps: 1, faults: [{signal: gapp}]}", "takes one of gap"),
        ("{speed_mps: 1, faults: [{signal: gap, reads: high}]}", "a number, nan or inf"),
        ("{speed_mps: 1, faults: gap}", "faults takes a list"),
        ("{speed_mps: 1, faults: [{signal: gap, every_s: 1}]}", "never pauses"),
    ],
)
def test_a_faulty_fault_is_refused(tmp_path, row, message):
    (tmp_path / "mine.yaml").write_text(f"mine: {row}")
    with pytest.raises(UserError, match=message):
        read_manoeuvres(tmp_path / "mine.yaml")


@pytest.fixture(scope="module")
def failed_run(tmp_path_factory):
    """TD3 on a vehicle that follows too closely, with a manoeuvre that it cannot pass."""
    folder, printed = tmp_path_factory.mktemp("failed"), StringIO()
    (folder / "mine.yaml").write_text(
        "standstill: {speed_mps: 5, duration_s: 10, ends_at_mps: 9}\n"
        "'<b>mine</b>': {speed_mps: 5, duration_s: 5}"
    )
    close = "task.time_gap_s=0.6", "task.min_time_gap_s=0.6", "task.max_time_gap_s=0.6"
    checks = "checks=[manoeuvres]", f"manoeuvres={folder / 'mine.yaml'}"
    with redirect_stdout(printed), redirect_stderr(printed):
        status = fit.main(
            [
                "highway/td3",
                "vehicles/car",
                *TINY,
                "task.horizon=20",
                *close,
                *checks,
                f"out={folder / 'run'}",
            ]
        )
    assert status == 0
    return RunFolder(folder / "run"), printed.getvalue()


def test_fit_warns_at_once_and_ends_with_a_verdict(failed_run):
    folder, printed = failed_run
    assert Controller(folder.controller).contract.format == 2
    assert (
        printed.index("least time gap")
        < printed.index("Warning: A time gap of 0.6 s")
        < printed.index("Checks")
    )
    assert "“standstill” takes the place of the shipped one" in printed
    assert "standstill: it ends at 5.0 m/s, and must end at 9.0 ± 0.5 m/s (lag" in printed
    assert "Share of steps with the guard acting: it is" in printed
    assert printed.splitlines()[-1].startswith("Verdict on controller: FAILED")
    assert "best classical controller tried, tuned:" in printed.splitlines()[-1]
    assert not summary(folder)["road"]["controller"]["passed"]


def test_evaluate_is_the_gate(failed_run, command):
    status, _ = command(evaluate, failed_run[0].path, "ploeg", "checks=[]", "out=out")
    assert status == 1
    assert not next(iter(json.loads(Path("out/metrics.json").read_text())["road"].values()))[
        "passed"
    ]


@needs("chromium")
def test_the_report_in_a_browser_at_a_phones_width(failed_run):
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    quiet += ["--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, errors = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("pageerror", errors.append)
        page.goto(failed_run[0].report.as_uri())
        verdict, headings = page.locator(".verdict"), page.locator("h2").all_inner_texts()
        assert "FAILED" in verdict.inner_text() and verdict.bounding_box()["y"] < 120
        assert headings[0] == "The vehicle" and headings[-1] == "Notes"
        assert "guard prevents a crash" in headings[1] and "what to change" in headings[2]
        colour = "one => getComputedStyle(one).backgroundColor"
        assert page.locator("td.fail").first.evaluate(colour) != page.locator("td").first.evaluate(
            colour
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.evaluate("[...document.images].every(one => one.naturalWidth > 0)")

        page.select_option("#scene", label="<b>mine</b>")
        page.wait_for_function("+document.getElementById('moment').value > 2")
        page.click("#play")
        picture = "document.getElementById('road').toDataURL()"
        paused = page.evaluate(picture)
        page.locator("#moment").fill("40")
        assert page.inner_text("#clock") == "4.1 s" and page.evaluate(picture) != paused
        assert not errors and not page.locator("b").count()


def test_no_network_keeps_it_from_its_set_speed_on_a_free_road():
    class Contrary(torch.nn.Module):
        def forward(self, seen):
            return (-5 * seen[:, :1]).clamp(-1.5, 1.5)

    settings = config.load("vehicles/car")
    task = Problem(settings.task, settings.data, test_only=True).test()
    rows = {"free": Manoeuvre(speed_mps=20, free_road=True, set_speed_mps=25, ends_at_mps=25)}
    found = run_suite(task, lambda one: [one.driver(Contrary())] * one.followers, rows)
    assert found["free"].verdict == "passed", found["free"].detail
