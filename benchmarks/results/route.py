"""Train the route presets, drive a platoon behind one, and check its saving in SUMO."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import sumo
import torch

from benchmarks.common import DOCS, markdown, save
from benchmarks.results.runs import Run, each, parse_options, seeded, train_all
from cacc.config.schema import ReadSettings
from cacc.data.route_files import read_routes
from cacc.sim.energy import KMH, Truck
from cacc.sim.energy_settings import EnergySettings
from cacc.sim.trips import Road
from cacc.tasks.highway.fuel.plans import planned

TRUCKS = DOCS.parent / "serve/examples/truck-fleet.onnx"
SUMO_TRUCK = "HBEFA4/TT_AT_gt34-40t_Euro-VI_A-C"
SAVED = "fuel_saved_percent"


def main() -> None:
    options = parse_options(__doc__, "runs/route-results")
    out, route = options.out, options.data / "routes/vecto-long-haul.vdri"
    groups = {
        name: seeded(out, name, f"route/{name}", seeds=options.seeds)
        for name in ("gradient", "td3", "ddpg")
    }
    runs = [run for group in groups.values() for run in group]
    train_all(runs, options)
    (level := out / "level.csv").write_text("distance_m,grade_percent\n0,0\n20000,0\n")
    home, planner, names = Run(out, ()), runs[0].folder, [run.folder for run in runs]
    hills, flat = (
        home.evaluate(one.stem, *names, f"data.test={one}")["test"] for one in (route, level)
    )

    def row(name: str, members: list[str]) -> list[str]:
        figures = (
            (hills, SAVED),
            (hills, "saved_against_hold_percent"),
            (hills, "litres_per_100_km"),
            (flat, SAVED),
        )
        return [
            f"`{name}`",
            *(each((on[one]["measures"][key] for one in members), "z.2f") for on, key in figures),
        ]

    rows = [row(name, [str(run.folder) for run in group]) for name, group in groups.items()]
    header = [
        "",
        "Saved against `coast` (%)",
        "Against `hold` (%)",
        "l/100 km",
        "Saved on the level (%)",
    ]
    save("route", markdown(header, [row("dp", ["dp"]), *rows]), out)

    found = [
        home.evaluate(f"platoon-{one.stem}", TRUCKS, f"route={one}", f"planner={planner}")["route"][
            str(TRUCKS)
        ]
        for one in (level, route)
    ]
    rows = [
        [
            name.capitalize(),
            *(f"{one[name][SAVED]:z.1f}" for one in found),
            f"{own['litres_per_100_km']:.1f}",
            f"{own['braking_kwh']:.0f}",
        ]
        for name, own in found[1].items()
    ]
    save(
        "fuel",
        markdown(
            ["", "Saved on the level (%)", "On the route (%)", "l/100 km", "Braking (kWh)"], rows
        ),
        out,
    )

    ours = hills[str(planner)]["measures"]
    theirs = in_sumo(route, out / route.stem / "drive.csv", ours["trip_time_s"], out)
    rows = [
        ["cacc", f"{ours[SAVED]:.1f}", f"{ours['saved_against_hold_percent']:.1f}"],
        ["SUMO", *(f"{one:.1f}" for one in theirs)],
    ]
    save(
        "fuel in sumo",
        markdown(["Fuel model", "Saved against `coast` (%)", "Against `hold` (%)"], rows),
        out,
    )


def in_sumo(file: Path, drive: Path, time_s: float, out: Path) -> list[float]:
    """The planner's saving against the two cruise controls, at its own trip time."""
    (route,) = read_routes(str(file), ReadSettings(), [])
    road, truck = Road([route]), Truck(EnergySettings(), torch.tensor([[40e3]]))
    (coast,) = planned(road, truck, 85 * KMH, 90 * KMH, None, time_s)
    tried = torch.linspace(80, 90, 201) * KMH
    speeds = road.drive(
        truck._replace(mass_kg=40e3),
        (0 * tried).long(),
        tried,
        road.cruise_control(truck._replace(mass_kg=40e3), tried, tried, 1),
        1,
    )
    hold = min(speeds, key=lambda one: abs(np.searchsorted(one.cumsum(), route.length_m) - time_s))

    def fuel(speed: np.ndarray) -> float:
        mean = (speed[1:] + speed[:-1]) / 2
        along_m = np.append(0, mean.cumsum())
        slope = np.degrees(np.arcsin(np.diff(route.height_at(along_m)) / mean))
        rows = np.c_[np.arange(len(mean)), mean, np.diff(speed), slope][
            along_m[:-1] < route.length_m
        ]
        np.savetxt(out / "cycle.txt", rows, "%.6f", ";")
        program = Path(sumo.SUMO_HOME, "bin/emissionsDrivingCycle")
        words = "-t", "cycle.txt", "--have-slope", "-e", SUMO_TRUCK, "-o", "emissions.txt"
        subprocess.run([program, *words], cwd=out, check=True, capture_output=True)
        return pd.read_csv(out / "emissions.txt", sep=";", header=None)[9].sum() / rows[:, 1].sum()

    planner = fuel(pd.read_csv(drive)["speed_mps"].to_numpy())
    return [100 * (1 - planner / fuel(one)) for one in (coast.speed, hold)]


if __name__ == "__main__":
    main()
