"""What the benchmarks share: measured child processes, and the tables that they write."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

DOCS = Path(__file__).parents[1] / "docs"
RESULTS = Path("runs/benchmarks")  # for a benchmark with no --out
ONE_THREAD = {"OMP_NUM_THREADS": "1", "WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}


class Measured(NamedTuple):
    printed: str
    wall_s: float
    cpu_s: float
    peak_mb: float

    @property
    def last_json(self) -> Any:
        return json.loads(self.printed.splitlines()[-1])


class Child:
    """Python on one thread, in a process whose output is kept."""

    def __init__(self, arguments: Sequence[object], stdin: int | None = None) -> None:
        self.began = time.time()
        self._words = [sys.executable, *map(str, arguments)]
        self._printed: list[str] = []
        self.process = subprocess.Popen(
            self._words, stdin=stdin, stdout=subprocess.PIPE, text=True, env=os.environ | ONE_THREAD
        )

    def prints(self, awaited: str) -> bool:
        """Wait for that line, or for the end of its output."""
        for line in self.process.stdout:
            if line == awaited:
                return True
            self._printed.append(line)
        return False

    def finish(self, statuses: Sequence[int] = (0,)) -> Measured:
        printed = "".join([*self._printed, *self.process.stdout])
        _, status, usage = os.wait4(self.process.pid, 0)
        self.process.returncode = os.waitstatus_to_exitcode(status)
        if self.process.returncode not in statuses:
            sys.exit(f"{printed}\nFailed: {' '.join(self._words)}")
        cpu_s = usage.ru_utime + usage.ru_stime
        return Measured(printed, time.time() - self.began, cpu_s, usage.ru_maxrss / 1024)


def python(*arguments: object, statuses: Sequence[int] = (0,)) -> Measured:
    """Run Python on one thread, and measure the process."""
    return Child(arguments).finish(statuses)


def markdown(header: Sequence[str], rows: Sequence[Sequence[object]], labels: int = 1) -> str:
    """A table whose first `labels` columns are text."""
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in (header, rule, *rows))


def for_the_manual(name: str, out: Path = RESULTS) -> Path:
    """Where `benchmarks.publish` looks for a table or a picture."""
    (out / "manual").mkdir(parents=True, exist_ok=True)
    return out / "manual" / name


def save(name: str, table: str, out: Path = RESULTS) -> None:
    """Print a table, and keep it under the name of its marker in the manual."""
    print(f"\n{table}", flush=True)
    for_the_manual(f"{name}.md", out).write_text(table, "utf-8")
