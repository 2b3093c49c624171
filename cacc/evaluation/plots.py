"""What the report's figures share, and the learning curve."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from cacc.evaluation.intervals import mean_and_interval

WIDTH_IN = 10
_VERDICT_COLOURS = ListedColormap(["#b7e4c7", "#ffe8a3", "#f4a6a0"])


class Plot(NamedTuple):
    title: str
    caption: str
    figure: Figure


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def learning_curve(
    history: Sequence[Mapping[str, Any]],
    levels: Mapping[str, float],
    chosen: Mapping[str, Any] | None = None,
) -> Plot:
    rows = [row for row in history if "validation/return" in row]
    returns = np.array([row["validation/return"] for row in rows])
    figure = Figure((WIDTH_IN, 3.4), layout="constrained")
    for axes in figure.subplots(1, 2):
        axes.plot([row["env_steps"] for row in rows], returns, marker=".", label="controller")
        if chosen:
            star: dict[str, Any] = {
                "marker": "*",
                "markersize": 14,
                "color": "black",
                "linestyle": "",
            }
            axes.plot(chosen["env_steps"], chosen["return"], label="the chosen policy", **star)
        for number, (name, level) in enumerate(levels.items(), 1):
            axes.axhline(level, color=f"C{number}", linestyle="--", linewidth=1, label=name)
    _as_learning_curves(figure, [*returns[len(returns) // 2 :], *levels.values()])
    caption = "The return on the validation episodes, summed over any followers."
    return Plot("Learning curve", caption, figure)


def seeds_curves(groups: Mapping[str, Sequence[tuple[list[float], list[float]]]]) -> Plot:
    """From each run's steps and returns, by its group."""
    figure, ending = Figure((WIDTH_IN, 3.4), layout="constrained"), []
    both = figure.subplots(1, 2)
    for label, runs in groups.items():
        steps = min((steps for steps, _ in runs), key=max)
        returns = np.array([np.interp(steps, *run) for run in runs])
        ending += returns[:, len(steps) // 2 :].ravel().tolist()
        mean, half = np.array([mean_and_interval(one) for one in returns.T.tolist()], float).T
        for axes in both:
            (line,) = axes.plot(steps, mean, label=literal(f" {label[-40:]}"))
            axes.fill_between(
                steps, mean - half, mean + half, color=line.get_color(), alpha=0.2, lw=0
            )
    _as_learning_curves(figure, ending)
    caption = "The mean validation return over seeds, and its 95% confidence interval."
    return Plot("Learning curves", caption, figure)


def _as_learning_curves(figure: Figure, ending: Sequence[float]) -> None:
    whole, close = figure.axes
    for axes in (whole, close):
        axes.set_xlabel("environment steps")
        axes.xaxis.set_major_formatter(EngFormatter())
        tidy(axes)
    # The first returns can be a thousand times the last, which would flatten all the rest.
    ending = [value for value in ending if np.isfinite(value)]
    if ending and (span := max(ending) - min(ending)) > 0:
        close.set_ylim(min(ending) - 0.5 * span, max(ending) + 0.15 * span)
    whole.set(title="Whole run", ylabel="validation return")
    close.set_title("Close up")
    whole.legend(frameon=False)


def verdict_grids(
    squares: Mapping[tuple[str, float, float], tuple[str, int]], up: str, across: str
) -> Figure:
    """From a panel's title, a row and a column, to a text and 0, 1 or 2: green, amber or red."""
    titles, rows, columns = (list(dict.fromkeys(keys)) for keys in zip(*squares, strict=True))
    figure = Figure((WIDTH_IN, 2.9), layout="constrained")
    (panels,) = figure.subplots(1, len(titles), sharey=True, squeeze=False)
    for axes, title in zip(panels, titles, strict=True):
        colours = [[squares[title, row, column][1] for column in columns] for row in rows]
        for (y, row), (x, column) in product(enumerate(rows), enumerate(columns)):
            axes.text(x, y, squares[title, row, column][0], ha="center", va="center", size=9)
        axes.imshow(colours, cmap=_VERDICT_COLOURS, vmin=0, vmax=2, origin="lower", aspect="auto")
        axes.set_xticks(range(len(columns)), [f"{one:g}" for one in columns])
        axes.set_yticks(range(len(rows)), [f"{one:g}" for one in rows])
        axes.set(title=title, xlabel=across)
    figure.axes[0].set_ylabel(up)
    return figure
