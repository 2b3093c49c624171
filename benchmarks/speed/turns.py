"""Processes that take short turns on one core, so that a drifting machine slows them all alike."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

from benchmarks.common import Child

YOUR_TURN = "your turn\n"


def keep_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):  # a virtual machine's cores differ, too
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


class Stopwatch:
    """A child's clock, which stands still while the others have their turns."""

    def __init__(self, work_per_turn: int) -> None:
        self.seconds: dict[int, float] = {}  # by the work done
        self._work_per_turn = work_per_turn
        self._spent_s = 0.0

    def start(self) -> None:
        self.started_at = time.time()
        keep_to_one_core()
        self._wait()

    def mark(self, work: int) -> None:
        self.seconds[work] = self._spent_s + time.perf_counter() - self._resumed_at
        if work % self._work_per_turn == 0:
            self._spent_s = self.seconds[work]
            self._wait()

    def _wait(self) -> None:
        print(YOUR_TURN, end="", flush=True)
        sys.stdin.readline()
        self._resumed_at = time.perf_counter()


def take_turns(commands: Sequence[Sequence[object]]) -> list[Any]:
    """Run Python scripts that each keep a Stopwatch, and return the JSON that each prints last."""
    children, results = [], {}

    def await_turn(child: Child) -> None:
        if not child.prints(YOUR_TURN):
            used = child.finish()
            start_s = used.last_json["started_at"] - child.began
            results[child] = used.last_json | {"start_s": start_s, "peak_mb": used.peak_mb}

    for command in commands:  # one at a time, so that each starts on a quiet machine
        children.append(Child(command, stdin=subprocess.PIPE))
        await_turn(children[-1])
    while running := [child for child in children if child not in results]:
        for child in running:
            print(file=child.process.stdin, flush=True)
            await_turn(child)
    return [results[child] for child in children]
