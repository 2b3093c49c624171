"""The set speeds that a first truck follows: a cruise control's, or a planner's."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cacc.config.run_folder import RunFolder
from cacc.evaluation.policies import open_controller
from cacc.sim.energy import KMH, Truck
from cacc.sim.trips import AHEAD_M, SET_SPEED_SHARES, Law, Place, Road, Trip, at_trip_time
from cacc.support.errors import UserError

PERIOD_S = 1.0
ABOVE_MPS = 5 * KMH  # by which a cruise control lets a descent carry it over its set speed


def open_planner(name: str) -> Any:
    path = Path(name)
    files = RunFolder(path).controllers() if path.is_dir() else [path]
    planner = open_controller(files[0]) if files else None
    names = [one.name for one in planner.contract.observation] if planner else []
    if names[:3] != ["speed", "set_speed", "mass"] or len(names) != 2 + len(AHEAD_M):
        raise UserError(
            f"planner={name} is no run of the task route. Train one with route/gradient."
        )
    return planner


def planned(
    road: Road, truck: Truck, set_speed: float, top: float, planner: Any, time_s: float | None
) -> list[Trip]:
    """A trip for each of the truck's masses [mass, 1]. With `time_s`, each takes that long."""
    period_s = planner.contract.period_s if planner else PERIOD_S

    def trips(set_speeds: Tensor) -> list[list[Trip]]:
        law = _law(road, truck, set_speeds, top, planner, period_s)
        speeds = road.drive(truck, torch.zeros_like(set_speeds).long(), set_speeds, law, period_s)
        return [
            [
                Trip(Truck(truck.settings, float(mass)), road.routes[0], one, period_s)
                for one in each
            ]
            for mass, each in zip(truck.mass_kg, speeds, strict=True)
        ]

    chosen = torch.full_like(truck.mass_kg, set_speed)
    if time_s is not None:
        tried = (chosen * SET_SPEED_SHARES).clamp(max=top)
        chosen = torch.tensor([[at_trip_time(time_s, each, tried[0])] for each in trips(tried)])
    return [each[0] for each in trips(chosen)]


def _law(
    road: Road, truck: Truck, set_speed: Tensor, top: float, planner: Any, period_s: float
) -> Law:
    if not planner:
        return road.cruise_control(truck, set_speed, top, period_s)
    own = torch.stack([set_speed, truck.mass_kg.expand_as(set_speed)], -1)

    def law(speed: Tensor, place: Place) -> Tensor:
        seen = torch.cat([speed.unsqueeze(-1), own, road.grades(place)], -1).flatten(0, -2)
        asked = torch.from_numpy(np.array(planner.decide(seen.numpy()).action)).view_as(speed)
        return asked.minimum((top - speed) / period_s)

    return law
