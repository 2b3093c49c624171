"""Drive the manoeuvres, and judge each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cacc.env.task import TeamFor
from cacc.tasks.highway.checks.drive import Drive, drive
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.manoeuvres import Manoeuvre
from cacc.tasks.highway.scripts import FAR_M, Script
from cacc.tasks.highway.settings import HighwaySettings

SPEED_TOLERANCE_MPS = 0.5


class Outcome(NamedTuple):
    verdict: str  # passed, crashed, wrong speed, or infeasible
    drive: Drive

    @property
    def failed(self) -> bool:
        return self.verdict not in ("passed", "infeasible")


def script_of(row: Manoeuvre, settings: HighwaySettings) -> Script:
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
    return Script(
        np.maximum(speeds + swing, 0),
        speed=row.speed_mps,
        gap_m=FAR_M if row.free_road else row.gap_m,
        set_speed=row.speed_mps if row.set_speed_mps is None else row.set_speed_mps,
        announced=not row.events,  # nobody knows of an emergency in advance
        seen_from=settings.periods(row.seen_after_s),
        new_gaps=new_gaps,
        added_gaps=added_gaps,
        loss=1.0 if row.radio == "dead" else None,
    )


def run_suite(
    task: Highway, team_for: TeamFor, rows: Mapping[str, Manoeuvre]
) -> dict[str, Outcome]:
    outcomes = {}
    for followers in {row.followers for row in rows.values()}:
        names = [name for name, row in rows.items() if row.followers == followers]
        scripts = [script_of(rows[name], task.settings) for name in names]
        for name, one in zip(names, drive(task, team_for, scripts, followers), strict=True):
            outcomes[name] = Outcome(_verdict(task, rows[name], one), one)
    return {name: outcomes[name] for name in rows}


def is_feasible(task: Highway, row: Manoeuvre) -> bool:
    """Whether full braking, from the moment that the first hazard shows, avoids a crash."""
    s = task.settings
    script = script_of(row, s)
    events = [max(s.periods(event.at_s), int(event.changes_leader)) for event in row.events]
    onset = max(script.seen_from, min(events, default=0))

    def crashes(played: Script, braking_from: int) -> bool:
        def brake(observation: Tensor, step: Tensor) -> Tensor:
            return torch.where(step >= braking_from, -s.vehicle.max_brake, 0.0).unsqueeze(-1)

        return drive(task, lambda playing: [brake] * playing.followers, [played], row.followers)[
            0
        ].crashed

    # Coasting up to the first event is no fair test where the start is itself the hazard.
    before = replace(script, lead_speed=script.lead_speed[: onset + 1], new_gaps={}, added_gaps={})
    if onset > script.seen_from and crashes(before, onset):
        onset = script.seen_from
    return not crashes(script, onset)


def _verdict(task: Highway, row: Manoeuvre, found: Drive) -> str:
    if found.crashed:
        return "crashed" if is_feasible(task, row) else "infeasible"
    last_second = found["speed"][-task.settings.periods(1.0) :]
    if (
        row.ends_at_mps is not None
        and (last_second - row.ends_at_mps).abs().max() > SPEED_TOLERANCE_MPS
    ):
        return "wrong speed"
    return "passed"
