"""Time what a user waits for, beside a checkout of a release. The two take turns."""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np
import onnxruntime

from benchmarks.common import DOCS, ONE_THREAD, markdown, python
from benchmarks.speed.training import CHILD, UPDATES, rates
from benchmarks.speed.turns import take_turns

TARGETS = {"highway": 1.0, "default": 0.8, "evaluate": 0.7, "step": 0.7, "ddpg": 1.0, "td3": 1.0}
TITLES = {
    "highway": "`fit highway/gradient` (s)",
    "default": "The default `fit` (s)",
    "evaluate": "`evaluate` of that highway run (s)",
    "step": "A step of the car's file in onnxruntime (µs)",
    "ddpg": "A DDPG update (µs)",
    "td3": "A TD3 update (µs)",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--turns", type=int, default=3, help="since a machine's speed drifts")
    parser.add_argument("--only", nargs="*", choices=TARGETS, default=list(TARGETS))
    options = parser.parse_args()
    trees, rows = [options.release.resolve(), DOCS.parent], []
    with tempfile.TemporaryDirectory() as scratch:

        def command(side: int, *words: object) -> float:
            variables = {"PYTHONPATH": _import_path(trees[side]), "PYTHONSAFEPATH": "1"}
            with patch.dict(os.environ, variables), patch.dict(ONE_THREAD, OMP_NUM_THREADS="2"):
                return python("-m", *words, statuses=(0, 1)).wall_s  # 1 is a failed check

        def fit(side: int, name: str, *words: str) -> float:
            out = f"out={scratch}/{name}-{side}"
            return command(side, "cacc.fit", *words, "train.progress=false", out)

        def evaluate(side: int, turn: int) -> float:
            if not (run := Path(scratch, f"highway0-{side}")).exists():
                fit(side, "highway0", "highway/gradient", "checks=[]")
            return command(side, "cacc.evaluate", run, f"out={scratch}/evaluation")

        def in_turns(timed: Callable[[int, int], float]) -> list[float]:
            found = [[timed(side, turn) for side in (0, 1)] for turn in range(options.turns)]
            return [median(one) for one in zip(*found, strict=True)]

        measures = {
            "highway": lambda: in_turns(lambda s, n: fit(s, f"highway{n}", "highway/gradient")),
            "default": lambda: in_turns(lambda side, turn: fit(side, f"default{turn}")),
            "evaluate": lambda: in_turns(evaluate),
            "step": lambda: step_times(trees),
            "ddpg": lambda: update_times(trees, "ddpg"),
            "td3": lambda: update_times(trees, "td3"),
        }
        for name in options.only:
            theirs, ours = measures[name]()
            times = f"{theirs:.4g}", f"{ours:.4g}", f"{ours / theirs:.0%}", f"{TARGETS[name]:.0%}"
            rows.append([TITLES[name], *times])
            print(*rows[-1], file=sys.stderr, flush=True)
    print(markdown(["", "The release", "This version", "Share", "Target"], rows))


def _import_path(tree: Path) -> str:
    return os.pathsep.join(str(tree / part) for part in ("", "export", "serve"))


def step_times(trees: list[Path]) -> list[float]:
    options, calls = onnxruntime.SessionOptions(), []
    options.intra_op_num_threads = 1
    for tree in trees:
        file = tree / "serve/examples/highway-gradient.onnx"
        session = onnxruntime.InferenceSession(file, options)
        example = json.loads(session.get_modelmeta().custom_metadata_map["cacc"])["examples"][0]
        inputs = {one.name: np.float32([example[one.name]]) for one in session.get_inputs()}
        calls.append((session, inputs))

    def timed(session: Any, inputs: dict[str, np.ndarray]) -> float:
        began = time.perf_counter()
        session.run(None, inputs)
        return 1e6 * (time.perf_counter() - began)

    return list(np.median([[timed(*call) for call in calls] for _ in range(1000)], 0))


def update_times(trees: list[Path], algorithm: str) -> list[float]:
    """Each tree's own training benchmark, with all that `fit` does around the updates."""
    start = "import runpy, sys; sys.path[:0] = {!r}; runpy.run_module({!r}, run_name='__main__')"
    words = "cacc", algorithm, "64,64", 4 * UPDATES["64,64"], 0
    starts = (start.format(_import_path(tree).split(os.pathsep), CHILD[1]) for tree in trees)
    return [1e6 / rates(run, 1)[0] for run in take_turns([("-c", one, *words) for one in starts])]


if __name__ == "__main__":
    main()
