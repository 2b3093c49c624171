"""Train highway/td3 on three seeds, check each file, and rewrite its tables in the docs.

The controllers train on the synthetic leader alone, so every recording is new to them. The
baselines are tuned on NGSIM's validation events, which favours them on NGSIM's test events.
"""

import json
from typing import Any

from benchmarks.common import markdown, publish, python
from benchmarks.results.runs import SEEDS, parse_options, seeded, train_all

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
    publish("highway costs", costs_table(costs["road"], label))

    # I-24 needs a key that the other files must not get, so it goes through a clean copy.
    i24 = options.out / "i24.csv"
    python("-m", "cacc.data", data / "i24/stop-and-go.csv", "data.speed_unit=km/h", f"out={i24}")
    files = [data / name for name in ("ngsim/i80-test.mat", "openacc", "cycles/u*")]
    everything = f"data.test={json.dumps([str(file) for file in (i24, *files)])}"
    checked = first.evaluate("checks", *names, "tuned:ploeg", ngsim[0], everything)
    publish("highway checks", checks_table(checked, label))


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


def checks_table(checked: dict[str, Any], label: Any) -> str:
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
    return markdown(["", *map(label, checked["road"])], rows)


if __name__ == "__main__":
    main()
