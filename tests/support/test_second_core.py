"""Work in a fork of this process. Each case has a fresh one, since a fork needs a single thread."""

import json
import subprocess
import sys

import pytest

from cacc.support.workers import cores
from helpers import QUIET

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(cores() < 2 or sys.platform != "linux", reason="needs two cores"),
]


def printed(code, monkeypatch, threads=2):
    monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
    head = "import os, time, threading\nfrom cacc.support.second_core import *\nus = os.getpid()\n"
    words = sys.executable, "-c", head + code
    done = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert not done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    ("threads", "first", "work", "elsewhere"),
    [
        (2, "", "os.getpid()", True),
        (2, "", "os.getpid() // (os.getpid() == us)", False),
        (1, "", "os.getpid()", False),
        (2, "threading.Timer(1, int).start()", "os.getpid()", False),
    ],
)
def test_what_a_fork_cannot_do_is_done_here(threads, first, work, elsewhere, monkeypatch):
    code = f"""{first}
with forking(), meanwhile(lambda: {work}) as result, meanwhile(lambda: time.sleep(600)):
    print(result() != us)
"""
    assert printed(code, monkeypatch, threads) == str(elsewhere)


def test_calls_share_the_cores_and_keep_their_order_even_if_a_fork_dies(monkeypatch):
    code = """
def call(n, fatal):
    time.sleep(0.05)
    return os._exit(1) if fatal and os.getpid() != us else (n, os.getpid())
for fatal in (False, True):
    with forking():
        found = in_parallel([lambda n=n: call(n, fatal) for n in range(6)], (told := []).append)
    print([n for n, _ in found] == told == [*range(6)], len({pid for _, pid in found}))
"""
    assert printed(code, monkeypatch).split() == ["True", "2", "True", "1"]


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
        "checks=[sumo,string,comfort,sensor]",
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
