"""Work in a fork of this process. Each case has a fresh one, since a fork needs a single thread."""

import subprocess
import sys

import pytest

from cacc.support.workers import cores

pytestmark = pytest.mark.skipif(cores() < 2 or sys.platform != "linux", reason="needs two cores")


@pytest.mark.parametrize(
    ("threads", "work", "printed"),
    [(2, "os.getppid() == us", "True"), (2, "1 / 0", "None"), (1, "True", "None")],
)
def test_it_gives_the_result_or_else_none(threads, work, printed, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
    code = f"""
import os
from cacc.support.workers import meanwhile
us = os.getpid()
with meanwhile(lambda: {work}) as result:
    print(result())
with meanwhile(lambda: __import__("time").sleep(600)):
    pass
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.stdout.strip(), done.stderr) == (printed, "")
