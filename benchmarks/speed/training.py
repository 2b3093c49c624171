"""Time cacc, Stable-Baselines3, SBX, RLtools and a stock TorchRL loop on the same work.

Each trains on the platoon with the same networks and settings, at batch 64, with one update for
each environment step, on one thread, in a process of its own. All but RLtools step the same batch
of 64 vehicles. cacc runs through `fit`, with Lightning, replay, validation, checkpoints and W&B on.
RLtools has no DDPG, and its layers all have one width.
"""

import argparse
import json
from itertools import pairwise
from statistics import median
from typing import Any

from benchmarks.common import markdown, python, save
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

    def measure(layers: str, *arguments: object) -> dict[str, Any]:
        words = options.algorithm, layers, *arguments
        commands = {library: (*CHILD, library, *words) for library in NAMES}
        if options.algorithm == "td3" and layers == "64,64" and "race" not in arguments:
            commands["RLtools"] = "-m", "benchmarks.speed.training_rltools", *words
        return dict(zip(commands, take_turns([*commands.values()]), strict=True))

    rows, speedup, columns = [], {}, [*NAMES, *["RLtools"] * (options.algorithm == "td3")]
    for layers in options.layers:
        rate = {name: rates(run, 1)[0] for name, run in measure(layers, UPDATES[layers], 0).items()}
        speedup[layers] = round(rate["cacc"] / rate["sb3"], 2)
        cells = (f"{rate[name]:.0f}" if name in rate else "" for name in columns)
        flops = rate["cacc"] * flops_per_update(options.algorithm, layers)
        rows.append([layers, *cells, f"{flops / 1e9:.0f}"])
    if rows:
        rows.append(["A large matrix product", *[""] * len(columns), f"{peak_flops() / 1e9:.0f}"])
        header = ["Layers", *(NAMES.get(name, name) for name in columns), "GFLOP/s"]
        save(f"{options.algorithm} speed", table := markdown(header, rows))
        if options.publish:
            publish(f"{options.algorithm} speed", table)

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


def flops_per_update(algorithm: str, layers: str) -> float:
    """In the matrix products alone. Going back costs one pass for inputs, and one for weights."""
    widths = [int(one) for one in layers.split(",")]
    actor, critic = (sum(a * b for a, b in pairwise([n, *widths, 1])) for n in (5, 6))
    critics, delay = (2, 2) if algorithm == "td3" else (1, 1)
    return 2 * 64 * (actor + 4 * critics * critic + (3 * actor + 2 * critic) / delay)


def peak_flops() -> float:
    """The better of torch's BLAS and NumPy's, which differ from one processor to another."""
    code = "import timeit, torch; a = torch.rand(2000, 2000); "
    code += "print(min(timeit.timeit(lambda: b @ b, number=1) for b in [a, a.numpy()] * 9))"
    return 2 * 2000**3 / python("-c", code).last_json


def seconds(time_s: float) -> str:
    return f"{time_s:.1f} s" if time_s < float("inf") else "not reached"


if __name__ == "__main__":
    main()
