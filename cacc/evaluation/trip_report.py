"""Trips over a route as a figure, and as a table of speeds for other simulators."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from cacc.evaluation.plots import WIDTH_IN, Plot, literal, tidy
from cacc.sim.energy import KMH
from cacc.sim.trips import Trip

CLOSE_UP_M = 10_000.0
MOST_POINTS = 2000


def trip_plots(name: str, trips: Mapping[str, Trip], caption: str = "") -> list[Plot]:
    """The whole route, and if it is long, the stretch in which the trips differ most."""
    first, *others = trips.values()
    plots = [Plot(f"The route {name}", caption, _figure(trips, 0, first.length_m))]
    if first.length_m > 2 * CLOSE_UP_M and others:
        at_m = np.arange(0, first.length_m, 100)
        speeds = [np.interp(at_m, one.distance_m, one.speed) for one in (first, others[0])]
        spread = np.convolve(
            np.abs(np.subtract(*speeds)), np.ones(round(CLOSE_UP_M / 100)), "valid"
        )
        start_m = at_m[spread.argmax()]
        plots.append(Plot("Close up", caption, _figure(trips, start_m, start_m + CLOSE_UP_M)))
    return plots


def drive_csv(trip: Trip, period_s: float) -> str:
    rows = np.c_[period_s * np.arange(len(trip.speed)), trip.distance_m, trip.speed, trip.height_m]
    rows = rows[: np.searchsorted(trip.distance_m, trip.length_m) + 1]
    lines = (",".join(f"{value:.9g}" for value in row) for row in rows.round(5))
    return "\n".join(["time_s,distance_m,speed_mps,height_m", *lines, ""])


def _figure(trips: Mapping[str, Trip], start_m: float, stop_m: float) -> Figure:
    figure = Figure((WIDTH_IN, 5.5), layout="constrained")
    heights, speeds, brakes = figure.subplots(3, sharex=True, height_ratios=(2, 3, 2))
    at_m = np.linspace(start_m, stop_m, MOST_POINTS)
    for order, (name, trip) in enumerate(trips.items()):
        style = {"linewidth": 1, "zorder": 9 - order, "label": literal(name[-30:])}
        speeds.plot(at_m / 1000, np.interp(at_m, trip.distance_m, trip.speed) / KMH, **style)
        brakes.plot(at_m / 1000, np.interp(at_m, trip.distance_m[1:], trip.brake_w) / 1000, **style)
    heights.plot(at_m / 1000, np.interp(at_m, trip.distance_m, trip.height_m), color="0.3")
    for axes, label in zip(
        figure.axes, ("height (m)", "speed (km/h)", "braking (kW)"), strict=True
    ):
        axes.set_ylabel(label)
        tidy(axes)
    brakes.set_xlabel("distance (km)")
    figure.legend(handles=speeds.lines, loc="outside lower center", ncols=5, frameon=False)
    return figure
