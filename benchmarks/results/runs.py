"""Full training runs for the tables of results. Finished ones are kept, so a rerun goes on."""

import argparse
import json
import shutil
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.common import python

SEEDS = (0, 1, 2)
CANNOT_TELL = "The seeds cannot tell"


@dataclass(frozen=True)
class Run:
    folder: Path
    arguments: tuple[str, ...]

    def train(self) -> None:
        if (self.folder / "usage.json").exists():
            return
        if (self.folder / "checkpoints/last.ckpt").exists():
            raise SystemExit(f"{self.folder} was cut short, so its time is unknown. Remove it.")
        print("Training", self.folder.name, flush=True)
        used = python(
            "-m", "cacc.fit", *self.arguments, "train.progress=false", f"out={self.folder}"
        )
        usage = {"cpu_s": used.cpu_s, "wall_s": used.wall_s, "peak_mb": used.peak_mb}
        (self.folder / "usage.json").write_text(json.dumps(usage))

    def read(self, name: str) -> Any:
        return json.loads((self.folder / name).read_text())

    @property
    def scores(self) -> Any:
        """The test figures of its controller and of the yardsticks, by name."""
        return self.read("metrics.json")["test"]

    def measure(self, name: str) -> float:
        return self.scores["controller"]["measures"][name]

    @property
    def cpu_s(self) -> float:
        return self.read("usage.json")["cpu_s"]

    def evaluate(self, name: str, *arguments: object) -> Any:
        """The figures of `cacc.evaluate`, kept in a folder of that name."""
        if not (self.folder / name / "metrics.json").exists():
            # Status 1 is a failed check, which belongs in the table.
            python("-m", "cacc.evaluate", *arguments, f"out={self.folder / name}", statuses=(0, 1))
        return self.read(f"{name}/metrics.json")


def seeded(out: Path, name: str, *arguments: str, seeds: Sequence[int] = SEEDS) -> list[Run]:
    return [Run(out / f"{name}-seed-{seed}", (*arguments, f"seed={seed}")) for seed in seeds]


def draw(
    out: Path,
    name: str,
    methods: Mapping[str, Sequence[Run]],
    figures: Mapping[str, str],
    *more: str,
) -> Any:
    """Evaluate the methods together, and copy figures of the report to their names in the paper."""
    named = [f"{label}={run.folder}" for label, runs in methods.items() for run in runs]
    found = Run(out, ()).evaluate(name, *named, *more)
    (out / "figures").mkdir(exist_ok=True)
    for ours, theirs in figures.items():
        shutil.copy(out / name / "figures" / f"{ours}.pdf", out / "figures" / f"{theirs}.pdf")
    return found


def each(values: Iterable[float], spec: str) -> str:
    """A table's cell with a figure for each seed."""
    return ", ".join(format(value, spec) for value in values)


def verdict(margins: Sequence[float]) -> str:
    """On a claim that holds where a margin is positive, with one for each seed or pair of seeds."""
    return "Agrees" if min(margins) > 0 else "Disagrees" if max(margins) < 0 else CANNOT_TELL


def parse_options(description: str | None, out: str, *, data: bool = True) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help="the folder of public recordings")
    parser.add_argument("--out", type=Path, default=Path(out))
    parser.add_argument("--jobs", type=int, default=1, help="runs at once, on one thread each")
    parser.add_argument("--only", help="train just the runs whose names match this glob, and stop")
    parser.add_argument("--seeds", type=lambda count: range(int(count)), default=SEEDS)
    parser.add_argument("--set", nargs="*", default=[], help="settings for the -paper presets")
    return parser.parse_args()


def train_all(runs: Sequence[Run], options: argparse.Namespace) -> None:
    chosen = [run for run in runs if run.folder.match(options.only or "*")]
    with ThreadPoolExecutor(options.jobs) as pool:
        list(pool.map(Run.train, chosen))
    if options.only:
        raise SystemExit(0)
