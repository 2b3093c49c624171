"""Where a controller holds as the vehicle worsens beyond its ranges. It only informs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from cacc.env.task import PoliciesFor
from cacc.evaluation.plots import Plot, verdict_grids
from cacc.tasks.highway.checks.check import RoadCheck
from cacc.tasks.highway.checks.corners import Corner, slowest_corner
from cacc.tasks.highway.checks.drive import drive, drive_groups
from cacc.tasks.highway.checks.stability import FOLLOWERS, emergency_stop, sinusoid, swing_gain
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import HighwaySettings

MAP_FREQUENCIES_HZ = (0.025, 0.05, 0.1, 0.2, 0.4)
MAP_WINDOW_S = 40.0
MAP_EXTRA_DELAYS_S = (0.0, 0.1, 0.2, 0.4)
MAP_LAG_FACTORS = (0.5, 1.0, 1.5, 2.0)
MAP_LOSSES = (0.0, 0.2, 0.6, 1.0)
MAP_EXTRA_GRADES = (0.0, 0.03, 0.06, 0.1)  # downhill
MAP_BRAKE_SHARES = (1.0, 0.9, 0.75, 0.5)


class Cell(NamedTuple):
    delay_s: float
    lag_s: float
    loss: float
    gain: float
    crashed: bool  # in an emergency stop


class Stop(NamedTuple):
    latency_s: float
    grade: float
    max_brake: float
    least_gap_m: float
    crashed: bool


class Maps(RoadCheck[tuple[Sequence[Cell], Sequence[Stop]]]):
    def run(self, team_for: PoliciesFor) -> tuple[Sequence[Cell], Sequence[Stop]]:
        return robustness_map(self.task, team_for), stopping_map(self.task, team_for)

    def plots(self) -> list[Plot]:
        plots, limit = [], self.settings.limits.string_gain
        for name, (cells, stops) in self.results.items():
            plots += [map_plot(name, cells, limit, self.task.settings), stops_plot(name, stops)]
        return plots

    def team_summary(self, result: tuple[Sequence[Cell], Sequence[Stop]] | None) -> dict[str, Any]:
        cells, stops = result or ((), ())
        return {"map": [one._asdict() for one in cells], "stops": [one._asdict() for one in stops]}


CHECK = Maps


def robustness_map(task: Highway, team_for: PoliciesFor) -> list[Cell]:
    """The controller and its guard stay as they are, while the true cars and radio change."""
    vehicle = task.settings.vehicle
    tests = [sinusoid(task, hz, MAP_WINDOW_S) for hz in MAP_FREQUENCIES_HZ]
    usual = Corner(gain=vehicle.usual_gain, grade=0.0)
    tests = [usual.of(one) for one in (*tests, _stop(task))]
    cells = [
        (round(vehicle.delay_s + extra_s, 3), round(vehicle.lag_s * factor, 3), loss)
        for loss, extra_s, factor in product(MAP_LOSSES, MAP_EXTRA_DELAYS_S, MAP_LAG_FACTORS)
    ]
    groups = {
        (delay_s, lag_s, loss): [replace(t, delay_s=delay_s, lag_s=lag_s, loss=loss) for t in tests]
        for delay_s, lag_s, loss in cells
    }
    found = []
    for cell, (*swings, stop) in drive_groups(task, team_for, groups, FOLLOWERS).items():
        pairs = zip(swings, MAP_FREQUENCIES_HZ, strict=True)
        gain = max(swing_gain([one], hz, MAP_WINDOW_S) for one, hz in pairs)
        found.append(Cell._make([*cell, gain, stop.crashed]))
    return found


def stopping_map(task: Highway, team_for: PoliciesFor) -> list[Stop]:
    """The same emergency stop, on the slowest car, as radar, the road and the brakes worsen."""
    s, vehicle = task.settings, task.settings.vehicle
    cells = [
        (
            round(s.radar.latency_s + extra_s, 3),
            round(-s.road.max_grade - steeper, 3) + 0.0,
            round(vehicle.max_brake * share, 2),
        )
        for share, extra_s, steeper in product(
            MAP_BRAKE_SHARES, MAP_EXTRA_DELAYS_S, MAP_EXTRA_GRADES
        )
    ]
    stop = slowest_corner(s).of(replace(_stop(task), loss=1.0))
    scripts = [
        replace(stop, latency_s=late_s, grade=grade, max_brake=brake)
        for late_s, grade, brake in cells
    ]
    drives = drive(task, team_for, scripts, 1)
    return [
        Stop(*cell, one.least_gap_m, one.crashed) for cell, one in zip(cells, drives, strict=True)
    ]


def _stop(task: Highway) -> Scenario:
    return replace(emergency_stop(task), sensor_faults=False)


def map_plot(
    name: str, cells: Sequence[Cell], limit: float, s: HighwaySettings | None = None
) -> Plot:
    def beyond(cell: Cell) -> bool:
        low, high = s.vehicle.lags_s if s else (0, math.inf)
        late = s and cell.delay_s > s.vehicle.longest_delay_s + 1e-6
        return bool(late) or not low - 1e-6 <= cell.lag_s <= high + 1e-6

    squares = {
        (f"{cell.loss:.0%} of messages lost", cell.delay_s, cell.lag_s): (
            f"{cell.gain:.2f}" + "*" * beyond(cell) + "\ncrash" * cell.crashed,
            2 if cell.crashed else int(cell.gain > limit),
        )
        for cell in cells
    }
    caption = (
        "The string gain, on cars that it may not have been built for. Green holds, "
        "amber amplifies, and red crashes in an emergency stop. "
        "* is beyond the guard's assumptions."
    )
    return Plot(
        f"Where {name} holds", caption, verdict_grids(squares, "true delay (s)", "true lag (s)")
    )


def stops_plot(name: str, stops: Sequence[Stop]) -> Plot:
    squares = {
        (f"brakes give {stop.max_brake:g} m/s²", stop.latency_s, round(abs(100 * stop.grade), 1)): (
            ("crash" if stop.crashed else f"{stop.least_gap_m:.1f}") + "*" * (stop is not stops[0]),
            2 * stop.crashed,
        )
        for stop in stops
    }
    caption = (
        "The least gap in metres, in an emergency stop with the radio dead. The first square is "
        "the edge of what the guard covers, and * is beyond its assumptions."
    )
    figure = verdict_grids(squares, "true radar latency (s)", "descent (%)")
    return Plot(f"Where {name} stops in time", caption, figure)
