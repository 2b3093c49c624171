"""A sweep's outcome as a ranked table and a plot."""

import io
from pathlib import Path
from statistics import stdev
from typing import Any

from matplotlib.figure import Figure

from cacc.evaluation.plots import literal, tidy
from cacc.evaluation.tables import Table
from cacc.support.files import write_atomically
from cacc.tuning.search import Search

MAX_PLOTTED = 30


def ranking_table(search: Search) -> Table:
    keys = _varied(search)
    rows = []
    for rank, (number, setting) in enumerate(search.ranked(), 1):
        scores = list(setting.scores.values())
        mean, spread = setting.mean if scores else None, stdev(scores) if scores[1:] else None
        values = [setting.values[key] for key in keys]
        values = [value if type(value) in (int, float) else str(value) for value in values]
        rows.append([rank, number + 1, *values, mean, spread, len(scores), len(setting.errors)])
    header = ["Rank", "Setting", *keys, "Mean", "Spread", "Seeds", "Failed"]
    formats = ["d", "d", *["g"] * len(keys), ".5f", ".5f", "d", "d"]
    return Table(
        f"{search.sweep.metric}: mean and standard deviation over seeds", header, rows, formats
    )


def draw_ranking(search: Search, path: Path) -> None:
    keys = _varied(search)
    shown = [(number, one) for number, one in search.ranked() if one.scores][:MAX_PLOTTED]
    figure = Figure((10, 1.4 + 0.35 * len(shown)), layout="constrained")
    axes = figure.subplots()
    for row, (_, setting) in enumerate(shown):
        scores = list(setting.scores.values())
        (seeds,) = axes.plot(scores, [row] * len(scores), "o", color="C0", alpha=0.4)
        (mean,) = axes.plot(setting.mean, row, "|", color="C3", markersize=14, markeredgewidth=2)
    labels = [
        literal(f"{number + 1}: " + ", ".join(_short(setting.values[key]) for key in keys))
        for number, setting in shown
    ]
    axes.set_yticks(range(len(shown)), labels)
    axes.set(xlabel=search.sweep.metric, ylim=(len(shown) - 0.5, -0.5))
    figure.suptitle(literal("Setting: " + ", ".join(keys)), fontsize=10, wrap=True)
    figure.legend(
        [seeds, mean], ["seed", "mean"], loc="outside lower right", ncols=2, frameon=False
    )
    tidy(axes)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    write_atomically(path, picture.getbuffer())


def _varied(search: Search) -> list[str]:
    return [
        key for key, one in search.sweep.parameters.items() if not isinstance(one, list) or one[1:]
    ]


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)[-40:]
