"""Train the route presets, drive a platoon behind one, and check its saving in FASTSim and SUMO."""

import subprocess
import venv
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
    drives = cycles(route, out / route.stem / "drive.csv", ours["trip_time_s"])
    rows = [["cacc", f"{ours[SAVED]:.1f}", f"{ours['saved_against_hold_percent']:.1f}"]]
    for name, fuel in {"FASTSim": in_fastsim, "SUMO": in_sumo}.items():
        planned_fuel, *others = (fuel(out, *one) for one in drives)
        rows.append([name, *(f"{100 * (1 - planned_fuel / one):.1f}" for one in others)])
    save(
        "fuel models",
        markdown(["Fuel model", "Saved against `coast` (%)", "Against `hold` (%)"], rows),
        out,
    )


def cycles(file: Path, drive: Path, time_s: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each second's speeds and grade, for the planner and, in its time, the two cruise controls."""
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

    def cycle(speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along_m = np.append(0, ((speed[1:] + speed[:-1]) / 2).cumsum())
        along_m = along_m[along_m <= route.length_m]
        return speed[: len(along_m)], np.diff(route.height_at(along_m)) / np.diff(along_m)

    return [cycle(one) for one in (pd.read_csv(drive)["speed_mps"].to_numpy(), coast.speed, hold)]


def in_fastsim(out: Path, speed: np.ndarray, grade: np.ndarray) -> float:
    """The fuel for each metre. FASTSim needs an older NumPy, so it gets its own environment."""
    if not (python := out / "fastsim/bin/python").exists():
        venv.create(out / "fastsim", with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "fastsim==2.1.5"], check=True)
    np.savez(out / "cycle.npz", time_s=np.arange(len(speed)), mps=speed, grade=np.r_[0, grade])
    words = python, "-I", Path(__file__).with_name("route_fastsim.py"), out / "cycle.npz"
    return float(subprocess.check_output(words).split()[-1])


def in_sumo(out: Path, speed: np.ndarray, grade: np.ndarray) -> float:
    mean = (speed[1:] + speed[:-1]) / 2
    rows = np.c_[np.arange(len(mean)), mean, np.diff(speed), np.degrees(np.arcsin(grade))]
    np.savetxt(out / "cycle.txt", rows, "%.6f", ";")
    program = Path(sumo.SUMO_HOME, "bin/emissionsDrivingCycle")
    words = "-t", "cycle.txt", "--have-slope", "-e", SUMO_TRUCK, "-o", "emissions.txt"
    subprocess.run([program, *words], cwd=out, check=True, capture_output=True)
    return pd.read_csv(out / "emissions.txt", sep=";", header=None)[9].sum() / mean.sum()


if __name__ == "__main__":
    main()
