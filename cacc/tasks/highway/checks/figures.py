"""The road checks' plots, and the data of the animated replay."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from cacc.evaluation.plots import WIDTH_IN, Plot, literal, tidy
from cacc.tasks.highway.checks.drive import Drive
from cacc.tasks.highway.checks.evidence import Evidence
from cacc.tasks.highway.checks.stability import Cell
from cacc.tasks.highway.checks.suite import Outcome

CAR_LENGTH_M = 4.5  # for drawing only: gaps are bumper to bumper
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


def map_plot(name: str, cells: Sequence[Cell], limit: float) -> Plot:
    losses, delays_s, lags_s = (
        sorted({getattr(cell, key) for cell in cells}) for key in ("loss", "delay_s", "lag_s")
    )
    figure = Figure((WIDTH_IN, 2.9), layout="constrained")
    for axes, loss in zip(figure.subplots(1, len(losses), sharey=True), losses, strict=True):
        verdicts = np.zeros((len(delays_s), len(lags_s)))
        for cell in (cell for cell in cells if cell.loss == loss):
            row, column = delays_s.index(cell.delay_s), lags_s.index(cell.lag_s)
            verdicts[row, column] = 2 if cell.crashed else cell.gain > limit
            axes.text(
                column,
                row,
                f"{cell.gain:.2f}" + "\ncrash" * cell.crashed,
                ha="center",
                va="center",
                size=9,
            )
        axes.imshow(verdicts, cmap=_VERDICT_COLOURS, vmin=0, vmax=2, origin="lower", aspect="auto")
        axes.set_xticks(range(len(lags_s)), map(str, lags_s))
        axes.set_yticks(range(len(delays_s)), map(str, delays_s))
        axes.set(title=f"{loss:.0%} of messages lost", xlabel="true lag (s)")
    figure.axes[0].set_ylabel("true delay (s)")
    caption = (
        "The string gain, on cars that it may not have been built for. Green holds, "
        "amber amplifies, and red crashes in an emergency stop."
    )
    return Plot(f"Where {name} holds", caption, figure)


def replay_scenes(manoeuvres: Mapping[str, Outcome]) -> list[dict[str, Any]]:
    scenes = []
    for name, (_, one) in sorted(
        manoeuvres.items(), key=lambda item: -item[1].drive.task.followers
    ):
        positions, speeds = (curve.double().numpy().round(2).tolist() for curve in _motion(one))
        period_s, guarded = one.task.settings.period_s, one.guarded.int().tolist()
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
