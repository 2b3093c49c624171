"""What `evaluate` does with `torcs.track`: a lap for each contender, beside TORCS's `bt`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cacc.config.schema import TorcsSettings
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.findings import Findings
from cacc.evaluation.plots import WIDTH_IN, Plot, literal, tidy
from cacc.evaluation.tables import Table
from cacc.tasks.track.torcs import program
from cacc.tasks.track.torcs.lap import Lap, drive_lap
from cacc.tasks.track.torcs.session import Session, starts_program

COLUMNS = {
    "lap_time_s": ("Lap (s)", ".2f"),
    "against_bt": ("Against bt", ".2f"),
    "damage": ("Damage", ".0f"),
    "departures": ("Departures", "d"),
    "collisions": ("Collisions", "d"),
    "top_speed_mps": ("Top speed (m/s)", ".1f"),
    "distance_m": ("Distance (m)", ".0f"),
}


def race(task: Task, teams: Mapping[str, PoliciesFor], torcs: TorcsSettings) -> Findings:
    laps = {}
    for name, team_for in teams.items():
        (policy,) = team_for(task)
        with Session(task.settings, torcs) as session:
            laps[name] = drive_lap(session, policy)
    figures: dict[str, dict[str, Any]] = {name: lap.measures() for name, lap in laps.items()}
    notes = ["Off the road or stuck, a car is brought back by a fixed rule, while the clock runs."]
    notes += [f"{name} finished no lap." for name, one in figures.items() if not one["lap_time_s"]]
    bt = None
    if starts_program(torcs):
        with program.Race(str(torcs.track), [program.BT], laps=1) as alone:
            bt = alone.result()
        for one in figures.values():
            one["against_bt"] = one["lap_time_s"] and one["lap_time_s"] / bt.lap_time_s
        figures["bt"] = bt._asdict()
        notes.append("bt is TORCS's own driver, alone in the same car. It knows the whole circuit.")
    else:
        notes.append(
            f"The running server chose the track and the other cars. Set {program.VARIABLE} to "
            "have them chosen here, and to time TORCS's driver bt as well."
        )
    labels, formats = zip(*COLUMNS.values(), strict=True)
    rows = [[name, *map(one.get, COLUMNS)] for name, one in figures.items()]
    company = f"behind {len(torcs.opponents)} other cars" if torcs.opponents else "alone"
    title = f"A lap of {torcs.track} in TORCS, from a standing start" + f", {company}" * bool(bt)
    table = Table(title, ["", *labels], rows, ["", *formats])
    plots = [_along_the_lap(laps, bt), *_from_above(*next(iter(laps.items())))]
    return Findings([table], plots, summary={"torcs": figures}, notes=notes)


def _along_the_lap(laps: Mapping[str, Lap], bt: program.Result | None) -> Plot:
    figure = Figure((WIDTH_IN, 5.5), layout="constrained")
    speed, line = figure.subplots(2, sharex=True)
    for name, lap in laps.items():
        along_m, label = lap.column("distRaced"), literal(f" {name[-40:]}")
        speed.plot(along_m, lap.column("speedX") / 3.6, linewidth=1, label=label)
        line.plot(along_m, lap.column("trackPos").clip(-2, 2), linewidth=1)
    lengths_m = [
        lap.ticks[-1]["distRaced"][0] for lap in laps.values() if lap.column("lastLapTime").any()
    ]
    if bt:
        speed.axhline(bt.top_speed_mps, color="0.3", linestyle=":", label="bt's top speed")
    if bt and lengths_m:
        speed.axhline(
            min(lengths_m) / bt.lap_time_s, color="0.3", linestyle="--", label="bt's mean"
        )
    line.axhspan(-1, 1, color="0.92", zorder=0)
    speed.set(ylabel="speed (m/s)")
    line.set(ylabel="position across the road", xlabel="distance (m)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    for axes in (speed, line):
        tidy(axes)
    caption = "The road is grey, and left is up. Of its own drivers, TORCS gives only the totals."
    return Plot("The speed and the line", caption, figure)


def _from_above(name: str, lap: Lap) -> list[Plot]:
    """Only some servers tell where the car is."""
    if not all(len(one.get(key, ())) == 1 for one in lap.ticks for key in "xy"):
        return []
    figure = Figure((WIDTH_IN, 7), layout="constrained")
    axes = figure.subplots()
    x, y, speed = (lap.column(key)[::5] for key in ("x", "y", "speedX"))
    dots = axes.scatter(x, y, c=speed / 3.6, s=8, linewidths=0, cmap="plasma")
    off = np.abs(lap.column("trackPos")[::5]) > 1
    axes.plot(x[0], y[0], "ko", markerfacecolor="none", label="start")
    if off.any():
        axes.plot(x[off], y[off], "kx", markersize=4, label="off the road")
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.legend(frameon=False)
    figure.colorbar(dots, label="speed (m/s)", shrink=0.6)
    tidy(axes)
    return [Plot("The driven line", f"{name}, from above.", figure)]
