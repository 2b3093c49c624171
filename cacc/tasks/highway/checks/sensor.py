"""A sensor that errs: scripted faults, and stops and steady following under its own errors."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from cacc.env.task import PoliciesFor
from cacc.evaluation.checks import Criterion
from cacc.evaluation.findings import Failure
from cacc.evaluation.tables import Table
from cacc.tasks.highway.checks import manoeuvres
from cacc.tasks.highway.checks.check import RoadCheck
from cacc.tasks.highway.checks.corners import corners, slowest_corner
from cacc.tasks.highway.checks.drive import Drive, drive_groups, intervals
from cacc.tasks.highway.checks.stability import emergency_stop
from cacc.tasks.highway.checks.suite import Outcome, run_suite
from cacc.tasks.highway.controller.tracker import confirming_s
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.least_gap import free_road_speed
from cacc.tasks.highway.scenarios.manoeuvres import SENSOR_SUITE, Manoeuvre, read_manoeuvres
from cacc.tasks.highway.scenarios.scenario import within_reach
from cacc.tasks.highway.settings import HighwaySettings

STOPS, STEADY_DRIVES = 200, 48  # each meets other errors
BEYOND_COMFORT = 0.1  # m/s²; a command this far below -comfort_brake is a hard braking
SAME_BRAKING_S = 1.0  # hard commands no further apart count once
USED_BRAKE = 0.85  # of the braking that a row allows, which the best possible stop may need
APPROACH_S = 3.0  # before a stopped car comes into range

_RETRAIN = (
    "Export the run again or train anew, so that the file has the tracker for this sensor. "
    "docs/safety.md says which faults it covers."
)
_SLOWER = (
    "Training cannot mend this. Lower task.vehicle.max_speed, or narrow the vehicle's gains and "
    "lags with a longer log."
)
_MORE_ROOM = (
    "Train it with this sensor's task.radar.* settings, which identify measures from a log. If it "
    "was, raise task.min_time_gap_s."
)


class UnderErrors(NamedTuple):
    stops: int
    crashes: int
    least_gap_m: float
    steady_minutes: float
    hard_brakings: int
    rms_accel: float  # behind the steady leader


class Sensed(NamedTuple):
    rows: Mapping[str, Outcome]
    errors: UnderErrors
    closest: Drive  # of the stops
    harshest: Drive  # of the steady drives


class Sensor(RoadCheck[Sensed]):
    def applies(self) -> bool:
        return self.task.adapter.has_the_guard

    def run(self, team_for: PoliciesFor) -> Sensed:
        outcomes = run_suite(self.task, team_for, rows_for(self.task.settings))
        return Sensed(outcomes, *under_errors(self.task, team_for))

    def criteria(self, result: Sensed) -> list[Criterion]:
        failed = sum(one.failed for one in result.rows.values())
        return [Criterion("Failed sensor faults", failed, 0, remedy=""), *self._of_errors(result)]

    def failures(self, result: Sensed) -> Iterator[Failure]:
        for name, one in result.rows.items():
            if one.failed:
                remedy = _SLOWER if one.verdict == "too harsh" else _RETRAIN
                yield Failure(name, one.detail, remedy, one.drive.plot(name))
        yield from (one.failure() for one in self._of_errors(result) if not one.passed)

    def tables(self) -> list[Table]:
        rows = {team: one.rows for team, one in self.results.items()}
        header = ["", "Emergency stops", "Crashes", "Least gap (m)", "Steady minutes"]
        header += ["Hard brakings", "RMS accel (m/s²)"]
        errors = [[team, *one.errors] for team, one in self.results.items()]
        source = "replayed" if self.task.settings.radar.log else "modelled"
        formats = ["", "d", "d", ".2f", ".0f", "d", ".3f"]
        return [
            manoeuvres.table("Sensor faults", rows),
            Table(f"Under the sensor's {source} errors", header, errors, formats),
        ]

    def team_summary(self, result: Sensed | None) -> dict[str, Any]:
        if not result:
            return {"sensor": {}}
        faults = manoeuvres.summary(result.rows, self.settings)
        return {"sensor": {"faults": faults, **result.errors._asdict()}}

    def _of_errors(self, result: Sensed) -> list[Criterion]:
        limits, found = self.settings.limits, result.errors
        # The model's faults are within the guard's promise. A real sensor's need not be.
        share = limits.sensor_log_crashes if self.task.settings.radar.log else 0
        return [
            Criterion(
                f"Crashes in {found.stops} stops with sensor errors",
                found.crashes,
                math.floor(round(share * found.stops, 6)),
                _MORE_ROOM,
                lambda: result.closest,
            ),
            Criterion(
                "Hard brakings a minute with sensor errors",
                found.hard_brakings / found.steady_minutes,
                limits.hard_brakings_per_min,
                _MORE_ROOM,
                lambda: result.harshest,
            ),
        ]


CHECK = Sensor


def rows_for(s: HighwaySettings) -> dict[str, Manoeuvre]:
    fastest = free_road_speed(s)
    return {name: _in_sight(row, s, fastest) for name, row in read_manoeuvres(SENSOR_SUITE).items()}


def _in_sight(row: Manoeuvre, s: HighwaySettings, fastest: float) -> Manoeuvre:
    """No faster than the sensor's range, the vehicle's brakes and the row's own limit allow."""
    if row.gap_m is not None and row.max_decel is not None:
        vehicle = s.vehicle
        brake = USED_BRAKE * min(row.max_decel, vehicle.max_brake - s.road.max_pull)
        dead_s = (
            s.assumptions.max_age_s + confirming_s(s) + vehicle.longest_delay_s + vehicle.lags_s[1]
        )
        room_m = min(row.gap_m, s.radar.range_m) - s.standstill_m
        if row.gap_m > s.radar.range_m:  # it may come into range just as a fault hides it
            dead_s += max((one.for_s for one in row.faults), default=0)
        fastest = min(
            fastest, math.sqrt((brake * dead_s) ** 2 + 2 * brake * room_m) - brake * dead_s
        )
        row = replace(row, gap_m=min(row.gap_m, s.radar.range_m + APPROACH_S * fastest))
    if row.speed_mps <= fastest:
        return row
    set_speed = row.set_speed_mps and row.set_speed_mps * fastest / row.speed_mps
    return replace(row, speed_mps=fastest, set_speed_mps=set_speed)


def under_errors(task: Highway, team_for: PoliciesFor) -> tuple[UnderErrors, Drive, Drive]:
    """One follower with no radio at the least time gap, and its closest and harshest drives."""
    s = task.settings
    stop = replace(emergency_stop(task), loss=1.0, time_gap_s=s.time_gaps_s[0])
    steady = replace(stop, lead_speed=np.full_like(stop.lead_speed, stop.lead_speed[0]))
    cars = islice(cycle(corners(s)), STEADY_DRIVES)
    groups = {
        "stops": [slowest_corner(s, -s.road.max_grade).of(stop)] * STOPS,
        "steady": within_reach([car.of(steady) for car in cars], s),
    }
    stops, calm = drive_groups(task, team_for, groups, 1).values()
    closest = min(stops, key=lambda one: one.least_gap_m)
    accel = np.concatenate([one.accel.numpy() for one in calm])
    found = UnderErrors(
        len(stops),
        sum(one.crashed for one in stops),
        closest.least_gap_m,
        len(accel) * s.period_s / 60,
        sum(map(hard_brakings, calm)),
        float(np.sqrt(np.square(accel).mean())),
    )
    return found, closest.alone(), min(calm, key=lambda one: float(one.command.min())).alone()


def hard_brakings(drive: Drive) -> int:
    s = drive.task.settings
    hard = drive.command[:, 0].numpy() < -s.vehicle.comfort_brake - BEYOND_COMFORT
    return len(intervals(hard, s.periods(SAME_BRAKING_S)))
