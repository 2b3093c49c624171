"""What the report's figures share, and the learning curve."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

WIDTH_IN = 10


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
    whole, close = figure.subplots(1, 2)
    for axes in (whole, close):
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
        axes.set_xlabel("environment steps")
        axes.xaxis.set_major_formatter(EngFormatter())
        tidy(axes)
    # The first returns can be a thousand times the last, which would flatten all the rest.
    ending = [
        value for value in (*returns[len(returns) // 2 :], *levels.values()) if np.isfinite(value)
    ]
    if ending and (span := max(ending) - min(ending)) > 0:
        close.set_ylim(min(ending) - 0.5 * span, max(ending) + 0.15 * span)
    whole.set(title="Whole run", ylabel="validation return")
    close.set_title("Close up")
    whole.legend(frameon=False)
    return Plot(
        "Learning curve",
        "The return on the validation episodes, summed over any followers.",
        figure,
    )
