"""The road checks' plots, and the data of the animated replay."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import torch
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from cacc.evaluation.plots import WIDTH_IN, Plot, literal, tidy
from cacc.tasks.highway.checks.drive import Drive
from cacc.tasks.highway.checks.evidence import Evidence
from cacc.tasks.highway.checks.stability import Cell, Stop
from cacc.tasks.highway.checks.suite import Outcome
from cacc.tasks.highway.least_gap import least_time_gaps
from cacc.tasks.highway.settings import HighwaySettings

CAR_LENGTH_M = 4.5  # for drawing only: gaps are bumper to bumper
FRAME_S = 0.1
_VERDICT_COLOURS = ListedColormap(["#b7e4c7", "#ffe8a3", "#f4a6a0"])


def stability_plot(evidence: Mapping[str, Evidence], limit: float) -> Plot:
    figure = Figure((WIDTH_IN, 3.6), layout="constrained")
    by_frequency, along = figure.subplots(1, 2)
    for name, one in evidence.items():
        if one.platoon:
            by_frequency.semilogx(
                list(one.gains), list(one.gains.values()), marker=".", label=literal(f" {name}")
            )
            along.plot(
                range(1, one.platoon.task.followers + 1), one.platoon.accel.square().mean(0).sqrt()
            )
    by_frequency.axhline(limit, color="black", linestyle="--", linewidth=1, label="limit")
    by_frequency.set(xlabel="frequency (Hz)", ylabel="string gain", ylim=(0, None))
    along.set(xlabel="follower", ylabel="RMS acceleration (m/s²)", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    tidy(by_frequency)
    tidy(along)
    caption = "Left: a sinusoid, from car to car. Right: one braking, along a long platoon."
    return Plot("String stability", caption, figure)


def time_space_plot(name: str, platoon: Drive) -> Plot:
    figure = Figure((WIDTH_IN, 4), layout="constrained")
    axes = figure.subplots()
    stride = max(platoon.task.settings.periods(1.0), 1)
    positions, speeds = (one[::stride].numpy() for one in _motion(platoon))
    time_s = np.arange(len(positions)) * stride * platoon.task.settings.period_s
    points = np.stack(np.broadcast_arrays(time_s[:, None], positions / 1000), -1)
    segments = np.stack([points[:-1], points[1:]], -2).reshape(-1, 2, 2)
    lines = LineCollection(list(segments), array=speeds[1:].ravel(), cmap="turbo_r", linewidth=0.6)
    axes.add_collection(lines)
    axes.autoscale()
    axes.set(xlabel="time (s)", ylabel="position (km)")
    figure.colorbar(lines, label="speed (m/s)")
    return Plot(
        "Time-space diagram", f"The long platoon under {name}: a line for each car.", figure
    )


def least_gap_plot(s: HighwaySettings) -> Plot:
    least, figure = least_time_gaps(s), Figure((WIDTH_IN, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(list(least), list(least.values()), marker=".", label="least that the guard allows")
    axes.axhspan(*s.time_gaps_s, color="C2", alpha=0.3, linewidth=2, label="wanted")
    axes.set(xlabel="speed (m/s)", ylabel="time gap (s)", xlim=(0, None), ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    tidy(axes)
    caption = "Where the line is above the wanted gap, the guard drives in place of the controller."
    return Plot("The least time gap", caption, figure)


def map_plot(name: str, cells: Sequence[Cell], limit: float) -> Plot:
    squares = {
        (f"{cell.loss:.0%} of messages lost", cell.delay_s, cell.lag_s): (
            f"{cell.gain:.2f}" + "\ncrash" * cell.crashed,
            2 if cell.crashed else int(cell.gain > limit),
        )
        for cell in cells
    }
    caption = (
        "The string gain, on cars that it may not have been built for. Green holds, "
        "amber amplifies, and red crashes in an emergency stop."
    )
    return Plot(f"Where {name} holds", caption, _grids(squares, "true delay (s)", "true lag (s)"))


def stops_plot(name: str, stops: Sequence[Stop]) -> Plot:
    squares = {
        (f"brakes give {stop.max_brake:g} m/s²", stop.latency_s, round(abs(100 * stop.grade), 1)): (
            ("crash", 2) if stop.crashed else (f"{stop.least_gap_m:.1f}", 0)
        )
        for stop in stops
    }
    caption = (
        "The least gap in metres, in an emergency stop with the radio dead. The first square at "
        "the bottom left is the edge of what the guard covers, and all others lie beyond it."
    )
    figure = _grids(squares, "true radar latency (s)", "descent (%)")
    return Plot(f"Where {name} stops in time", caption, figure)


def _grids(
    squares: Mapping[tuple[str, float, float], tuple[str, int]], up: str, across: str
) -> Figure:
    """From a panel's title, a row and a column, to a text and a colour."""
    titles, rows, columns = (list(dict.fromkeys(keys)) for keys in zip(*squares, strict=True))
    figure = Figure((WIDTH_IN, 2.9), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(titles), sharey=True), titles, strict=True):
        colours = [[squares[title, row, column][1] for column in columns] for row in rows]
        for (y, row), (x, column) in product(enumerate(rows), enumerate(columns)):
            axes.text(x, y, squares[title, row, column][0], ha="center", va="center", size=9)
        axes.imshow(colours, cmap=_VERDICT_COLOURS, vmin=0, vmax=2, origin="lower", aspect="auto")
        axes.set_xticks(range(len(columns)), [f"{one:g}" for one in columns])
        axes.set_yticks(range(len(rows)), [f"{one:g}" for one in rows])
        axes.set(title=title, xlabel=across)
    figure.axes[0].set_ylabel(up)
    return figure


def replay_scenes(manoeuvres: Mapping[str, Outcome]) -> list[dict[str, Any]]:
    scenes = []
    for name, (_, one) in sorted(
        manoeuvres.items(), key=lambda item: -item[1].drive.task.followers
    ):
        stride = max(one.task.settings.periods(FRAME_S), 1)
        positions, speeds = (
            curve[::stride].double().numpy().round(2).tolist() for curve in _motion(one)
        )
        period_s, guarded = (
            stride * one.task.settings.period_s,
            one.guarded[::stride].int().tolist(),
        )
        scenes.append(
            {"name": name, "period": period_s, "x": positions, "v": speeds, "guard": guarded}
        )
    return scenes


def _motion(one: Drive) -> tuple[torch.Tensor, torch.Tensor]:
    """Positions and speeds [step, car], the leader first."""
    first = one["speed"][:, :1].cumsum(0) * one.task.settings.period_s
    behind_leader = (one["gap"] + CAR_LENGTH_M).cumsum(1)
    leader = first + behind_leader[:, :1]
    speeds = torch.cat([one["lead_speed"][:, :1], one["speed"]], 1)
    return torch.cat([leader, leader - behind_leader], 1), speeds
