"""Train for the shipped vehicles, and write their tables of results.

The controllers train on generated leaders alone, so every recording is new to them. The
baselines are tuned on NGSIM's validation events, which favours them on NGSIM's test events.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from benchmarks.common import markdown, python, save
from benchmarks.results.runs import SEEDS, Run, each, parse_options, seeded, train_all
from cacc.tasks.highway.checks.protocols import SUITES

PLAN = {
    ("gradient", "car"): SEEDS,
    ("gradient", "car-camera"): (0,),
    ("gradient", "car-fleet"): (0,),
    ("gradient", "truck-fleet"): (0,),
    ("gradient", "truck"): (0,),
    ("gradient", "limited-braking"): (0,),
    ("td3", "car"): SEEDS,
}
RIVALS = "tuned:nominal", "tuned:ploeg", "tuned:mpc"
LINKED = {
    "Mean gap error (m)": ("mean gap error", ".2f"),
    "Steps with no link": ("share of steps with no link", ".2%"),
    "Steps under the guard": ("share of steps under the guard", ".2%"),
    "Growth of acceleration": ("growth", ".3f"),
    "Hardest braking in an outage (m/s²)": ("braking in a silence", ".2f"),
}


def main() -> None:
    options = parse_options(__doc__, "runs/vehicle-results")
    groups = planned_runs(options.out)
    train_all([run for runs in groups.values() for run in runs], options)
    save("vehicle checks", checks_table(groups), options.out)
    fleets = {vehicle: runs for (_, vehicle), runs in groups.items() if "fleet" in vehicle}
    save("linked", linked_table(fleets), options.out)
    cars = {agent: runs for (agent, vehicle), runs in groups.items() if vehicle == "car"}
    save("vehicle costs", costs_table(cars, options.data, options.out), options.out)
    alone = {name: groups["gradient", name][0] for name in ("car", "truck")}
    save("protocols", protocols_table(alone), options.out)
    save("camera", camera_table(groups["gradient", "car-camera"][0], options.data), options.out)


def planned_runs(out: Path) -> dict[tuple[str, str], list[Run]]:
    return {
        (agent, vehicle): seeded(
            out,
            f"{agent}-{vehicle}",
            f"highway/{agent}",
            f"vehicles/{vehicle}",
            seeds=seeds,
        )
        for (agent, vehicle), seeds in PLAN.items()
    }


def roads_of(runs: list[Run]) -> list[dict[str, Any]]:
    return [run.read("metrics.json")["road"]["controller"] for run in runs]


def figure(road: dict[str, Any], name: str) -> float:
    return next(one["value"] for one in road["checks"] if one["name"].startswith(name))


def checks_table(groups: dict[tuple[str, str], list[Run]]) -> str:
    rows = []
    for (agent, vehicle), runs in groups.items():
        roads = roads_of(runs)
        failed = [[one["name"] for one in road["checks"] if not one["passed"]] for road in roads]
        rows.append(
            [
                f"`{vehicle}`",
                f"`{agent}`",
                ", ".join(" and ".join(names).lower() or "none" for names in failed),
                each((figure(road, "String gain") for road in roads), ".3f"),
                each((figure(road, "Growth") for road in roads), ".3f"),
                each((road["growth_in_the_worst_drive"] for road in roads), ".3f"),
            ]
        )
    header = ["Vehicle", "Agent", "Failed checks", "String gain", "Growth", "In the worst drive"]
    return markdown(header, rows, labels=3)


def linked_table(fleets: dict[str, list[Run]]) -> str:
    columns = [roads_of(runs) for runs in fleets.values()]
    rows = [
        [
            label,
            *(each((figure(one, f"Linked: {name}") for one in roads), spec) for roads in columns),
        ]
        for label, (name, spec) in LINKED.items()
    ]

    def least_gap_m(road: dict[str, Any]) -> float:
        return min(one["least_gap_m"] for one in road["link"].values())

    rows.append(["Least gap (m)", *(each(map(least_gap_m, roads), ".2f") for roads in columns)])
    return markdown(["", *(f"`{name}`" for name in fleets)], rows)


def recordings(data: Path, out: Path) -> dict[str, Path]:
    # I-24 needs a key that the other files must not get, so it goes through a clean copy.
    i24 = out / "i24.csv"
    if not i24.exists():
        python(
            "-m", "cacc.data", data / "i24/stop-and-go.csv", "data.speed_unit=km/h", f"out={i24}"
        )
    return {
        "NGSIM": data / "ngsim/i80-test.mat",
        "I-24": i24,
        "OpenACC": data / "openacc",
        "Drive cycles": data / "cycles/u*",
    }


def first_leaders(
    home: Run, title: str, names: list[str], data: Path, tested: Path
) -> dict[str, dict[str, float]]:
    """The costs by first leader and name. The evaluation is kept in `home`."""
    sets = f"data.train={data}/ngsim/i80-train.mat", f"data.test={json.dumps(str(tested))}"
    road = home.evaluate(title, *names, "checks=[]", *sets)["road"]
    return {
        leader: {name: one["first_leaders"][leader]["cost"] for name, one in road.items()}
        for leader in road[names[0]]["first_leaders"]
    }


def costs_table(cars: dict[str, list[Run]], data: Path, out: Path) -> str:
    names = {agent: [str(run.folder) for run in runs] for agent, runs in cars.items()}
    names |= {rival: [rival] for rival in RIVALS}
    everyone, rows = [one for some in names.values() for one in some], []
    for title, path in recordings(data, out).items():
        found = first_leaders(cars["gradient"][0], title, everyone, data, path)
        for at, (leader, cost) in enumerate(found.items()):
            best = min(cost[one] for one in RIVALS)
            margins = (
                each((1 - cost[one] / best for one in names[agent]), ".1%") for agent in cars
            )
            cells = (f"{cost[one]:.4f}" for one in RIVALS)
            rows.append([title * (not at), leader.capitalize(), *margins, *cells])
    header = ["", "The first leader", *(f"Margin of `{agent}`" for agent in cars)]
    header += [f"`{name}`" for name in RIVALS]
    return markdown(header, rows, labels=2)


def protocols_table(runs: dict[str, Run]) -> str:
    rows = []
    for vehicle, run in runs.items():
        road = run.evaluate("protocols", run.folder, "nominal", "checks=[protocols]")["road"]
        for suite, one in road[str(run.folder)]["protocols"].items():
            failed = one["failed"]
            kinds = Counter(name.partition(",")[0] for name in failed)
            listed = [f"{name}: {cell['finding']}" for name, cell in failed.items()]
            counted = [f"{kind} in {count}" for kind, count in kinds.items()]
            only_driver = sum(cell["driver_avoids"] for cell in failed.values())
            driver = (one["driver_avoids"], only_driver) if suite == "un-r157" else ("", "")
            rows.append(
                [
                    f"`{vehicle}`",
                    SUITES[suite],
                    "; ".join(counted if suite == "un-r157" else listed) or "none",
                    f"{one['passed']} of {one['cells']}",
                    len(failed) - one["failed_beyond"],
                    *driver,
                ]
            )
    header = ["Vehicle", "After", "Failed cells", "Passed", "Failed within the guard's assumptions"]
    header += ["The careful driver passes", "Only that driver passes"]
    return markdown(header, rows, labels=3)


def camera_table(run: Run, data: Path) -> str:
    replayed = f"task.radar.log={data / 'sensor'}", "checks=[sensor]"
    road = run.evaluate("replayed", run.folder, RIVALS[0], *replayed)["road"]
    rows = [
        [
            label,
            f"{one['crashes']} of {one['stops']}",
            f"{one['hard_brakings']} in {one['steady_minutes']:.0f} min",
            f"{one['rms_accel']:.2f}",
        ]
        for label, one in {
            "The model's errors": roads_of([run])[0]["sensor"],
            "The logs' errors": road[str(run.folder)]["sensor"],
            "The same, under `tuned:nominal`": road[RIVALS[0]]["sensor"],
        }.items()
    ]
    return markdown(["", "Crashes", "Hard brakings", "RMS acceleration (m/s²)"], rows)


if __name__ == "__main__":
    main()
