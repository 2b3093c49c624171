"""The sensor's errors in a log, against the model that was measured from them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cacc.data.sensor import FOLLOWING_M, MEDIAN_S
from cacc.evaluation.plots import WIDTH_IN, Plot, tidy
from cacc.identification.sensor import SensorEstimate
from cacc.tasks.highway.plant_settings import FAULT_KINDS, NOISE_CUTOFF

MOST_DOTS, SHOWN_S = 1500, 15.0
COLOURS = dict(zip(FAULT_KINDS, ("C1", "C0", "C3", "C2"), strict=True))


def sensor_plot(found: SensorEstimate, fault_s: float) -> Plot:
    figure, r = Figure((WIDTH_IN, 6.2), layout="constrained"), found.readings
    (of_gap, of_speed), (trace, lengths) = figure.subplots(2, 2)
    rows = np.flatnonzero(r.following)
    rows, span = rows[:: len(rows) // MOST_DOTS + 1], np.array(FOLLOWING_M)
    for axes, errors, size, label in (
        (of_gap, r.gap_error, found.radar.gap_noise_at(span), "error of the gap (m)"),
        (of_speed, r.speed_error, found.radar.speed_noise_at(span), "error of the speed (m/s)"),
    ):
        axes.plot(r.median_gap[rows], errors[rows], ".", color="0.6", ms=2)
        for one in found.faults[: MOST_DOTS // 5]:
            axes.plot(r.median_gap[one.frames], errors[one.frames], ".", color=COLOURS[one.kind])
        bound = NOISE_CUTOFF * size * np.ones(2)
        axes.plot(span, bound, "k--", span, -bound, "k--", lw=1)
        axes.set(xlabel="gap (m)", ylabel=label)
    _trace(trace, found)
    _lengths(lengths, found, fault_s)
    for axes in figure.axes:
        tidy(axes)
    figure.legend(
        *lengths.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    caption = (
        f"The upper plots show the errors about a running median of {MEDIAN_S:g} s, and dashes "
        "bound the model's noise. Coloured dots are faults. Grey dots far out are mostly changes "
        "of target. Below are the readings around the longest fault, and how long faults lasted."
    )
    return Plot("The sensor", caption, figure)


def _trace(axes: Axes, found: SensorEstimate) -> None:
    r, half = found.readings, round(SHOWN_S / 2 / found.period_s)
    longest = max(found.faults, key=lambda one: one.duration_s, default=None)
    middle = longest.frames.start if longest else int(r.following.argmax()) + half
    rows = np.arange(max(middle - half, 0), min(middle + half, len(r.gap)))
    time_s = (rows - rows[0]) * found.period_s
    axes.plot(time_s, r.gap[rows], ".", color="0.5", ms=3)
    axes.plot(time_s, r.median_gap[rows], "k", lw=1)
    for one in found.faults:
        if rows[0] <= one.frames.start <= rows[-1]:
            start_s = (one.frames.start - rows[0] - 0.5) * found.period_s
            axes.axvspan(start_s, start_s + one.duration_s, color=COLOURS[one.kind], alpha=0.3)
    axes.set(xlabel="time (s)", ylabel="gap and its median (m)")


def _lengths(axes: Axes, found: SensorEstimate, fault_s: float) -> None:
    longest_s = max([fault_s, 0.5, *(one.duration_s for one in found.faults)])
    axes.hist(
        [[one.duration_s for one in found.faults if one.kind == kind] for kind in COLOURS],
        (np.arange(0.5, longest_s / found.period_s + 2) * found.period_s).tolist(),
        stacked=True,
        color=list(COLOURS.values()),
        label=[kind.replace("_", " ") for kind in COLOURS],
    )
    axes.axvline(fault_s + found.period_s / 2, color="k", ls=":", label="the guard's limit")
    axes.set(xlabel="length of a fault (s)", ylabel="faults", ylim=(0, max(axes.get_ylim()[1], 1)))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
