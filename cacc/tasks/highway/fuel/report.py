"""What `evaluate RUN route=FILE` drives, and what it reports."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from cacc.config.schema import EvaluationSettings, ReadSettings
from cacc.data.route_files import read_routes
from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion, passed_or_failed, what_failed
from cacc.evaluation.findings import Findings, Verdict
from cacc.evaluation.tables import Table
from cacc.evaluation.trip_report import drive_csv, trip_plots
from cacc.sim.constants import CRASH_GAP_M
from cacc.sim.energy import KMH, Truck
from cacc.sim.trips import Road
from cacc.support.cli import Say
from cacc.support.errors import UserError
from cacc.tasks.highway.checks.check import COVER_THE_VEHICLE
from cacc.tasks.highway.checks.link import MOST_UNLINKED
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.fuel.driving import Driven, Way, drive
from cacc.tasks.highway.fuel.plans import ABOVE_MPS, open_planner, planned

ALONE, PLANNER = "alone", ", with the planner"
PLANNED_POWER = 0.96  # of the weakest truck's, so that a follower can make up an error


def on_a_route(
    task: Highway,
    teams: Mapping[str, PoliciesFor],
    settings: EvaluationSettings,
    reading: ReadSettings,
    say: Say,
) -> Findings:
    s, energy, notes = task.settings, task.settings.energy, list[str]()
    if not (s.memory and s.vehicle.power_w_per_kg):
        raise UserError(
            "route models a truck's fuel. Train with a truck's file, such as vehicles/truck-fleet."
        )
    if settings.set_speed_kmh * KMH > s.vehicle.max_speed + 1e-6:
        raise UserError(
            f"This vehicle's top speed is {s.vehicle.max_speed / KMH:.0f} km/h. "
            "Lower set_speed_kmh."
        )
    route, *others = read_routes(settings.route or "", reading, notes)
    if others:
        raise UserError(f"{settings.route} holds several routes. Name one of them.")
    if (steepest := np.abs(route.grades).max()) > s.road.max_grade + 1e-6:
        notes.append(
            f"Warning: the route has a grade of {steepest:.1%}, and the guard's guarantee covers "
            f"{s.road.max_grade:.1%}. Train with a larger task.road.max_grade before driving there."
        )
    notes.append(
        f"These are a model's figures, for {energy.power_kw:g} kW and a drag area of "
        f"{energy.drag_area_m2:g} m², "
        "with the slipstream of Hussein and Rakha. "
        "Set speeds are chosen for equal trip times."
    )
    masses = 1e3 * np.array(settings.masses_t)
    ways = _ways(task, Road([route]), masses, settings)
    found, main = Findings([], notes=notes, summary={"route": {}}), [*ways][-1]
    for team, team_for in teams.items():
        say(f"Driving {route.length_m / 1000:.0f} km with {team}, at about a second for each")
        driven = dict(
            zip(
                ways,
                drive(task, team_for, route, Truck(energy, masses), [*ways.values()]),
                strict=True,
            )
        )
        figures = {name: _figures(one, driven[ALONE], ways[name]) for name, one in driven.items()}
        criteria = _criteria(figures[main], ways[main], settings)
        failures = [one.failure() for one in criteria if not one.passed]
        found.verdicts.append(
            Verdict(team, passed_or_failed(criteria) + what_failed(failures), failures)
        )
        found.failures[team], found.summary["route"][team] = (
            [one.check for one in failures],
            figures,
        )
        found.tables += _tables(team, figures)
        if not found.plots:
            shown = {main: driven[main].trips[-1], ALONE: driven[ALONE].trips[-1]}
            found.plots = trip_plots(route.name, shown, "The last truck.")
            found.files["drive.csv"] = drive_csv(driven[main].trips[0], s.period_s)
    return found


def _ways(
    task: Highway, road: Road, masses: np.ndarray, settings: EvaluationSettings
) -> dict[str, Way]:
    """The last is the one that is judged. A platoon is planned for its heaviest truck."""
    s, set_speed, ways = task.settings, settings.set_speed_kmh * KMH, dict[str, Way]()
    planners = [None, open_planner(settings.planner)] if settings.planner else [None]
    top, every = min(set_speed + ABOVE_MPS, s.vehicle.max_speed), np.append(masses, masses.max())
    # The vehicle file's power for each kilogram holds too, since the guard counts on it.
    shares = np.minimum(s.vehicle.power_w_per_kg * every / (1e3 * s.energy.power_kw) + 0.1, 1)
    shares[-1] *= PLANNED_POWER
    trucks = Truck(s.energy, *(torch.tensor(one).float()[:, None] for one in (every, shares)))
    time_s = planned(road, trucks, set_speed, top, planners[-1], None)[-1].time_s
    for planner in planners:
        *own, shared = planned(road, trucks, set_speed, top, planner, time_s)
        ways[ALONE + PLANNER * bool(planner)] = Way(own, alone=True)
        if len(masses) > 1 and not (planner and s.linked):
            ways["following with no link" + PLANNER * bool(planner)] = Way([shared])
        if len(masses) > 1 and s.linked:
            ways["linked" + PLANNER * bool(planner)] = Way([shared], linked=True)
    return ways


def _figures(one: Driven, alone: Driven, way: Way) -> dict[str, Any]:
    trucks = [
        {
            "litres_per_100_km": trip.litres_per_100_km,
            "fuel_saved_percent": 100 * (1 - trip.litres / other.litres)
            if other.litres > 0
            else 0.0,
            "braking_kwh": trip.braking_kwh,
            "trip_time_s": trip.time_s,
        }
        for trip, other in zip(one.trips, alone.trips, strict=True)
    ]
    ours, theirs = (sum(trip.litres for trip in each.trips) for each in (one, alone))
    figures = {key: float(np.mean([truck[key] for truck in trucks])) for key in trucks[0]}
    figures["fuel_saved_percent"] = 100 * (1 - ours / theirs) if theirs > 0 else 0.0
    return figures | {
        "least_gap_m": None if way.alone else float(one.gaps_m.min()),
        "greatest_gap_m": None if way.alone else float(one.gaps_m.max()),
        "linked": float(one.flags[:, 1:, 2].mean()) if way.linked else None,
        "guarded": float(one.flags[..., 0].mean()),
        "takeover": float(one.flags[..., 1].mean()),
        "arrived": all(trip.distance_m[-1] >= trip.length_m for trip in one.trips),
        "trucks": trucks,
    }


def _criteria(
    figures: Mapping[str, Any], way: Way, settings: EvaluationSettings
) -> list[Criterion]:
    crashed = not way.alone and figures["least_gap_m"] < CRASH_GAP_M
    wider = "Raise task.time_gap_s, or train with this route's grade in task.road.max_grade."
    return [
        Criterion("Crashes on the route", crashed, 0, COVER_THE_VEHICLE),
        Criterion("Trips that did not end", not figures["arrived"], 0, "Check task.energy."),
        Criterion(
            "Share of the way under the guard", figures["guarded"], settings.limits.guarded, wider
        ),
        Criterion("Share of the way with a takeover", figures["takeover"], 0, wider),
        *[
            Criterion(
                "Share of the way with no link", 1 - (figures["linked"] or 0), MOST_UNLINKED, wider
            )
        ]
        * way.linked,
    ]


def _tables(team: str, figures: Mapping[str, Any]) -> list[Table]:
    header, formats = (
        ["l/100 km", "Saved (%)", "Braking (kWh)", "Trip time (s)"],
        [".2f", "z.2f", ".1f", ".0f"],
    )
    rows: list[list[Any]] = []
    for name, one in figures.items():
        rows.append([name, "mean", *[*one.values()][:8]])
        rows += [["", str(n), *own.values(), *[None] * 4] for n, own in enumerate(one["trucks"], 1)]
    header = ["", "Truck", *header, "Least gap (m)", "Greatest", "Linked", "Guard"]
    return [
        Table(
            f"Fuel with {team}, against driving alone",
            header,
            rows,
            ["", "", *formats, ".1f", ".1f", ".1%", ".1%"],
        )
    ]
