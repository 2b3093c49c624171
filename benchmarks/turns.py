"""Processes that take short turns on one core, so that a drifting machine slows them all alike."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

from common import ONE_THREAD

YOUR_TURN = "your turn\n"


class Stopwatch:
    """A child's clock, which stands still while the others have their turns."""

    def __init__(self, work_per_turn: int) -> None:
        self.seconds: dict[int, float] = {}  # by the work done
        self._work_per_turn = work_per_turn
        self._spent_s = 0.0

    def start(self) -> None:
        self.started_at = time.time()
        if hasattr(os, "sched_setaffinity"):  # a virtual machine's cores differ, too
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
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
    children = []
    for command in commands:  # one at a time, so that each starts on a quiet machine
        children.append(_Child(command))
        children[-1].listen()
    while running := [child for child in children if child.result is None]:
        for child in running:
            print(file=child.process.stdin, flush=True)
            child.listen()
    return [child.result for child in children]


class _Child:
    def __init__(self, command: Sequence[object]) -> None:
        self.result: Any = None
        self._words = [sys.executable, *map(str, command)]
        self._launched_at = time.time()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(self._words, env=os.environ | ONE_THREAD, **pipes)

    def listen(self) -> None:
        """Wait for the end of its turn, or of its work."""
        printed = []
        for line in self.process.stdout:
            if line == YOUR_TURN:
                return
            printed.append(line)
        _, status, usage = os.wait4(self.process.pid, 0)
        self.process.returncode = os.waitstatus_to_exitcode(status)
        if self.process.returncode:
            sys.exit(f"{''.join(printed)}\nFailed: {' '.join(self._words)}")
        found = json.loads(printed[-1])
        start_s = found["started_at"] - self._launched_at
        self.result = found | {"start_s": start_s, "peak_mb": usage.ru_maxrss / 1024}
