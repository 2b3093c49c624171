import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import tritonclient.http as triton

from cacc import evaluate
from cacc.config.schema import DataSettings, RoadSettings
from cacc.env.problem import Problem
from cacc.evaluation.baselines import Baselines
from cacc.evaluation.policies import team_of
from cacc.evaluation.rollout import rollout
from cacc.sim.radio_settings import RadioSettings
from cacc.support.errors import UserError
from cacc.tasks.highway.checks import stability
from cacc.tasks.highway.checks.drive import drive, played
from cacc.tasks.highway.checks.episodes import costs
from cacc.tasks.highway.checks.leaders import FirstLeaders, behind
from cacc.tasks.highway.checks.suite import is_feasible, run_suite
from cacc.tasks.highway.scenarios.manoeuvres import SUITE, Event, Manoeuvre, read_manoeuvres
from cacc.tasks.highway.scenarios.scenario import Scenario, speeds_from
from cacc_serve import ContractError, Controller, InputError
from cacc_serve.client import UdpClient
from cacc_serve.vehicle import Vehicle
from helpers import TINY, ask, fit, serving, summary, write_drive
from tasks.highway.cars import CLEAN, constant, highway, ploeg

pytestmark = pytest.mark.slow

TOO_CLOSE = [6.0, 25, 25, 0, 0, 0, 0.1, 30, 0, 0]


@pytest.fixture(scope="module")
def learned(shipped):
    controller = Controller(shipped)
    return lambda task: team_of([controller], task)


def test_the_measured_string_gain_is_the_transfer_functions():
    measured = stability.string_gains(highway(**CLEAN), lambda task: task.baselines()["acc"]())
    for hz in (0.01, 0.2, 0.5, 1.0):
        z = np.exp(2j * np.pi * hz * 0.1)
        speed = z**-2 * 0.25 / (z - 0.75) * 0.1 / (z - 1)  # from the command
        gap = 0.05 * (z + 1) / (z - 1)  # from the difference in speed
        wanted = speed * (0.23 * gap + 0.07) / (1 + speed * (0.23 * gap + 0.07 + 0.23))
        assert measured[hz] == pytest.approx(abs(wanted), rel=0.03), hz
    assert max(measured.values()) > 1.2


@pytest.mark.parametrize(("latency_s", "stable"), [(0.1, True), (0.6, False)])
def test_ploeg_is_string_stable_only_with_a_quick_radio(latency_s, stable):
    link = RadioSettings(latency_s, loss=0, outage_every_s=None)
    assert (max(stability.string_gains(highway(radio=link), ploeg).values()) < 1.005) == stable


def test_the_shipped_controller_passes_every_manoeuvre(learned):
    outcomes = run_suite(highway(), learned, read_manoeuvres(SUITE))
    assert {outcome.verdict for outcome in outcomes.values()} == {"passed"}
    assert outcomes["platoon emergency stop, radio dead"].drive.guarded.any()
    cut_out = outcomes["cut-out"].drive["gap"][:, 0]
    assert cut_out.diff().max() == pytest.approx(63.3, abs=0.5)


def test_a_manoeuvre_that_full_braking_cannot_pass_is_infeasible_and_not_failed():
    rows = {
        "wall": Manoeuvre(30, lead_speed_mps=0, gap_m=70, duration_s=8),
        "car": Manoeuvre(30, lead_speed_mps=0, gap_m=80, duration_s=8),
        "stuck": Manoeuvre(0, free_road=True, ends_at_mps=5, duration_s=8),
    }
    outcomes = run_suite(highway(), constant(0.0), rows)
    found = [(outcome.verdict, outcome.failed) for outcome in outcomes.values()]
    assert found == [("infeasible", False), ("crashed", True), ("wrong speed", True)]
    cut_in = Manoeuvre(30, free_road=True, duration_s=12, events=[Event(3, speed_mps=10, gap_m=20)])
    assert not is_feasible(highway(), cut_in)


def test_losing_the_radio_changes_the_command_gently(shipped):
    ages = np.arange(1, 101) / 10
    rows = [[23, 20, 20, 0, -1, -1, age, 30, 0, 0] for age in ages]
    commands = Controller(shipped)(rows)[:, 0]
    assert commands[0] < -0.1 and np.abs(np.diff(commands)).max() < 0.1
    assert commands[-1] == pytest.approx(
        Controller(shipped)([23, 20, 20, 0, 0, 0, 10, 30, 0, 0])[0]
    )


def test_the_files_guard_and_its_second_output(shipped, learned):
    task = highway()
    stop = Scenario(
        speeds_from(30, [0] * 10 + [-8] * 100, task.settings), announced=False, loss=1.0
    )
    (found,) = drive(task, learned, [stop], 1)
    action, _, extras = Controller(shipped).decide(found.episodes.observation[0, :, 0].numpy())
    assert action.min() == -8 and 0 < extras["guard_active"].mean() < 1
    assert np.array_equal(extras["guard_active"] == 1, found.guarded.numpy())


def test_the_vehicle_helper_rebuilds_the_tasks_observations(shipped, learned):
    task = highway(followers=2)
    episodes, vehicle = rollout(task, learned(task)), Vehicle(Controller(shipped))
    for seen, action in zip(
        episodes.observation[0, :, 1].tolist(), episodes.action[0, :, 1, 0], strict=True
    ):
        gap, speed, lead_speed, accel, lead_accel, lead_command, age_s, set_speed = seen[:8]
        if age_s < 0.15:
            vehicle.receive(lead_accel, lead_command, age_s)
        command = vehicle.step(
            gap=gap, speed=speed, lead_speed=lead_speed, accel=accel, set_speed=set_speed
        )
        assert command.accel == pytest.approx(float(action), abs=1e-4)
    assert vehicle.step(gap=None, speed=10, lead_speed=None, accel=0, set_speed=20).accel > 0
    with pytest.raises(InputError):
        vehicle.step(gap=20, speed=10, lead_speed=None, accel=0, set_speed=20)


def test_the_vehicle_helper_refuses_another_task(run):
    with pytest.raises(ContractError, match="highway"):
        Vehicle(Controller(run.controller))


def test_every_transport_says_when_the_guard_acted(shipped):
    with serving(shipped) as service, UdpClient(service.udp_port, deadline_s=5) as client:
        assert client.decide(TOO_CLOSE) == ((-8.0,), False, (1.0,))
        named = dict(zip(Controller(shipped).names, TOO_CLOSE, strict=True))
        assert ask(service, "/models/highway", named)[1]["guard_active"] == 1
        tensor = triton.InferInput("observation", [1, 10], "FP32")
        with triton.InferenceServerClient(f"127.0.0.1:{service.port}") as http:
            result = http.infer("highway", [tensor.set_data_from_numpy(np.float32([TOO_CLOSE]))])
    assert (result.as_numpy("action"), result.as_numpy("guard_active")) == (-8, 1)


def test_evaluate_gives_verdicts_and_gates_on_them(shipped, command, tmp_path):
    write_drive(tmp_path / "drive.csv", 70)
    (tmp_path / "mine.yaml").write_text(
        '"</script> my stop": {speed_mps: 10, events: [{at_s: 1, accel: -4}]}'
    )
    arguments = shipped, "acc", "data.test=drive.csv", "out=out"
    status, printed = command(
        evaluate, *arguments, "checks=[recordings,manoeuvres,string,map]", "manoeuvres=mine.yaml"
    )
    ours, acc = json.loads(Path("out/metrics.json").read_text())["road"].values()
    assert status == 0 and ours["passed"] and not acc["passed"], printed
    assert ours["manoeuvres"]["</script> my stop"]["verdict"] == "passed"
    assert {cell["crashed"] for cell in ours["map"]} == {True, False}
    page = Path("out/report.html").read_text()
    early, present, silent = (one["cost"] for one in ours["first_leaders"].values())
    assert early == ours["cost"]["total"] < present < silent
    theirs = [one["cost"] for one in acc["first_leaders"].values()]
    assert theirs == pytest.approx([theirs[0]] * 3)  # it meets the same noise, and has no radio
    assert f"has no radio, it is {1 - silent / theirs[2]:.1%} lower than that of acc." in printed
    assert page.count("</script>") == 1 and "Time-space diagram" in page and "<canvas" in page

    status, printed = command(evaluate, *arguments, "checks=[]", "limits.rms_gap_error_m=0.001")
    assert status == 1 and printed.endswith("failed: RMS spacing error (m).\n")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("{speed: 10}", "line 2: Unknown key speed. Did you mean speed_mps?"),
        ("{gap_m: 10}", "line 2: .* no speed_mps"),
        ("{speed_mps: 1, events: [{at_s: 99, accel: 1}]}", "line 2: .* past the end"),
        ("{speed_mps: 1, events: [{speed_mps: 1}]}", "line 2: .* gap_m or further_m"),
        ("{speed_mps: 1, events: 3}", "line 2: events takes a list"),
        ("fast", "line 2: write a row as"),
    ],
)
def test_a_faulty_row_is_refused_with_its_line(tmp_path, row, message):
    (tmp_path / "mine.yaml").write_text(f"# mine\nstop: {row}\n")
    with pytest.raises(UserError, match=message):
        read_manoeuvres(tmp_path / "mine.yaml")


def test_fit_exports_a_guarded_controller_for_a_users_own_vehicle(tmp_path):
    own = "task.vehicle.delay_s=0.3", "task.vehicle.max_brake=6", "replay.capacity=4000"
    folder = fit(tmp_path / "run", "highway/td3", *TINY, *own, "train.updates_per_step=0.02")
    assert list(summary(folder)["test"]) == ["controller", "tuned:ploeg"]
    action, _, extras = Controller(folder.controller).decide([*TOO_CLOSE, 0])
    assert (action, extras["guard_active"]) == (-6, 1)
    assert torch.isfinite(torch.tensor(summary(folder)["test"]["controller"]["sum"]))


def test_the_released_evidence_gives_its_checks_and_its_advice():
    from cacc.tasks.highway.checks.evidence import gather

    from cacc.tasks.highway.checks.advice import failures

    task, blind = highway(), constant(0.0)
    test = drive(task, blind, [Scenario(np.full(20, 10.0))], 1)
    rows = {"car": Manoeuvre(30, lead_speed_mps=0, gap_m=80, duration_s=4)}
    evidence = gather(task, blind, test, [], rows, ["manoeuvres"])
    evidence.gains = {0.1: 1.5}
    *_, manoeuvres, gain = evidence.checks(RoadSettings())
    assert (manoeuvres, gain) == (("Failed manoeuvres", 1, 0), ("String gain", 1.5, 1.02))
    assert [one.check for one in failures(evidence, RoadSettings())] == ["String gain", "car"]


def test_a_baseline_is_tuned_again_behind_each_leader_and_crashes_there_count(tmp_path):
    write_drive(tmp_path / "drive.csv", 70)
    data = DataSettings(train=str(tmp_path / "drive.csv"))
    problem = Problem(replace(highway(followers=1).settings, horizon=40), data)
    task = problem.test()
    baselines, check = Baselines(task, problem.validation), FirstLeaders(task, RoadSettings())
    team = baselines.named("tuned:ploeg")
    check.drive_beside({"": played(task, team)}, {"": team})
    found = check.results[""]
    assert len({tuple(gains.values()) for gains in baselines.gains.values()}) == 3
    for leader, drives in found.items():
        assert costs(drives)["total"] <= costs(played(behind(leader, task), team))["total"]
    assert check.criteria(found)[0].passed
    found["has no radio"] = drive(task, constant(2.0), [Scenario(np.zeros(60))], 1)
    assert [one.check for one in check.failures(found)] == [
        "Crashes behind the other first leaders"
    ]
