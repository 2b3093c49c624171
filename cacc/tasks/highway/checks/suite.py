"""Drive the manoeuvres at the corners of the vehicle's ranges, and judge each by its worst."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cacc.config.schema import Limits
from cacc.env.task import PoliciesFor
from cacc.tasks.highway.checks.corners import Corner, corners, fitted, guarded_gap_m
from cacc.tasks.highway.checks.demands import last_command, shortcomings
from cacc.tasks.highway.checks.drive import Drive, drive, replayed
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.manoeuvres import Fault, Manoeuvre
from cacc.tasks.highway.scenarios.scenario import FAR_M, Scenario
from cacc.tasks.highway.settings import HighwaySettings

WARNING_S = 1.0  # by which `takeover` must precede a crash that the guard does not cover

_EXCUSED = ("passed", "handed over", "infeasible")  # from best to worst


class _Outcome(NamedTuple):
    verdict: str  # one of those three, or what went wrong
    drive: Drive


class Outcome(_Outcome):
    detail = ""  # the figure, its limit, and the car

    @property
    def failed(self) -> bool:
        return self.verdict not in _EXCUSED


def script_of(row: Manoeuvre, settings: HighwaySettings) -> Scenario:
    steps = settings.periods(row.duration_s)
    speed = row.speed_mps if row.lead_speed_mps is None else row.lead_speed_mps
    speeds, accel = [], 0.0
    new_gaps, added_gaps = {}, {}
    for step in range(steps + 1):
        for event in row.events:
            # Step 0 is the row's own start, so another car comes at step 1 at the earliest.
            if max(settings.periods(event.at_s), int(event.changes_leader)) != step:
                continue
            if event.gap_m is not None:
                new_gaps[step], accel = event.gap_m, 0.0
            elif event.further_m is not None:
                added_gaps[step], accel = event.further_m, 0.0
            speed = speed if event.speed_mps is None else event.speed_mps
            accel = accel if event.accel is None else event.accel
        speeds.append(speed)
        speed = max(speed + accel * settings.period_s, 0)
    swing = row.swing_mps * np.sin(
        2 * np.pi * row.swing_hz * settings.period_s * np.arange(steps + 1)
    )
    return Scenario(
        np.maximum(speeds + swing, 0),
        speed=row.speed_mps,
        gap_m=FAR_M if row.free_road else row.gap_m,
        set_speed=row.speed_mps if row.set_speed_mps is None else row.set_speed_mps,
        announced=not row.events,  # nobody knows of an emergency in advance
        seen_from=settings.periods(row.seen_after_s),
        new_gaps=new_gaps,
        added_gaps=added_gaps,
        loss=1.0 if row.radio == "dead" else None,
        time_gap_s=row.time_gap_s,
        time_gaps=_changes(row, "time_gap_s", settings),
        faults=[
            (during, one.signal, one.value)
            for one in row.faults
            for during in _steps_of(one, row.duration_s, settings)
        ],
        sensor_faults=False,
        grade=row.grade,
        set_speeds=_changes(row, "set_speed_mps", settings),
        pedals=_changes(row, "pedal", settings),
        unsigned_speed=row.unsigned_speed,
    )


def _changes(row: Manoeuvre, key: str, s: HighwaySettings) -> dict[int, float]:
    return {s.periods(e.at_s): getattr(e, key) for e in row.events if getattr(e, key) is not None}


def _steps_of(fault: Fault, duration_s: float, s: HighwaySettings) -> Iterator[slice]:
    for at_s in np.arange(fault.at_s, duration_s, fault.every_s or duration_s).tolist():
        start = s.periods(at_s)
        yield slice(start, max(s.periods(at_s + fault.for_s), start + 1))


def run_suite(
    task: Highway,
    team_for: PoliciesFor,
    rows: Mapping[str, Manoeuvre],
    limits: Limits | None = None,
    cars: Sequence[Corner] = (),
) -> dict[str, Outcome]:
    """`cars` takes the place of the vehicle's own corners."""
    s = task.settings
    cars = cars or corners(s)
    found: dict[str, list[Outcome]] = {name: [] for name in rows}
    for name, row in rows.items():
        if row.script:
            one = replayed(task, team_for, row)
            found[name].append(_judged(row, one, Corner(), False, limits or Limits()))
    rows = {name: row for name, row in rows.items() if not row.script}
    for followers in {row.followers for row in rows.values()}:
        cases = [
            (name, fitted(row, s, corner.grade if row.grade is None else row.grade), corner)
            for name, row in rows.items()
            if row.followers == followers
            for corner in dict.fromkeys(one.without(row) for one in cars)
        ]
        scripts = [corner.of(script_of(row, s)) for _, row, corner in cases]
        drives = drive(task, team_for, scripts, followers)
        crashed = [at for at, one in enumerate(drives) if one.crashed]
        avoidable = feasible(task, [(cases[at][1], scripts[at]) for at in crashed], followers)
        unavoidable = {at for at, possible in zip(crashed, avoidable, strict=True) if not possible}
        for at, ((name, row, corner), one) in enumerate(zip(cases, drives, strict=True)):
            found[name].append(_judged(row, one, corner, at in unavoidable, limits or Limits()))
    return {name: max(outcomes, key=_badness) for name, outcomes in found.items()}


def feasible(
    task: Highway, cases: Sequence[tuple[Manoeuvre, Scenario]], followers: int
) -> list[bool]:
    """Whether full braking, from the moment that the first hazard shows, avoids each crash."""
    s, until_then, from_then = task.settings, [], []
    for row, script in cases:
        events = [max(s.periods(event.at_s), int(event.changes_leader)) for event in row.events]
        onset = max(script.seen_from, min(events, default=0))
        start = script.lead_speed[: max(onset, 1) + 1]
        until_then.append((replace(script, lead_speed=start, new_gaps={}, added_gaps={}), onset))
    # Coasting up to the first event is no fair test where the start is itself the hazard.
    early = crashes_under_full_braking(task, until_then, followers)
    for (_, script), (_, onset), at_once in zip(cases, until_then, early, strict=True):
        from_then.append((script, script.seen_from if at_once else onset))
    return [not crashed for crashed in crashes_under_full_braking(task, from_then, followers)]


def crashes_under_full_braking(
    task: Highway, cases: Sequence[tuple[Scenario, int]], followers: int
) -> list[bool]:
    """Each script, with a car that holds its command and then brakes fully once radar tells it."""
    if not cases:
        return []
    s, (scripts, onsets) = task.settings, zip(*cases, strict=True)
    late = s.periods_over(s.assumptions.max_age_s) + task.model.is_real
    braking_from = torch.tensor([onset and onset + late for onset in onsets]).repeat_interleave(
        followers
    )

    def brake(observation: Tensor, step: Tensor) -> Tensor:
        held = last_command(task, observation)
        return torch.where(step >= braking_from, -s.vehicle.max_brake, held).unsqueeze(-1)

    played = drive(task, lambda _: [brake] * followers, scripts, followers, together=True)
    return [one.crashed for one in played]


def _judged(
    row: Manoeuvre, found: Drive, corner: Corner, unavoidable: bool, limits: Limits
) -> Outcome:
    covered = found.crashed and all(
        (event.accel or 0) >= -_covered_brake(row, found.task) for event in row.events
    )
    if not found.crashed:
        verdict, detail = next(shortcomings(row, found, limits), ("passed", ""))
    elif unavoidable and not (covered and _follows_at_its_own_gap(row, found.task)):
        verdict, detail = "infeasible", "full braking at the first hazard crashes too"
    else:
        s, warned_s = found.task.settings, found.warning_s
        verdict = "crashed" if covered or warned_s < WARNING_S else "handed over"
        detail = f"it hits after {len(found['gap']) * s.period_s:.1f} s"
        detail += f", {warned_s:.1f} s after raising takeover" * bool(warned_s)
    outcome = Outcome(verdict, found)
    outcome.detail = detail + f" ({corner})" * bool(detail and str(corner))
    return outcome


def _follows_at_its_own_gap(row: Manoeuvre, task: Highway) -> bool:
    """A gap from which no braking helps is then the controller's own fault."""
    is_placed = row.gap_m is not None or row.lead_speed_mps is not None or row.free_road
    is_surprised = row.seen_after_s or any(event.changes_leader for event in row.events)
    return task.adapter.has_the_guard and not (is_placed or is_surprised)


def _covered_brake(row: Manoeuvre, task: Highway) -> float:
    """The hardest that the row's leader may brake, for a guarantee to hold."""
    s = task.settings
    gaps_m = filter(None, [row.gap_m, *(one.gap_m for one in row.events)])
    too_close = min(gaps_m, default=FAR_M) < guarded_gap_m(s, row.speed_mps)
    return (
        s.assumptions.mild_brake if too_close and task.adapter.has_the_guard else s.guard.lead_brake
    )


def _badness(outcome: Outcome) -> tuple[int, bool, float]:
    rank = len(_EXCUSED) if outcome.failed else _EXCUSED.index(outcome.verdict)
    return rank, outcome.verdict == "crashed", -outcome.drive.least_gap_m
