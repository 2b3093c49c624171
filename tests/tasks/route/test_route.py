"""The truck against the laws of energy, its routes, and what a platoon saves."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import cacc
from cacc import config, evaluate, export
from cacc.config.schema import ReadSettings
from cacc.data.route import Route, generated_routes
from cacc.data.route_files import read_routes
from cacc.evaluation.rollout import rollout
from cacc.sim.energy import slipstream
from cacc.tasks.route.env import LookAhead
from cacc_serve import Controller
from helpers import QUIET, fit

pytestmark = pytest.mark.slow

ALONG_M = np.arange(0, 6001, 20.0)
HEIGHT_M = 20 * np.sin(ALONG_M / 500)
GRADE = 0.04 * np.cos((ALONG_M + 10) / 500)
HILLS = Route("hills", np.interp(np.arange(0, 6001, 25), ALONG_M, HEIGHT_M))


def task_on(*routes, **changes):
    return LookAhead(
        config.from_dict({"task": {"name": "route", **changes}}).task, len(routes), routes
    )


def litres(table, mass_kg=40e3):
    """A Willans line over a trace of speeds and heights, with the speed that is left credited."""
    speed, step_s = table.speed_mps.to_numpy(), np.diff(table.time_s)
    moved_m, gained_j = np.diff(table.distance_m), mass_kg * np.diff(speed**2) / 2
    work_j = gained_j + mass_kg * 9.81 * (np.diff(table.height_m) + 0.0055 * moved_m)
    work_j += 0.5 * 1.19 * 5.5 * (moved_m / step_s) ** 2 * moved_m
    assert (work_j / step_s).max() < 365e3
    return (np.maximum(work_j + 22e3 * step_s, 0).sum() - gained_j.sum()) / 0.43 / 42.7e6 / 0.835


def write(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def read(path, **keys):
    (route,) = read_routes(str(path), ReadSettings(**keys), notes := [])
    return route.heights - route.heights[0], " ".join(notes)


@pytest.fixture(scope="module")
def planner(tmp_path_factory):
    small = {"train": (32, 20_000), "validation": (3, 4000), "test": (2, 3000)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cacc.tasks.route.env.GENERATED", small)
        out = tmp_path_factory.mktemp("route") / "run"
        return fit(
            out,
            "route/gradient",
            "vehicles/truck-fleet",
            *QUIET,
            "train.steps=2.5e6",
            "train.envs=64",
        )


@pytest.mark.parametrize(
    "columns",
    [
        {"distance_m": ALONG_M, "grade (%)": 100 * GRADE},
        {"Distance (km)": 7 + ALONG_M / 1000, "Slope [deg]": np.degrees(np.arctan(GRADE))},
        {"<s>": ALONG_M, "<v>": 85, "<grad>": 100 * GRADE, "<stop>": 0},
        {"distance_m": ALONG_M, "elevation_ft": 900 + HEIGHT_M / 0.3048},
        {"cycSecs": ALONG_M / 20, "cycMps": 20, "cycGrade": GRADE},
        {"time_s": ALONG_M / 10, "speed_kmh": 36, "road_grade_percent": 100 * GRADE},
        {"lat": np.degrees(ALONG_M / 6.371e6), "lon": 0.0, "altitude (m)": HEIGHT_M},
    ],
)
def test_every_kind_of_table_gives_the_same_hills(columns, tmp_path):
    heights, notes = read(write(tmp_path / "a.csv", **columns))
    assert heights == pytest.approx(HILLS.heights, abs=0.15) and "no unit" not in notes


def test_a_row_of_units_and_a_broken_cell_leave_the_hills_as_they_are(tmp_path):
    rows = [f"{at / 1000};{100 * grade}" for at, grade in zip(ALONG_M, GRADE, strict=True)]
    rows[50] = "inf;0"
    (path := tmp_path / "a.csv").write_text("\n".join(["Distance;Grade", "km;%", *rows]))
    heights, notes = read(path)
    assert heights == pytest.approx(HILLS.heights, abs=0.15) and "no unit" not in notes


def test_a_noisy_gpx_track_is_smoothed_with_a_note(tmp_path):
    noisy = HEIGHT_M + np.random.default_rng(0).normal(0, 2, len(HEIGHT_M))
    points = (
        f'<trkpt lat="{np.degrees(at / 6378137)}" lon="0"><ele>{one}</ele></trkpt>'
        for at, one in zip(ALONG_M, noisy, strict=True)
    )
    (path := tmp_path / "a.gpx").write_text(
        f'<gpx version="1.1"><trk><trkseg>{"".join(points)}</trkseg></trk></gpx>'
    )
    heights, notes = read(path)
    assert "smoothed" in notes and np.std(np.diff(heights) / 25 - HILLS.grades) < 0.008


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"distance_m": ALONG_M, "speed_mps": 20}, "no grade and no height"),
        ({"distance_m": ALONG_M, "grade_ratio": 100 * GRADE}, "data.grade_unit"),
        ({"distance_m": ALONG_M[::-1], "height_m": HEIGHT_M}, "backwards"),
        ({"distance_m": ALONG_M / 1000, "height_m": HEIGHT_M}, "unit of its distance"),
        ({"id": ALONG_M, "height_m": HEIGHT_M}, "how far along"),
    ],
)
def test_what_is_no_route_is_refused(columns, message, tmp_path):
    with pytest.raises(cacc.UserError, match=message):
        read(write(tmp_path / "a.csv", **columns))


def test_slipstream_has_the_published_figures():
    assert 1 - slipstream(np.full(2, 20.0)) == pytest.approx([0.013, 0.188, 0.251], abs=1e-3)
    assert 1 - slipstream(np.full(1, 55.0)) == pytest.approx([0, 0.111], abs=1e-3)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 99),
    asked=st.sampled_from([-1e9, 1e9, float("nan"), 0.0]),
    mass_t=st.floats(15, 44),
)
def test_no_network_leaves_the_band(seed, asked, mass_t):
    task = task_on(*generated_routes(2, 3000, seed), energy={"mass_t": mass_t})
    episodes = rollout(task, [task.deployed(lambda seen: torch.full((len(seen), 1), asked))])
    speed, command = episodes.state["speed"], episodes.action[..., 0, 0]
    short_of_power = speed - episodes.observation[..., 0, 0] < command - 1e-4
    assert speed.max() <= 25.0001 and ((speed >= 77 / 3.6 - 1e-4) | short_of_power).all()


def test_on_the_level_nothing_beats_the_set_speed_and_on_hills_nothing_beats_dp():
    for route, wanted in ((Route("level", np.zeros(100)), 0), (HILLS, None)):
        task = task_on(route)
        found = {name: rollout(task, make()) for name, make in task.baselines().items()}
        saved = {name: task.measures(one)["fuel_saved_percent"] for name, one in found.items()}
        if wanted is None:
            assert saved["hold"] < -1 and abs(saved["coast"]) < 0.1 and saved["dp"] > 1
            assert max(found, key=lambda name: found[name].returns.sum()) == "dp"
        else:
            assert [*saved.values()] == pytest.approx([0, 0, 0], abs=0.02)
            per_100_km = (
                (40e3 * 9.81 * 0.0055 + 3.2725 * 23.611**2 + 22e3 / 23.611) / 0.43 / 356.545
            )
            assert task.measures(found["coast"])["litres_per_100_km"] == pytest.approx(
                per_100_km, rel=1e-4
            )


def test_a_planner_learns_the_hills_and_its_trace_bears_that_out(planner, command):
    write("hills.csv", distance_m=ALONG_M, height_m=HEIGHT_M)
    status, printed = command(evaluate, planner.path, "data.test=hills.csv", "out=a")
    assert status == 0, printed
    found = json.loads(Path("a/metrics.json").read_text())["test"]
    ours, best = (found[name]["measures"] for name in (str(planner.path), "dp"))
    assert ours["fuel_saved_percent"] > best["fuel_saved_percent"] * 0.7 > 0
    trace = pd.read_csv("a/drive.csv")
    assert 1e5 * litres(trace) / trace.distance_m.iloc[-1] == pytest.approx(
        ours["litres_per_100_km"], rel=0.01
    )
    assert Controller(planner.controller).contract.task == "route"
    assert command(export, planner.path, "format=c", "out=c")[0] == 0


def test_a_platoon_saves_on_the_level_and_keeps_together_on_a_climb(
    planner, shipped, command, refusal
):
    trucks = shipped.with_stem("truck-fleet")

    def driven(*words, **columns):
        status, printed = command(
            evaluate, trucks, f"route={write('r.csv', **columns)}", *words, "out=a"
        )
        assert status == 0, printed
        return json.loads(Path("a/metrics.json").read_text())["route"][str(trucks)]

    level = driven(distance_m=[0, 800], grade_percent=0)
    assert (
        3
        < level["following with no link"]["fuel_saved_percent"]
        < level["linked"]["fuel_saved_percent"]
        < 8
    )
    climb = driven(
        "masses_t=[15,44]",
        f"planner={planner.path}",
        distance_m=[0, 200, 1700],
        grade_percent=[0, 4, 4],
    )
    linked = climb["linked, with the planner"]
    assert linked["linked"] > 0.99 and linked["greatest_gap_m"] < 35
    assert linked["trip_time_s"] == pytest.approx(climb["alone"]["trip_time_s"], rel=0.03)
    assert "no run of the task route" in refusal(
        evaluate, trucks, "route=r.csv", f"planner={shipped}"
    )
    assert "truck's file" in refusal(evaluate, shipped, "route=r.csv")
    assert "add route=" in refusal(evaluate, trucks, "masses_t=[20]")
