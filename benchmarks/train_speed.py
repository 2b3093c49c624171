"""Time cacc, Stable-Baselines3 and a stock TorchRL loop on the same work.

Each trains on the platoon with the same networks and settings, at batch 64, with one update for
each environment step, on one thread, in a process of its own. All three step the same batch of 64
vehicles, so none pays more for the environment than another. cacc runs through `fit`, with
Lightning, replay, validation, checkpoints and W&B on.
"""

import argparse
import json
import time
from pathlib import Path
from statistics import median
from typing import Any

from common import markdown, publish, python

LIBRARIES = ("cacc", "sb3", "torchrl")
NAMES = {"cacc": "cacc", "sb3": "Stable-Baselines3", "torchrl": "TorchRL loop"}
UPDATES = {"64,64": 2560, "256,128": 1280, "400,300,100": 640}  # cacc, being quicker, does thrice
CHILD = Path(__file__).with_name("train_speed_child.py")
PATIENCE_UPDATES = 16_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", choices=("ddpg", "td3"), default="ddpg")
    parser.add_argument("--seeds", type=int, default=3, help="for the time to 5%%; 0 skips it")
    parser.add_argument("--repeats", type=int, default=3, help="turns at each size; 0 skips them")
    parser.add_argument("--publish", action="store_true", help="rewrite the tables in the docs")
    options = parser.parse_args()

    def measure(library: str, layers: str, updates: int, seed: int = 0, *more: str) -> Any:
        started = time.time()
        child = python(CHILD, library, options.algorithm, layers, updates, seed, *more)
        found = child.last_json
        return found | {"start_s": found["first_update_at"] - started, "peak_mb": child.peak_mb}

    rows, speedup = [], {}
    for layers, updates in UPDATES.items() if options.repeats else ():
        # The machine's speed drifts, so the libraries take turns. The stock loop has one.
        turns = [*LIBRARIES, *LIBRARIES[:2] * (options.repeats - 1)]
        timed = [
            (one, measure(one, layers, updates * (3 if one == "cacc" else 1))) for one in turns
        ]
        found = {name: [run for one, run in timed if one == name] for name in LIBRARIES}
        for name, runs in found.items():
            ratios = [
                ours["rate"] / peer["rate"] for ours, peer in zip(runs, found["sb3"], strict=False)
            ]
            spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" * (max(ratios) > min(ratios))
            rate, start_s, peak_mb = (
                median(run[key] for run in runs) for key in ("rate", "start_s", "peak_mb")
            )
            figures = f"{rate:.0f}", f"{median(ratios):.2f}{spread}", f"{start_s:.1f} s"
            rows.append([layers, NAMES[name], *figures, f"{peak_mb:.0f} MB"])
            speedup.setdefault(layers, round(median(ratios), 2))
    header = ["Layers", "", "Updates/s", "Ratio", "Start-up", "Peak memory"]
    tables = {f"{options.algorithm} speed": markdown(header, rows, labels=2)} if rows else {}

    rows = []
    for library in LIBRARIES * bool(options.seeds):
        runs = [
            measure(library, "64,64", PATIENCE_UPDATES, seed, "race")
            for seed in range(options.seeds)
        ]
        times = [run["within_5_percent_s"] or float("inf") for run in runs]
        rows.append([NAMES[library], seconds(median(times)), ", ".join(map(seconds, times))])
    if rows:
        header = ["", "Median time to 5% of the optimum", "Each seed"]
        tables[f"{options.algorithm} race"] = markdown(header, rows)

    for name, table in tables.items():
        if options.publish:
            publish("speed.md", name, table)
        else:
            print(f"\n{table}")
    print(json.dumps({"speedup": speedup}))


def seconds(time_s: float) -> str:
    return f"{time_s:.1f} s" if time_s < float("inf") else "not reached"


if __name__ == "__main__":
    main()
