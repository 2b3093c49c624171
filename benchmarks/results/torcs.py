"""Train track/torcs, race it in the TORCS that CACC_TORCS names, and write its tables."""

import json
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.common import markdown, save
from benchmarks.results.runs import each, parse_options, seeded, train_all
from cacc.config import assignments
from cacc.evaluation.request import evaluate_named
from cacc.support.cli import silent
from cacc.support.errors import UserError

CHOSEN_ON = "g-track-1", "aalborg", "corkscrew", "forza"
UNSEEN = (
    *("alpine-1", "alpine-2", "brondehach", "e-track-1", "e-track-2", "e-track-3", "e-track-4"),
    *("e-track-6", "eroad", "g-track-2", "g-track-3", "ole-road-1", "ruudskogen", "spring"),
    *("street-1", "wheel-1", "wheel-2"),
)
SLOWER_CARS = "torcs.opponents=[damned:0,damned:1,damned:2,bt:0,inferno:1,tita:1]"
DRIVERS = {"learned:": "The actor alone", "paper:": "The paper's blend", "": "Our blend: the file"}


def main() -> None:
    options = parse_options(__doc__, "runs/torcs-results", data=False)
    runs = seeded(options.out, "torcs", "track/torcs")
    train_all(runs, options)
    names = [str(run.folder) for run in runs]
    save("torcs", laps_table(names, options.out), options.out)
    save("torcs traffic", traffic_table(names, options.out), options.out)


def raced(out: Path, names: list[str], track: str, *settings: str) -> Any:
    if not (out / "metrics.json").exists():
        given = assignments.from_arguments([f"torcs.track={track}", f"out={out}", *settings])
        evaluate_named(names, given, silent)
    return json.loads((out / "metrics.json").read_bytes())["torcs"]


def laps_table(names: list[str], out: Path) -> str:
    rows, ratios = [], []
    for track in (*CHOSEN_ON, *UNSEEN):
        label = f"`{track}`" + " (chosen on)" * (track in CHOSEN_ON)
        try:
            found = raced(out / track, names, track)
        except UserError as error:
            print(error)
            rows.append([label, "", "TORCS crashes", "", ""])
            continue
        ratios.append([found[name]["against_bt"] or float("inf") for name in names])
        counts = (each((found[n][key] for n in names), ".0f") for key in ("departures", "damage"))
        rows.append([label, f"{found['bt']['lap_time_s']:.1f}", each(ratios[-1], ".2f"), *counts])
    for label, of in {"Median": median, "Worst": max}.items():
        rows.append([f"**{label}**", "", each(map(of, zip(*ratios, strict=True)), ".2f"), "", ""])
    return markdown(["", "`bt`'s lap (s)", "Ours against it", "Departures", "Damage"], rows)


def traffic_table(names: list[str], out: Path) -> str:
    everyone = [prefix + name for prefix in DRIVERS for name in names]
    races = [raced(out / f"{one}-traffic", everyone, one, SLOWER_CARS) for one in CHOSEN_ON]
    rows = []
    for prefix, label in DRIVERS.items():
        laps = [race[prefix + name] for race in races for name in names]
        finished = [one["against_bt"] for one in laps if one["lap_time_s"]]
        counts = (sum(one[key] for one in laps) for key in ("collisions", "departures"))
        rows.append([label, f"{len(finished)} of {len(laps)}", *counts, f"{median(finished):.2f}"])
    return markdown(["", "Laps", "Collisions", "Departures", "Median lap against `bt` alone"], rows)


if __name__ == "__main__":
    main()
