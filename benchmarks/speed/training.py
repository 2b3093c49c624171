"""Time cacc, Stable-Baselines3, SBX and a stock TorchRL loop on the same work.

Each trains on the platoon with the same networks and settings, at batch 64, with one update for
each environment step, on one thread, in a process of its own. All four step the same batch of 64
vehicles, so none pays more for the environment than another. cacc runs through `fit`, with
Lightning, replay, validation, checkpoints and W&B on.
"""

import argparse
import json
from itertools import pairwise
from statistics import median
from typing import Any

from benchmarks.common import markdown, save
from benchmarks.publish import publish
from benchmarks.speed.turns import take_turns

NAMES = {"cacc": "cacc", "sb3": "Stable-Baselines3", "sbx": "SBX", "torchrl": "TorchRL loop"}
UPDATES = {"64,64": 5120, "256,128": 3840, "400,300,100": 2560}
CHILD = "-m", "benchmarks.speed.training_child"
PATIENCE_UPDATES = 16_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", choices=("ddpg", "td3"), default="ddpg")
    parser.add_argument("--seeds", type=int, default=1, help="for the time to 5%%; 0 skips it")
    parser.add_argument("--layers", nargs="*", choices=UPDATES, default=list(UPDATES))
    parser.add_argument("--publish", action="store_true", help="rewrite the tables in the docs")
    options = parser.parse_args()

    def measure(*arguments: object) -> dict[str, Any]:
        commands = [(*CHILD, library, options.algorithm, *arguments) for library in NAMES]
        return dict(zip(NAMES, take_turns(commands), strict=True))

    def show(name: str, table: str) -> None:
        if options.publish:
            publish(f"{options.algorithm} {name}", table)
        save(f"{options.algorithm} {name}", table)

    rows, speedup = [], {}
    for layers in options.layers:
        runs = measure(layers, UPDATES[layers], 0)
        peer = rates(runs["sb3"], 1)[0]
        speedup[layers] = round(rates(runs["cacc"], 1)[0] / peer, 2)
        for library, run in runs.items():
            (rate,) = rates(run, 1)
            ratios = [a / b for a, b in zip(rates(run, 4), rates(runs["sb3"], 4), strict=True)]
            spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" * (library != "sb3")
            costs = f"{run['start_s']:.1f} s", f"{run['peak_mb']:.0f} MB"
            rows.append(
                [layers, NAMES[library], f"{rate:.0f}", f"{rate / peer:.2f}{spread}", *costs]
            )
    if rows:
        header = ["Layers", "", "Updates/s", "Ratio", "Start-up", "Peak memory"]
        show("speed", markdown(header, rows, labels=2))

    if races := [measure("64,64", PATIENCE_UPDATES, seed, "race") for seed in range(options.seeds)]:
        rows = []
        for library, name in NAMES.items():
            times = [race[library]["within_5_percent_s"] or float("inf") for race in races]
            rows.append([name, seconds(median(times)), ", ".join(map(seconds, times))])
        print(f"\n{markdown(['', 'Median time to 5% of the optimum', 'Each seed'], rows)}")
    print(json.dumps({"speedup": speedup}))


def rates(run: Any, parts: int) -> list[float]:
    """Updates per second in equal parts of the steady state.

    That leaves out the first fifth, and the last round, in which cacc winds up.
    """
    marks = run["marks"][len(run["marks"]) // 5 - 1 : -1]
    edges = [marks[(len(marks) - 1) * part // parts] for part in range(parts + 1)]
    return [(more - done) / (later - then) for (done, then), (more, later) in pairwise(edges)]


def seconds(time_s: float) -> str:
    return f"{time_s:.1f} s" if time_s < float("inf") else "not reached"


if __name__ == "__main__":
    main()
