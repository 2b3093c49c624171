from pathlib import Path

import pytest
from scipy import stats

import cacc
from cacc import evaluate, fit
from cacc.config.run_folder import RunFolder
from helpers import TINY, summary

pytestmark = pytest.mark.slow


def test_seeds_train_side_by_side_go_on_and_are_grouped(command, refusal, run):
    tiny = [*TINY, "task.horizon=40", "out=many"]
    status, printed = command(fit, *tiny, "seeds=[0,7]", "workers=2")
    assert status == 0 and "95% confidence" in printed, printed
    first = RunFolder(Path("many/seed-0"))
    assert summary(first)["test"] == summary(run)["test"]

    written = first.summary.stat().st_mtime_ns
    runs = cacc.train_seeds(settings=tiny, seeds=[0, 7, 10])
    assert first.summary.stat().st_mtime_ns == written
    assert "began with agent.discount" in refusal(fit, *tiny, "seeds=2", "agent.discount=0.5")

    status, printed = command(evaluate, "many", "out=all")
    returns = [one.metrics["test"]["controller"]["sum"] for one in runs]
    low, high = stats.ttest_1samp(returns, 0).confidence_interval()
    group = summary(RunFolder(Path("all")))["seeds"]["many/seed-*"]
    assert group["runs"] == ["many/seed-0", "many/seed-7", "many/seed-10"]
    assert (group["mean"], group["interval"]) == pytest.approx(((high + low) / 2, (high - low) / 2))
    assert "over seeds" in printed and "Learning curves" in Path("all/report.html").read_text()


def test_runs_with_other_settings_or_the_same_seed_are_not_grouped():
    from cacc import config
    from cacc.evaluation.seeds import seed_groups

    words = {"a1": "seed=1", "a2": "seed=2", "copy": "seed=2", "other": "agent.discount=0.5"}
    runs = {name: config.load("platoon/td3", [one, f"out={name}"]) for name, one in words.items()}
    assert seed_groups(runs) == {"a*": ["a1", "a2"], "other": ["other"]}
    assert not seed_groups({name: runs[name] for name in ("a2", "copy", "other")})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("seeds=0", "a count from 1"),
        ("seeds=[1,a]", "a count from 1"),
        ("seeds=2 seed=1", "either seed or seeds"),
        ("seeds=2 workers=0", "above 0"),
        ("workers=2", "Add seeds"),
    ],
)
def test_mistakes(refusal, words, message):
    assert message in refusal(fit, *words.split())


def test_an_interruption_says_saved_only_of_seeds_with_a_checkpoint(command, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("cacc.training.seeds.side_by_side", interrupted)
    assert "before any seed had a checkpoint" in command(fit, "seeds=2", "workers=2", "out=many")[1]
