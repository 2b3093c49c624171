"""The search finds the released guard's crashes and replays them, and finds none in today's."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from cacc import config, evaluate, export
from cacc.config.run_folder import RunFolder
from cacc.env.problem import Problem
from cacc.evaluation.contenders import open_contenders
from cacc.tasks.highway.checks.suite import run_suite
from cacc.tasks.highway.guard_alone import steady_request
from cacc.tasks.highway.scenarios.manoeuvres import read_manoeuvres
from cacc.tasks.highway.scenarios.script import Reads
from cacc.tasks.highway.search import evolution
from cacc.tasks.highway.search.genes import Decoder, Kind
from helpers import summary
from tasks.highway import road

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[2] / "released"


def full_throttle(s):
    return [steady_request(s, 99.0)]


@pytest.mark.parametrize("vehicle", ["car", "car-camera"])
@pytest.mark.usefixtures("default_gains")
def test_a_released_file_crashes_in_a_saved_manoeuvre_that_its_new_export_passes(vehicle, command):
    shutil.copytree(RELEASED / f"56f2040-{vehicle}", "run")
    status, printed = command(evaluate, "run", "nominal", "checks=[search,proof]", "out=found")
    found = summary(RunFolder(Path("found")))
    assert status == 1 and "must be exported again" in printed and "crashes.yaml" in printed
    assert found["road"]["run"]["search"]["least_gap_m"] < 0.4 and found["proof"]["proved"] == 0
    ours = found["road"]["nominal"]
    assert ours["search"]["least_gap_m"] > 1 and ours["proof"]["proved"] == ours["proof"]["lemmas"]

    def replayed():
        settings = config.load("run/config.yaml")
        task = Problem(settings.task, settings.data, test_only=True).test()
        rows = read_manoeuvres(Path("found/crashes.yaml"))
        return next(iter(run_suite(task, open_contenders(["run"])["run"].team, rows).values()))

    assert replayed().verdict == "crashed"
    assert "earlier release's guard" in command(export, "run/controller.onnx", "format=c")[1]
    assert command(export, "run")[0] == 0
    assert replayed().verdict == "passed"


@pytest.mark.parametrize("vehicle", ["car-camera", "truck-fleet"])
def test_full_throttle_is_brought_to_the_margin_and_no_nearer(vehicle):
    s = road.settings_of(vehicle)
    found = evolution.search(s, full_throttle(s), 3000)
    assert s.guard.margin_m < found.least_gap_m < s.guard.margin_m + 0.7


@pytest.mark.parametrize(
    ("vehicle", "worse"),
    [
        ("car", "radar.frame_s=0.1"),
        ("car", "radar.fault_s=0.1"),
        ("car", "vehicle.speed_error_share=0.02"),
        ("car", "road.max_grade_rate=1"),
        ("car-fleet", "vehicle.max_delay_s=0.2"),
    ],
)
def test_it_finds_a_guard_that_was_built_for_a_better_vehicle(vehicle, worse):
    built, true = road.settings_of(vehicle), road.settings_of(vehicle, f"task.{worse}")
    assert evolution.search(true, full_throttle(built), 8000).crashed


def test_every_scenario_lies_inside_the_assumptions():
    s = road.settings_of("car-camera", "task.radar.frame_s=0.1", "task.link.min_time_gap_s=1.5")
    decode, islands = Decoder(s), [(kind, (0, 1)) for kind in Kind]
    genes = evolution._first(islands, decode.steps, np.random.default_rng(0))
    b, _ = decode(genes)
    faulty = np.lib.stride_tricks.sliding_window_view(b.reads != Reads.VALID, 5, 0).sum(-1)
    assert faulty.max() == 4 and not b.reads[0].any() and set(b.reads.ravel()) == set(Reads)
    assert (b.age_s.min(), b.age_s.max()) == (0, pytest.approx(0.2))
    assert (
        np.abs(b.grade).max() <= 0.06 and 0.0017 < np.abs(np.diff(b.grade, axis=0)).max() <= 0.0018
    )
    assert (
        b.lead_command.min() == -s.assumptions.lead_brake
        and b.lead_command[:, genes.kind > Kind.PARTNER].min() > -3.71
    )
    assert b.pedal.any() and b.partner.any() and 0.15 <= b.lag_s.min() < b.lag_s.max() <= 0.5


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("script: {age_s: fresh}", "age_s"),
        ("script: {lag: 0.3}", "lag_s"),
        ("script: 3", "write a row"),
        ("followers: 2, script: {}", "one follower"),
        ("script: {age_s: [0, 1e9]}", "age_s"),
        ("script: {grade: [.nan]}", "grade"),
    ],
)
def test_a_wrong_script_is_refused(row, words, refusal):
    Path("rows.yaml").write_text(f"a: {{speed_mps: 20, {row}}}")
    assert words in refusal(evaluate, RELEASED / "56f2040-car", "manoeuvres=rows.yaml")


def test_a_partner_that_brakes_harder_than_other_cars_is_covered():
    s = road.settings_of(
        "car-fleet", "task.vehicle.max_brake=8.4", "task.vehicle.hardest_brake=10.5"
    )
    assert s.assumptions.lead_brake == 10.5 > s.guard.lead_brake
    assert evolution.search(s, [steady_request(s, 99.0)], 2048).least_gap_m > s.guard.margin_m
