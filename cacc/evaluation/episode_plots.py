"""The report's figures of episodes: over time, from above, and as histograms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from cacc.env.episodes import Curves, Episodes
from cacc.env.task import Task
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.plots import WIDTH_IN, Plot, literal, tidy

BINS = 40
TITLE_WIDTH = 22  # characters


def episode_plots(comparison: Comparison) -> list[Plot]:
    """A typical and the worst episode of the first team, and all that the task adds."""
    task, (first, episodes) = comparison.task, next(iter(comparison.episodes.items()))
    ranked = comparison.ranked(first).tolist()
    typical = ranked[len(ranked) // 2]
    plots = plan_plots(comparison, typical)
    if len(ranked) == 1:
        plots.append(episode_plot(comparison, 0, "The test episode", ""))
    else:
        for kind, index, rank in (
            ("A typical", typical, "median"),
            ("The worst", ranked[0], "lowest"),
        ):
            caption = f"Episode {index + 1}, where {first} has its {rank} return."
            plots.append(episode_plot(comparison, index, f"{kind} test episode", caption))
    for title, caption, index, steps, curves in task.closeups(episodes):
        shown = torch.zeros_like(episodes.running[index])
        shown[steps] = episodes.running[index, steps]
        figure = _over_time({first: curves}, {first: shown}, index, task.settings.period_s)
        plots.append(Plot(title, caption, figure))
    caption = "Errors should shrink from each follower to the next." * (task.followers > 1)
    probes = [episode_plot(one, 0, title, caption) for title, one in comparison.probes.items()]
    return plots + histogram_plots(comparison) + probes


def episode_plot(comparison: Comparison, index: int, title: str, caption: str) -> Plot:
    task, episodes = comparison.task, comparison.episodes
    curves = {name: comparison.tasks[name].plotted(one) for name, one in episodes.items()}
    shown = {name: one.running[index] for name, one in episodes.items()}
    leaders = {name: comparison.tasks[name].leader_curves(one) for name, one in episodes.items()}
    return Plot(title, caption, _over_time(curves, shown, index, task.settings.period_s, leaders))


def single_episode_plot(task: Task, episodes: Episodes, index: int, title: str) -> Plot:
    curves, shown = {"": task.plotted(episodes)}, {"": episodes.running[index]}
    leaders = {"": task.leader_curves(episodes)}
    return Plot(title, "", _over_time(curves, shown, index, task.settings.period_s, leaders))


def plan_plots(comparison: Comparison, index: int) -> list[Plot]:
    """The first team's episode from above, if the task has such a view."""
    name, episodes = next(iter(comparison.episodes.items()))
    if (plan := comparison.task.plan(episodes, index)) is None:
        return []
    figure = Figure((WIDTH_IN, 8), layout="constrained")
    axes = figure.subplots()
    for edge in plan.edges:
        axes.plot(*edge.T.numpy(), color="0.55", linewidth=0.5)
    x, y = plan.driven.T.numpy()
    dots = axes.scatter(x, y, c=plan.speed.numpy(), s=5, linewidths=0, cmap="plasma", zorder=3)
    axes.plot(x[0], y[0], "ko", markerfacecolor="none", label="start")
    axes.plot(x[-1], y[-1], "kx", label="end")
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.legend(frameon=False)
    figure.colorbar(dots, label="speed (m/s)", shrink=0.6)
    tidy(axes)
    return [Plot("The driven line", f"{name}, in episode {index + 1}.", figure)]


def histogram_plots(comparison: Comparison) -> list[Plot]:
    spreads: dict[str, dict[str, np.ndarray]] = {}
    for name, episodes in comparison.episodes.items():
        for label, values in comparison.task.histograms(episodes).items():
            spreads.setdefault(label, {})[name] = values[episodes.running].flatten().numpy()
    if not spreads:
        return []
    figure = Figure((WIDTH_IN, 3.2), layout="constrained")
    grid = figure.subplots(1, len(spreads), squeeze=False)[0]
    for axes, (label, teams) in zip(grid, spreads.items(), strict=True):
        bins = np.histogram_bin_edges(np.concatenate(list(teams.values())), BINS).tolist()
        for name, spread in teams.items():
            axes.hist(spread, bins, histtype="step", log=True, label=_short(name))
        axes.set(xlabel=label, ylabel="steps")
        tidy(axes)
    grid[0].legend(frameon=False)
    return [Plot("Distributions", "Over every step of the test episodes.", figure)]


def _over_time(
    curves: Mapping[str, Curves],
    shown: Mapping[str, Tensor],
    index: int,
    period_s: float,
    leaders: Mapping[str, Mapping[str, Tensor]] | None = None,
) -> Figure:
    """A row for each signal, a column for each team, and a line for each follower or name."""
    labels = list(next(iter(curves.values())))
    width, height = max(WIDTH_IN, 2.2 * len(curves)), 1.55 * len(labels) + 1.2
    legends = [
        name
        for one in next(iter(curves.values())).values()
        if isinstance(one, dict)
        for name in one
    ]
    right_in = 0.7 + 0.07 * max(map(len, legends)) if legends else 0.15
    # Set by hand, since an automatic layout takes longer than all the drawing.
    margins = {"left": 0.95 / width, "right": 1 - right_in / width, "wspace": 0.06}
    margins |= {"bottom": 0.9 / height, "top": 1 - 0.45 / height, "hspace": 0.18}
    figure = Figure((width, height))
    grid = figure.subplots(
        len(labels), len(curves), sharex=True, sharey="row", squeeze=False, gridspec_kw=margins
    )
    leader: list[Any] = []
    for column, (name, signals) in zip(grid.T, curves.items(), strict=True):
        steps = shown[name].nonzero()[:, 0]
        for axes, values in zip(column, signals.values(), strict=True):
            _draw(axes, steps * period_s, values, (index, steps), legend=axes in grid[:, -1])
        for label, values in (leaders or {}).get(name, {}).items():
            style: dict[str, Any] = {"color": "C3", "linestyle": "--", "linewidth": 1.2}
            leader = column[labels.index(label)].plot(
                steps * period_s, values[index, steps], label="leader", **style
            )
        column[0].set_title(_short(name), fontsize=10, y=1.02)
        column[-1].set_xlabel("time (s)")
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label, fontsize=9)
        middle = axes.get_position().intervaly.mean()
        axes.yaxis.set_label_coords(0.25 / width, middle, figure.transFigure)
    lines = [line for line in grid[0, 0].lines if str(line.get_label()).startswith("follower")]
    if len(lines) + len(leader) > 1:
        named = np.unique(np.linspace(0, len(lines) - 1, 6).round().astype(int))
        handles = [*leader, *(lines[number] for number in named)]
        figure.legend(handles=handles, loc="lower center", ncols=7, frameon=False)
    return figure


def _draw(
    axes: Axes,
    time_s: Tensor,
    values: Tensor | dict[str, Tensor],
    at: tuple[int, Tensor],
    legend: bool,
) -> None:
    tidy(axes)
    if isinstance(values, Tensor):
        followers = values[at].T.numpy()
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(followers)))
        for number, (curve, colour) in enumerate(zip(followers, colours, strict=True), 1):
            axes.plot(
                time_s.numpy(), curve, color=colour, linewidth=1.2, label=f"follower {number}"
            )
        return
    for number, (name, one) in enumerate(values.items()):
        style = "--" if number % 2 else "-"
        axes.plot(time_s.numpy(), one[at].numpy(), style, linewidth=1.1, label=literal(name))
    if legend:
        axes.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))


def _short(name: str) -> str:
    """A long path takes two lines, so that it fits its column and keeps its method's name."""
    lines = name.rsplit("/", 1) if len(name) > TITLE_WIDTH else [name]
    cut = (one if len(one) <= TITLE_WIDTH else f"…{one[1 - TITLE_WIDTH :]}" for one in lines)
    return "\n".join(map(literal, cut))
