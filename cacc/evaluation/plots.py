"""The report's figures."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from cacc.evaluation.comparison import Comparison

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


def learning_curve(history: Sequence[Mapping[str, Any]], levels: Mapping[str, float]) -> Plot:
    rows = [row for row in history if "validation/return" in row]
    returns = np.array([row["validation/return"] for row in rows])
    figure = Figure((WIDTH_IN, 3.4), layout="constrained")
    whole, close = figure.subplots(1, 2)
    for axes in (whole, close):
        axes.plot([row["env_steps"] for row in rows], returns, marker=".", label="controller")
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
        "Learning curve", "The sum of the followers' returns on the validation episodes.", figure
    )


def episode_plot(comparison: Comparison, index: int, title: str, caption: str) -> Plot:
    """One episode: a row for each signal, a column for each team, a line for each follower."""
    task = comparison.task
    curves = {name: task.plotted(episodes) for name, episodes in comparison.episodes.items()}
    labels = list(next(iter(curves.values())))
    size = max(WIDTH_IN, 2.2 * len(curves)), 1.55 * len(labels) + 0.8
    figure = Figure(size, layout="constrained")
    grid = figure.subplots(len(labels), len(curves), sharex=True, sharey="row", squeeze=False)
    colours = colormaps["viridis"](np.linspace(0, 0.85, task.followers))
    for column, (name, signals) in zip(grid.T, curves.items(), strict=True):
        running = comparison.episodes[name].running[index]
        time_s = np.arange(int(running.sum())) * task.settings.period_s
        for axes, values in zip(column, signals.values(), strict=True):
            axes.set_prop_cycle(color=colours)
            lines = axes.plot(time_s, values[index, running].numpy(), linewidth=1.2)
            tidy(axes)
        column[0].set_title(literal(name if len(name) < 30 else f"…{name[-28:]}"), fontsize=10)
        column[-1].set_xlabel("time (s)")
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label, fontsize=9)
    figure.align_ylabels()
    if task.followers > 1:
        shown = np.unique(np.linspace(0, task.followers - 1, 6).round().astype(int))
        names = [f"follower {number + 1}" for number in shown]
        handles = [lines[number] for number in shown]
        figure.legend(handles, names, loc="outside lower center", ncols=6, frameon=False)
    return Plot(title, caption, figure)


def episode_plots(comparison: Comparison) -> list[Plot]:
    """A typical and the worst episode of the first team, and each scripted episode."""
    first = next(iter(comparison.episodes))
    ranked = comparison.ranked(first).tolist()
    chosen = {"A typical": (ranked[len(ranked) // 2], "median"), "The worst": (ranked[0], "lowest")}
    plots = [
        episode_plot(
            comparison,
            index,
            f"{kind} test episode",
            f"Episode {index + 1}, where {first} has its {rank} return.",
        )
        for kind, (index, rank) in chosen.items()
    ]
    caption = "Errors should shrink from each follower to the next."
    return plots + [
        episode_plot(one, 0, title, caption) for title, one in comparison.probes.items()
    ]
