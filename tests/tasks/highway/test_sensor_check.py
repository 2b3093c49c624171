from pathlib import Path

import numpy as np
import pytest
import torch

from cacc import config
from cacc.config.schema import RoadSettings
from cacc.evaluation.policies import team_of
from cacc.tasks.highway.checks import sensor
from cacc.tasks.highway.checks.corners import Corner
from cacc.tasks.highway.checks.drive import drive, intervals
from cacc.tasks.highway.checks.suite import run_suite
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.manoeuvres import Fault, Manoeuvre
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc_serve import Controller
from tasks.highway.cars import LEADERS, constant

WITHOUT_TRACKER = Path(__file__).parents[2] / "released" / "controller-2.onnx"
LEVEL = [Corner(0.4, 0.2, 1.0, 0.0, 1.2)]


def vehicle(name="car", *overrides):
    return Highway(config.load(f"vehicles/{name}", overrides).task, 1, LEADERS)


def braking(command, when):
    return lambda _: [lambda x, step: torch.where(when(step), command, 0.0)[:, None]]


def test_a_file_without_a_tracker_fails_each_row_for_its_own_reason():
    controller, check = Controller(WITHOUT_TRACKER), sensor.Sensor(vehicle(), RoadSettings())
    found = check.run(lambda task: team_of([controller], task))
    assert [one.verdict for one in found.rows.values()] == [
        *("crashed", "too harsh", "too slow", "wrong speed", "waits in silence", "too slow")
    ]
    assert [one[1:3] for one in check.criteria(found)] == [(6, 0), (0, 0), (0, 0.6)]
    check.task.settings.radar.log = "errors.csv"
    assert check.criteria(found)[1].limit == 9


def test_the_nominal_law_passes_with_a_camera():
    check = sensor.Sensor(vehicle("car-camera"), RoadSettings())
    found = check.run(lambda task: task.baselines()["nominal"]())
    assert [(one.check, one.finding) for one in check.failures(found)] == []


def test_a_sensor_worse_than_the_file_knows_causes_crashes_and_hard_braking():
    faults = "fault_s=1", "loss_every_s=3", "ghost_every_s=10"
    task, old = (
        vehicle("car", *(f"task.radar.{one}" for one in faults)),
        Controller(WITHOUT_TRACKER),
    )
    found, closest, _ = sensor.under_errors(task, lambda one: team_of([old], one))
    assert 0 < found.crashes < found.stops and closest.crashed
    assert found.hard_brakings > found.steady_minutes


def test_a_fault_repeats_and_lasts_at_least_a_period():
    faults = [Fault("gap", "7", 0.5, 0.2, every_s=1), Fault("gap", "7", 1, 0.001)]
    row = Manoeuvre(10, free_road=True, duration_s=3, faults=faults)
    found = run_suite(vehicle(), constant(0.0), {"": row}, cars=LEVEL)[""].drive
    gaps = found.episodes.observation[0, :, 0, 0]
    assert np.flatnonzero(gaps == 7).tolist() == [5, 6, 10, 15, 16, 25, 26]


def test_each_demand_holds_just_above_its_true_figure_and_fails_just_below():
    # From 2 s on, it brakes at 4 m/s² until it stands, after a delay and a lag of 0.6 s in all.
    free = {"speed_mps": 20, "free_road": True, "set_speed_mps": 18}
    cases = {
        "max_decel": (free, 4, "too harsh"),
        "max_speed_lost_mps": (free, 20, "too slow"),
        "max_over_set_speed_mps": (free, 2, "too fast"),
        "max_silent_wait_s": (free, 12 - 2.6 - 19.5 / 4, "waits in silence"),
        "brakes_within_s": (
            {"speed_mps": 20, "lead_speed_mps": 0, "gap_m": 130, "seen_after_s": 0.5},
            1.5,
            "too late",
        ),
    }
    rows = {
        (key, slack): Manoeuvre(**row, duration_s=12, **{key: figure + slack})
        for key, (row, figure, _) in cases.items()
        for slack in (0.15, -0.15)
    }
    found = run_suite(vehicle(), braking(-4.0, lambda step: step >= 20), rows, cars=LEVEL)
    for (key, slack), outcome in found.items():
        assert outcome.verdict == ("passed" if slack > 0 else cases[key][2]), (key, outcome.detail)


@pytest.mark.parametrize(
    "words", [["car"], ["truck"], ["limited-braking"], ["car", "task.radar.range_m=80"]]
)
def test_steady_braking_within_a_rows_limit_stops_for_its_car(words):
    s = vehicle(*words).settings
    rows = [row for row in sensor.rows_for(s).values() if row.max_decel]
    dead_s = s.radar.latency_s + s.vehicle.longest_delay_s + s.vehicle.max_lag_s
    for row in rows:
        brake = min(row.max_decel, s.vehicle.max_brake - 9.81 * s.road.max_grade)
        needed_m = row.speed_mps * dead_s + row.speed_mps**2 / (2 * brake)
        assert needed_m < min(row.gap_m, s.radar.range_m) - s.standstill_m
    assert rows[1].gap_m > s.radar.range_m
    assert words != ["car"] or [row.speed_mps for row in rows] == [25, 35]


def test_hard_commands_close_together_are_one_braking():
    steps = torch.tensor([5, 6, 12, 40])
    for command, count in ((-3.7, 2), (-3.55, 0)):
        team = braking(command, lambda step: torch.isin(step, steps))
        (found,) = drive(vehicle(), team, [Scenario(np.full(60, 20.0))], 1)
        assert sensor.hard_brakings(found) == count
    assert intervals(np.array([1, 1, 0, 1]), 0) == [slice(0, 2), slice(3, 4)]
