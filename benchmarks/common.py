"""What the benchmarks share: measured child processes, and tables written into the docs."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

DOCS = Path(__file__).parents[1] / "docs"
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


def publish(name: str, table: str) -> None:
    """Print a table, and put it between its markers in the docs."""
    print(f"\n{table}")
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.rglob("*.md"):
        if pattern.search(text := page.read_text("utf-8")):
            page.write_text(pattern.sub(lambda at: f"{at[1]}{table}\n{at[2]}", text), "utf-8")
            return
    sys.exit(f"No page of the docs has a marker for {name}.")
