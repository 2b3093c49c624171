"""The page beside a vehicle file: its model against the held-out part of the log."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from cacc.evaluation.plots import WIDTH_IN, Plot, tidy
from cacc.evaluation.report import render
from cacc.evaluation.tables import Table
from cacc.identification.estimate import HELD_OUT_SHARE, Estimate
from cacc.identification.vehicle_file import Line, shown

MOST_STRETCHES, MOST_SAMPLES = 3, 900  # that are drawn


def fits_table(found: Estimate) -> Table:
    rows = [
        [
            name.capitalize(),
            *(f"{value:.2f} ± {error:.2f}" for value, error in zip(*one, strict=True)),
        ]
        for name, one in found.fits.items()
    ]
    return Table(
        "The response, with standard errors",
        ["", "Delay (s)", "Lag (s)", "Gain"],
        rows,
        ["", *"sss"],
    )


def prediction(found: Estimate, preset: str) -> str:
    errors = found.errors()
    return (
        f"Fitted without the last {HELD_OUT_SHARE:.0%} of the log, the model predicts that part to "
        f"{errors['identified']:.3f} m/s² RMS. {preset} does so to {errors['default']:.3f}."
    )


def page(
    title: str,
    found: Estimate | None,
    lines: Sequence[Line],
    preset: str,
    notes: Sequence[str],
    more_plots: Sequence[Plot] = (),
) -> str:
    rows = [[key, shown(value), origin] for key, value, origin in lines]
    return render(
        title=title,
        facts=[fits_table(found)] if found else [],
        plots=[_held_out(found, preset), *more_plots] if found else more_plots,
        details=[Table("The vehicle file", ["Key", "Value", "Origin"], rows, ["", "s", ""])],
        notes=notes,
    )


def _held_out(found: Estimate, preset: str) -> Plot:
    drawn = sorted(found.held_out, key=lambda one: -len(one.identified))[:MOST_STRETCHES]
    figure = Figure((WIDTH_IN, 0.4 + 3 * len(drawn)), layout="constrained")
    for axes, one in zip(figure.subplots(len(drawn), squeeze=False)[:, 0], drawn, strict=True):
        curves = {
            "measured": (one.samples.measured, "0.7", "-"),
            "command": (one.samples.command, "k", ":"),
            "the preset's vehicle": (one.default, "C1", "--"),
            "identified": (one.identified, "C0", "-"),
        }
        time_s = one.samples.time_s[:MOST_SAMPLES] - np.min(one.samples.time_s)
        for label, (values, color, style) in curves.items():
            axes.plot(time_s, values[:MOST_SAMPLES], style, color=color, label=label)
        axes.set(xlabel="time (s)", ylabel="acceleration (m/s²)")
        tidy(axes)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    caption = (
        f"{prediction(found, preset)} Both run on the commands, and take their mean error over "
        "4 s for the grade acceleration. The file's values come from the whole log."
    )
    return Plot("The model against the held-out part", caption, figure)
