"""Train highway/td3 on three seeds, check each file, and rewrite its tables in docs/results.md.

The controllers train on the synthetic leader alone, so every recording is new to them. The
baselines are tuned on NGSIM's validation events, which favours them on NGSIM's test events.
"""

import json
import time
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.common import markdown, publish, python
from benchmarks.results.runs import SEEDS, Run, parse_options, seeded, train_all

LAWS = ("ploeg", "path", "acc", "idm")
TERMS = ("total", "spacing", "speed", "effort", "jerk", "amplification")


def main() -> None:
    options = parse_options(__doc__, "runs/highway-results")
    runs = seeded(options.out, "td3", "highway/td3")
    train_all(runs, options)
    data, first = options.data, runs[0]
    names = {str(run.folder): f"`td3`, seed {seed}" for seed, run in zip(SEEDS, runs, strict=True)}
    ngsim = [f"data.{part}={data}/ngsim/i80-{part}.mat" for part in ("train", "test")]

    def label(name: str) -> str:
        return names.get(name, f"`{name}`")

    baselines = ["tuned:mpc", *(prefix + law for law in LAWS for prefix in ("tuned:", ""))]
    costs = first.evaluate("costs", *names, *baselines, *ngsim, "checks=[]")
    publish("results.md", "highway costs", costs_table(costs["road"], label))

    # I-24 needs a key that the other files must not get, so it goes through a clean copy.
    i24 = options.out / "i24.csv"
    python("-m", "cacc.data", data / "i24/stop-and-go.csv", "data.speed_unit=km/h", f"out={i24}")
    files = [data / name for name in ("ngsim/i80-test.mat", "openacc", "cycles/u*")]
    everything = f"data.test={json.dumps([str(file) for file in (i24, *files)])}"
    checked = first.evaluate("checks", *names, "tuned:ploeg", ngsim[0], everything)
    publish("results.md", "highway checks", checks_table(checked, label, runs))
    publish(
        "results.md",
        "highway timing",
        timing_table(first.folder / "controller.onnx", costs["gains"]["tuned:mpc"]),
    )


def costs_table(road: dict[str, Any], label: Any) -> str:
    totals = {name: one["cost"]["total"] for name, one in road.items()}
    rows = [
        [
            label(name),
            *(f"{one['cost'][term]:.4f}" for term in TERMS),
            *(f"{totals[name] / totals[rival] - 1:+.1%}" for rival in ("tuned:ploeg", "tuned:mpc")),
            f"{one['test']['guarded']:.2%}",
        ]
        for name, one in road.items()
    ]
    return markdown(
        ["", *map(str.capitalize, TERMS), "Against Ploeg", "Against MPC", "Guard"], rows
    )


def checks_table(checked: dict[str, Any], label: Any, runs: list[Run]) -> str:
    road = checked["road"].values()
    rows = [
        [
            checks[0]["name"],
            *(f"{one['value']:.4g}" + " (fails)" * (not one["passed"]) for one in checks),
        ]
        for checks in zip(*(one["checks"] for one in road), strict=True)
    ]
    for title, part, key, spec in (
        ("Least gap behind whole recordings (m)", "recordings", "least_gap_m", ".2f"),
        ("Mean cost on all test episodes", "cost", "total", ".4f"),
        ("Of which jerk", "cost", "jerk", ".4f"),
    ):
        rows.append([title, *(format(one[part][key], spec) for one in road)])
    rows.append(["CPU time of `fit`", *(f"{run.cpu_s:.0f} s" for run in runs), ""])
    return markdown(["", *map(label, checked["road"])], rows)


def timing_table(file: Path, gains: dict[str, float]) -> str:
    """One car's decisions along an episode, one at a time as on a vehicle."""
    import torch

    from cacc import config
    from cacc.env.problem import Problem
    from cacc.evaluation.rollout import rollout
    from cacc_serve import Controller

    torch.set_num_threads(1)
    settings = config.load("highway/td3", ["task.followers=1"])
    task = Problem(settings.task, settings.data, test_only=True).test()
    controller = Controller(file)
    rows = (
        rollout(task, task.baselines()["ploeg"]())
        .observation[:10]
        .reshape(-1, 1, len(controller.names))
    )
    (mpc,) = task.tunable()["mpc"].team(gains)

    def timed(call: Any, *arguments: Any, times: list[float]) -> Any:
        began = time.perf_counter()
        answer = call(*arguments)
        times.append((time.perf_counter() - began) * 1e6)
        return answer

    ours: list[float] = []
    theirs: list[float] = []
    for part in rows.split(100):
        for row in part[:, 0].tolist():
            timed(controller.answer, row, times=ours)
        for row in part:
            timed(mpc, row, None, times=theirs)
    found = {
        "The file, with its guard, through `Controller.answer`": ours,
        "MPC, with the guard in torch": theirs,
    }
    lines = [
        [name, f"{median(one):.0f}", f"{median(ours) / median(one):.2f}"]
        for name, one in found.items()
    ]
    return markdown(["One decision", "Median (µs)", "The file's share of it"], lines)


if __name__ == "__main__":
    main()
