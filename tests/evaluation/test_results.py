"""Named methods over seeds, as files for a paper."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import cacc
from cacc import evaluate
from cacc.evaluation.names import entries, is_labelled
from helpers import TINY

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder, brief = tmp_path_factory.mktemp("seeds"), [*TINY, "task.followers=2"]
    deaf = cacc.train_seeds(settings=[*brief, "task.topology=none"], seeds=2, out=folder / "deaf")
    wide = [*brief, "task.topology=two-predecessors", "train.steps=2000"]
    return folder, deaf, cacc.train_seeds(settings=wide, seeds=2, out=folder / "wide")


def test_methods_become_tables_tests_and_figures(seeds, command):
    folder, deaf, wide = seeds
    shutil.copytree(deaf[0].path, "copy")
    named = f"No_radio & 5%={folder}/deaf", f"tpf={folder}/wide", "No_radio & 5%=copy"
    status, printed = command(evaluate, *named, "out=out")
    assert status == 0 and "The budgets differ" in printed, printed

    table = pd.read_csv("out/results.csv", index_col="method")
    sums = [[run.metrics["test"]["controller"]["sum"] for run in runs] for runs in (deaf, wide)]
    for name, values in zip(("No_radio & 5%", "tpf"), sums, strict=True):
        low, high = stats.ttest_1samp(values, 0).confidence_interval()
        found = table.loc[name, ["runs", "sum", "sum_ci95"]].tolist()
        assert found == pytest.approx([2, (high + low) / 2, (high - low) / 2])
    assert table["sum"].tolist() == pytest.approx((table.follower_1 + table.follower_2).tolist())
    own = wide[0].metrics["test"]["lqr"]["sum"]
    assert table.loc["lqr (topology=two-predecessors)", "sum"] == pytest.approx(own)
    assert table.loc["lqr", "sum"] < own < table.loc["clairvoyant", "sum"]

    episodes = pd.read_csv("out/episodes.csv")
    assert episodes.groupby("method")["sum"].mean().to_dict() == pytest.approx(
        table["sum"].to_dict()
    )
    tests = pd.read_csv("out/differences.csv", index_col=["method", "against"])
    assert len(tests) == len(table) * (len(table) - 1) / 2
    welch = stats.ttest_ind(*sums, equal_var=False).pvalue
    assert tests.p["No_radio & 5%", "tpf"] == pytest.approx(welch)

    latex = Path("out/results.tex").read_text()
    assert r"No\_radio \& 5\% & 2 & $-" in latex and latex.count(r"\pm") == 6
    figures = {one.stem: one.read_bytes() for one in Path("out/figures").iterdir()}
    assert len(figures) == Path("out/report.html").read_text().count("<img")
    assert figures["learning-curves"].startswith(b"%PDF") and b"Type3" not in figures["pulse-test"]


def test_a_baseline_that_ignores_the_second_vehicle_has_one_row(seeds, command):
    near = cacc.train(settings=[*TINY, "task.followers=2"], out="near")
    assert command(evaluate, near.path, seeds[2][0].path, "out=out")[0] == 0
    assert pd.read_csv("out/results.csv").method.tolist()[2:] == ["lqr", "clairvoyant"]


def test_a_topology_that_is_typed_holds_for_all(seeds, refusal):
    assert "needs lead_accel" in refusal(evaluate, seeds[2][0].path, "task.topology=none")


def test_names_are_told_from_settings_and_paths(seeds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lr=1").mkdir()
    names, others = (
        ["TD3=x", "mine=lr=1", "h=hcfs:x", "LQR=lqr"],
        ["out=lr=1", "outt=x", "task.a=B"],
    )
    assert [one for one in names + others if is_labelled(one)] == names
    found = entries(["lr=1", f"H=hcfs:{seeds[0]}/deaf"])
    assert [one.name for one in found] == ["lr=1", "H/seed-0", "H/seed-1"]
