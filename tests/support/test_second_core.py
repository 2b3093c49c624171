"""Work in a fork of this process. Each case has a fresh one, since a fork needs a single thread."""

import json
import subprocess
import sys

import pytest

from cacc.support.workers import cores
from helpers import QUIET

pytestmark = pytest.mark.skipif(cores() < 2 or sys.platform != "linux", reason="needs two cores")


@pytest.mark.parametrize(
    ("threads", "work", "printed"),
    [
        (2, "os.getppid() == us", "True True None"),
        (2, "1 / 0", "None False None"),
        (1, "True", "None False None"),
    ],
)
def test_it_gives_the_result_or_else_none(threads, work, printed, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
    code = f"""
import os
from cacc.support.second_core import meanwhile
us = os.getpid()
with meanwhile(lambda: {work}) as core:
    first = core.result()
    core.start(os.getppid)
    second = core.result()
    core.start(lambda: "cannot be pickled")
    print(first, second == us, core.result())
with meanwhile(lambda: __import__("time").sleep(600)):
    pass
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.stdout.strip(), done.stderr) == (printed, "")


SMALLER_FIT = """
import sys
from cacc import fit
from cacc.evaluation import gains
from cacc.tasks.highway.checks import stability, string
gains.EPISODES, gains.SLOW_FACTORS, stability.REPEATS, string.LONG_FOLLOWERS = 4, (), 2, 8
sys.exit(fit.main(sys.argv[1:]))
"""


def test_a_fit_gives_the_same_figures_on_one_core_and_on_two(tmp_path, monkeypatch):
    pytest.importorskip("traci", reason="needs the extra `sumo`")
    brief = (
        "train.steps=8000",
        "task.horizon=10",
        "gradient.rollout_steps=10",
        "checks=[sumo,string]",
    )
    fits = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        words = sys.executable, "-c", SMALLER_FIT, "highway/gradient", *brief, *QUIET
        fits.append(subprocess.Popen([*words, f"out={tmp_path / threads}"]))
    assert [one.wait(300) for one in fits] == [0, 0]
    one, two = (json.loads((tmp_path / name / "metrics.json").read_text()) for name in "12")
    assert one["sumo"]["controller"]["cut_ins"] > 0 and one["road"]["controller"]["string_gain"]
    assert all(one[key] == two[key] for key in ("sumo", "road", "gains", "test"))
