"""Train each agent for the shipped vehicles, and rewrite their tables in docs/results.md.

The controllers train on the synthetic leader alone, so every recording is new to them. The
baselines are tuned on NGSIM's validation events, which favours them on NGSIM's test events.
"""

import json
from pathlib import Path
from typing import Any

from benchmarks.common import markdown, publish, python
from benchmarks.results.runs import SEEDS, Run, each, parse_options, seeded, train_all

PLAN = {
    ("gradient", "car"): SEEDS,
    ("td3", "car"): SEEDS,
    ("ddpg", "car"): (0,),
    ("gradient", "truck"): (0,),
    ("td3", "truck"): (0,),
    ("td3", "limited-braking"): (0,),
}
RIVALS = "tuned:mpc", "tuned:ploeg"


def main() -> None:
    options = parse_options(__doc__, "runs/vehicle-results")
    groups = {
        (agent, vehicle): seeded(
            options.out,
            f"{agent}-{vehicle}",
            f"highway/{agent}",
            f"vehicles/{vehicle}",
            seeds=seeds,
        )
        for (agent, vehicle), seeds in PLAN.items()
    }
    train_all([run for runs in groups.values() for run in runs], options)
    publish("results.md", "vehicle checks", checks_table(groups))
    cars = {agent: runs for (agent, vehicle), runs in groups.items() if vehicle == "car"}
    publish("results.md", "vehicle costs", costs_table(cars, options.data, options.out))


def checks_table(groups: dict[tuple[str, str], list[Run]]) -> str:
    rows = []
    for (agent, vehicle), runs in groups.items():
        roads = [run.read("metrics.json")["road"]["controller"] for run in runs]
        failed = [[one["name"] for one in road["checks"] if not one["passed"]] for road in roads]
        rows.append(
            [
                f"`{vehicle}`",
                f"`{agent}`",
                ", ".join(" and ".join(names).lower() or "none" for names in failed),
                each((figure(road, "String gain") for road in roads), ".3f"),
                each((figure(road, "Growth") for road in roads), ".3f"),
                each((road["growth_in_the_worst_drive"] for road in roads), ".3f"),
                each((run.cpu_s for run in runs), ".0f"),
            ]
        )
    header = ["Vehicle", "Agent", "Failed checks", "String gain", "Growth", "In the worst drive"]
    return markdown([*header, "All of `fit` (CPU s)"], rows, labels=3)


def figure(road: dict[str, Any], name: str) -> float:
    return next(one["value"] for one in road["checks"] if one["name"].startswith(name))


def costs_table(cars: dict[str, list[Run]], data: Path, out: Path) -> str:
    # I-24 needs a key that the other files must not get, so it goes through a clean copy.
    i24 = out / "i24.csv"
    if not i24.exists():
        python(
            "-m", "cacc.data", data / "i24/stop-and-go.csv", "data.speed_unit=km/h", f"out={i24}"
        )
    sets = {
        "NGSIM": data / "ngsim/i80-test.mat",
        "I-24": i24,
        "OpenACC": data / "openacc",
        "Drive cycles": data / "cycles/u*",
    }
    names = {agent: [str(run.folder) for run in runs] for agent, runs in cars.items()}
    names |= {rival: [rival] for rival in RIVALS}
    common = [*(one for some in names.values() for one in some), "checks=[]"]
    common.append(f"data.train={data}/ngsim/i80-train.mat")
    found = [
        cars["gradient"][0].evaluate(title, *common, f"data.test={json.dumps(str(path))}")["road"]
        for title, path in sets.items()
    ]

    def jerk(name: str) -> float:
        return max(
            road[name]["test"]["rms_jerk"] / road[RIVALS[1]]["test"]["rms_jerk"] for road in found
        )

    rows = [
        [
            f"`{label}`",
            *(each((road[name]["cost"]["total"] for name in some), ".4f") for road in found),
            each(map(jerk, some), ".2f"),
        ]
        for label, some in names.items()
    ]
    return markdown(["", *sets, "Jerk against Ploeg's"], rows)


if __name__ == "__main__":
    main()
