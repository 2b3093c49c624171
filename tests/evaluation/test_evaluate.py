import json
import os
from pathlib import Path

import pytest

from cacc import evaluate
from helpers import serving, summary, write_drive

pytestmark = pytest.mark.slow


def scores(folder="out"):
    return json.loads(Path(folder, "metrics.json").read_text())["test"]


def test_runs_files_baselines_and_hybrids_side_by_side(run, stepwise_run, command):
    names = [
        str(one) for one in (run.path, run.controller, stepwise_run.path, "lqr", f"hcfs:{run.path}")
    ]
    status, printed = command(evaluate, *names, "out=out")
    assert status == 0 and list(scores()) == names
    fitted = summary(run)["test"]
    assert scores()[names[0]]["followers"] == fitted["controller"]["followers"]
    assert scores()[names[1]] == scores()[names[0]]
    assert scores()["lqr"]["sum"] == fitted["lqr"]["sum"]
    for heading in ("Standard deviation", "Least gap error (m)", "Pulse test: peak errors"):
        assert heading in printed and heading in Path("out/report.html").read_text()


def test_baselines_alone_give_the_reference_figures(data, command):
    assert command(evaluate, "lqr", f"data.test={data}/ngsim/i80-test.mat", "out=out")[0] == 0
    lqr = scores()["lqr"]
    assert (lqr["sum"], lqr["std"]) == pytest.approx((-0.32477, 0.0728), abs=6e-5)
    peaks = lqr["probes"]["Pulse test"]["speed_error"]
    assert peaks == pytest.approx([1.30, 0.74, 0.56, 0.46], abs=0.006)


def test_numbered_files_make_one_team_and_bring_their_task(stepwise_run, command):
    first, second = stepwise_run.controllers()
    assert command(evaluate, first, second, "out=out")[0] == 0
    assert list(scores()) == [str(first), "lqr", "clairvoyant"]
    assert (
        scores()[str(first)]["followers"]
        == summary(stepwise_run)["test"]["controller"]["followers"]
    )


def test_another_plant_and_other_recordings(run, command, tmp_path):
    write_drive(tmp_path / "drive.csv", 100)
    changes = "task.followers=6", "task.lag_s=0.3", "data.test=drive.csv"
    status, printed = command(evaluate, run.path, *changes, "out=out")
    assert status == 0 and "over 23 episodes" in printed
    assert len(scores()[str(run.path)]["followers"]) == 6


def test_closed_loops_through_the_service_equal_the_one_in_process(
    stepwise_run, command, monkeypatch
):
    monkeypatch.setenv("CACC_KEY", "a key for this test only")
    with serving(*stepwise_run.controllers(), env=os.environ) as service:
        ports = {"http": service.port, "udp": service.udp_port}
        urls = [
            f"{scheme}://127.0.0.1:{port}/controller-1,controller-2"
            for scheme, port in ports.items()
        ]
        assert command(evaluate, stepwise_run.path, *urls, "out=out")[0] == 0
    local, http, udp = (scores()[str(name)] for name in (stepwise_run.path, *urls))
    assert http == local
    assert udp["followers"] == pytest.approx(local["followers"], rel=1e-6)  # rows go one by one


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name at least one"),
        (["lqq"], "Did you mean lqr?"),
        (["runs/none"], "does not exist"),
        (["hcfs"], "hcfs:RUN"),
        (["lqr", "agent.discount=1"], "Unknown key"),
        (["RUN", "out=RUN"], "whose report would be lost"),
        (["RUN", "task.period_s=0.05"], "period of 0.1 s"),
        (["http://127.0.0.1"], "HOST:PORT"),
    ],
)
def test_mistakes(run, refusal, arguments, message):
    assert message in refusal(evaluate, *(one.replace("RUN", str(run.path)) for one in arguments))


def test_a_service_that_has_gone_is_reported(run, refusal):
    with serving(run.controller) as service:
        assert "Did you mean controller?" in refusal(
            evaluate, f"http://127.0.0.1:{service.port}/control"
        )
    for url in (f"http://127.0.0.1:{service.port}", f"udp://127.0.0.1:{service.udp_port}"):
        assert "gave no answer" in refusal(evaluate, url)
