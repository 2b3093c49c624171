"""Suites after Euro NCAP, UN R157 and ISO 15622. They show figures, and claim no compliance."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.plots import Plot, verdict_grids
from cacc.evaluation.tables import Table
from cacc.sim.constants import CRASH_GAP_M, GRAVITY
from cacc.tasks.highway.checks.check import COVER_THE_VEHICLE, RoadCheck
from cacc.tasks.highway.checks.corners import slowest_corner
from cacc.tasks.highway.checks.demands import shortcomings
from cacc.tasks.highway.checks.drive import Drive, drive
from cacc.tasks.highway.checks.suite import script_of
from cacc.tasks.highway.scenarios.manoeuvres import SUITE, Event, Manoeuvre, read_manoeuvres
from cacc.tasks.highway.settings import HighwaySettings

SUITES = {"euro-ncap": "Euro NCAP", "un-r157": "UN R157", "iso-15622": "ISO 15622"}
# UN R157's careful and competent driver.
REACTION_S, COASTING, JERK, BRAKING = 0.75, 0.4, 12.65, 0.774 * GRAVITY
KMH, STEP_S = 3.6, 0.01


class Cell(NamedTuple):
    row: Manoeuvre
    finding: str  # empty if it passed
    impact_mps: float | None
    beyond: bool  # the guard's assumptions
    driver_avoids: bool


Suites = Mapping[str, Mapping[str, Cell]]


class Protocols(RoadCheck[Suites]):
    def applies(self) -> bool:
        return self.task.adapter.has_the_guard

    def run(self, team_for: PoliciesFor) -> Suites:
        s, found = self.task.settings, {}
        corner = slowest_corner(s, 0.0)
        for suite in SUITES:
            rows = read_manoeuvres(SUITE.with_name(f"{suite}.yaml"))
            rows = {name: row for name, row in rows.items() if _is_within_reach(row, s)}
            scripts = [corner.of(script_of(row, s)) for row in rows.values()]
            pairs = zip(rows.items(), drive(self.task, team_for, scripts, 1), strict=True)
            found[suite] = {name: self._cell(row, one) for (name, row), one in pairs}
        return found

    def criteria(self, result: Suites) -> list[Criterion]:
        cells = [one for suite in result.values() for one in suite.values()]
        crashes = sum(one.impact_mps is not None and not one.beyond for one in cells)
        name = "Crashes in the protocols, within the guard's assumptions"
        return [Criterion(name, crashes, 0, COVER_THE_VEHICLE)]

    def tables(self) -> list[Table]:
        header = ["", "After", "Cells", "Passed", "Beyond the guard's assumptions", "Failed there"]
        totals, failed = [], []
        for team, result in self.results.items():
            for suite, cells in result.items():
                totals.append([team, SUITES[suite], *_counts(cells).values()])
                failed += [
                    [team, SUITES[suite], name + " *" * one.beyond, one.finding]
                    for name, one in cells.items()
                    if one.finding and suite != "un-r157"  # those are drawn
                ]
        title = "Failed cells of the protocols; * is beyond the guard's assumptions"
        return [
            Table("Protocols, up to the vehicle's top speed", header, totals, ["", "", *"dddd"]),
            *[Table(title, ["", "After", "Cell", "Finding"], failed, [""] * 4)] * bool(failed),
        ]

    def plots(self) -> list[Plot]:
        return [
            one for team, result in self.results.items() for one in _grids(team, result["un-r157"])
        ]

    def team_summary(self, result: Suites | None) -> dict[str, Any]:
        def summary(cells: Mapping[str, Cell]) -> dict[str, Any]:
            keys = "finding", "beyond", "driver_avoids"
            failed = {name: one for name, one in cells.items() if one.finding}
            return _counts(cells) | {
                "failed": {
                    name: {key: getattr(one, key) for key in keys} for name, one in failed.items()
                },
                "driver_avoids": sum(one.driver_avoids for one in cells.values()),
            }

        return {"protocols": {suite: summary(cells) for suite, cells in (result or {}).items()}}

    def _cell(self, row: Manoeuvre, one: Drive) -> Cell:
        s, event = self.task.settings, row.events[0] if row.events else Event()
        impact = float((one["speed"] - one["lead_speed"])[-1, 0]) if one.crashed else None
        if impact is None:
            finding = next((text for _, text in shortcomings(row, one, self.settings.limits)), "")
        else:
            finding = f"it hits at {impact * KMH:.0f} km/h"
        # A new car is covered once it is confirmed, and only if a guarantee can then be kept.
        confirmed = s.periods(event.at_s + s.assumptions.max_age_s) + s.assumptions.cut_in_readings
        uncovered = bool(one.takeover.any()) or len(one.accel) <= confirmed + 1
        beyond = (event.accel or 0) < -s.guard.lead_brake or (event.changes_leader and uncovered)
        at = min(s.periods(event.at_s), len(one.accel) - 1)
        gap_m, speed, ahead = (float(one[name][at, 0]) for name in ("gap", "speed", "lead_speed"))
        avoids = careful_driver_avoids(gap_m, speed, ahead, event.accel or 0)
        return Cell(row, finding, impact, beyond, avoids)


CHECK = Protocols


def careful_driver_avoids(
    gap_m: float, speed: float, lead_speed: float, lead_accel: float = 0
) -> bool:
    """From the moment that the hazard shows."""
    time_s = np.arange(0, 20, STEP_S) + STEP_S / 2
    braking = np.minimum(COASTING + JERK * (time_s - REACTION_S).clip(0), BRAKING)
    own = (speed - (braking.cumsum() - braking / 2) * STEP_S).clip(0)
    ahead = (lead_speed + lead_accel * time_s).clip(0)
    return bool(gap_m + ((ahead - own).cumsum() * STEP_S).min() >= CRASH_GAP_M)


def _is_within_reach(row: Manoeuvre, s: HighwaySettings) -> bool:
    return max(row.speed_mps, row.set_speed_mps or 0) <= s.vehicle.max_speed + 0.01


def _counts(cells: Mapping[str, Cell]) -> dict[str, int]:
    return {
        "cells": len(cells),
        "passed": sum(not one.finding for one in cells.values()),
        "beyond": sum(one.beyond for one in cells.values()),
        "failed_beyond": sum(one.beyond and bool(one.finding) for one in cells.values()),
    }


def _grids(team: str, cells: Mapping[str, Cell]) -> Sequence[Plot]:
    caption = (
        "Green is avoided, amber is a crash that the regulation's careful driver has too, and red "
        "is one that the driver avoids. + is avoided where the driver crashes, and * is beyond "
        "the guard's assumptions."
    )
    grids: dict[tuple[str, str], dict] = {}
    for one in cells.values():
        (event,), speed = one.row.events, round(one.row.speed_mps * KMH)
        if event.gap_m:
            slower = round(speed - (event.speed_mps or 0) * KMH)
            kind, panel, across = ("a cut-in", "gap (m)"), f"{slower} km/h slower", event.gap_m
        elif event.further_m:
            kind, panel = ("a cut-out", "from the leader to a stopped car (m)"), ""
            across = event.further_m
        else:
            kind, panel = ("a braking leader", "its braking (g)"), ""
            across = round(-(event.accel or 0) / GRAVITY, 2)
        text = "+" * (not (one.finding or one.driver_avoids)) + "*" * one.beyond
        colour = bool(one.finding) * (1 + one.driver_avoids)
        grids.setdefault(kind, {})[panel, speed, across] = text, colour
    return [
        Plot(
            f"After UN R157: {team} and {kind}",
            caption,
            verdict_grids(squares, "speed (km/h)", across),
        )
        for (kind, across), squares in grids.items()
    ]
