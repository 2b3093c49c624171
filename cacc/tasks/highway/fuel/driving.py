"""Trucks on a route in the highway's own simulator, with each one's hills, drag and power."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from cacc.data.route import Route
from cacc.env.policy import answers
from cacc.env.task import PoliciesFor
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.sim.constants import CRASH_GAP_M, GRAVITY
from cacc.sim.energy import Truck, slipstream
from cacc.sim.trips import Trip
from cacc.tasks.highway.controller.constants import CRUISE_GAIN
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import FAR_M, Scenario

TRUCK_LENGTH_M = 16.5
PATIENCE = 1.3  # times the planned trip time, after which trucks that have not arrived are left


class Way(NamedTuple):
    """How the trucks drive. With a plan for each, they are alone; with one, they follow."""

    plans: Sequence[Trip]
    alone: bool = False
    linked: bool = False


class Driven(NamedTuple):
    trips: list[Trip]
    gaps_m: np.ndarray  # [step, follower]
    flags: np.ndarray  # [step, truck, ·]: the guard, the takeover and any link


@torch.no_grad()
def drive(
    task: Highway, team_for: PoliciesFor, route: Route, truck: Truck, ways: Sequence[Way]
) -> list[Driven]:
    """The driveline makes up for drag and rolling, as far as the engine's power goes."""
    s, car, count = task.settings, task.settings.vehicle, len(truck.mass_kg)
    steps = s.periods(PATIENCE * max(one.time_s for way in ways for one in way.plans) + 10 * count)
    task = task.playing([_scenario(task, way, steps) for way in ways], count)
    team, state, column = team_for(task), task.start(), task.column
    alone = np.array([way.alone for way in ways])
    free = {"gap": s.radar.range_m, "message_age": MAX_MESSAGE_AGE_S} | (
        {"lead_brake": 0} if s.linked else {}
    )
    free_columns, own_columns = (
        [*map(column, free)],
        [*map(column, ("speed", "lead_speed", "set_speed", "last_command"))],
    )
    speed_at, lead_speed_at, set_speed_at, last_command_at = own_columns

    grid_m = route.spacing_m * np.arange(len(route.heights) + 1)
    set_speeds = np.full((len(ways), count, len(grid_m)), car.max_speed)
    for own, way in zip(set_speeds, ways, strict=True):
        own[: len(way.plans)] = [np.interp(grid_m, one.distance_m, one.speed) for one in way.plans]
    rows = len(grid_m) * np.arange(len(ways) * count).reshape(-1, count)
    table_m, grades = route.spacing_m * np.arange(set_speeds.size), np.pad(route.grades, 1)

    gaps_m = state["gap"].double().numpy()[:, 1:]
    start_m = -np.pad(gaps_m + TRUCK_LENGTH_M, ((0, 0), (1, 0))).cumsum(1) * ~alone[:, None]
    place_m, speed, record = start_m, state["speed"].double().numpy(), []
    speeds, asked = [speed], state["commands"][..., -1]
    for step in range(steps):
        # A set speed acts late, and so does the simulator's grade. Both are taken from ahead.
        ahead_m = (place_m + speed / CRUISE_GAIN).clip(0, route.length_m) + route.spacing_m * rows
        cells = (place_m + speed * (car.delay_s + car.lag_s)) // route.spacing_m + 1
        grade = grades[cells.astype(int).clip(0, len(grades) - 1)]
        drag = np.where(alone[:, None], 1, slipstream(gaps_m))
        most = truck.at_full_power(np.maximum(speed, 1), 0, drag) / car.usual_gain

        seen = state["observation"].numpy()
        seen[..., set_speed_at] = np.interp(ahead_m, table_m, set_speeds.ravel())
        seen[..., last_command_at] = asked  # a controller is not told what the engine lacked
        for at, value in zip(free_columns, free.values(), strict=True):
            seen[alone, :, at] = value
        seen[alone, :, lead_speed_at] = seen[alone, :, speed_at]
        clock = torch.full((len(ways),), step)
        told = answers(team, state["observation"], clock, 1 + len(task.extra_outputs))
        asked, hill = told[..., 0], torch.from_numpy(-GRAVITY * grade).float()
        given = asked.minimum(torch.from_numpy(most).float()).unsqueeze(-1)
        state = task.advance_quickly(
            state | {"step": clock, "told": told[..., 1:], "hill": hill}, given
        )[0]

        speed, gaps_m = state["speed"].double().numpy(), state["gap"].numpy()[:, 1:]
        place_m = place_m + s.period_s * (speed + speeds[-1]) / 2
        speeds.append(speed)
        record.append((gaps_m, drag, state["flags"].numpy()))
        if place_m.min() >= route.length_m or gaps_m[~alone].min(initial=FAR_M) < CRASH_GAP_M:
            break

    every, gaps, drags, flags = (np.stack(one, 1) for one in (speeds, *zip(*record, strict=True)))
    return [
        Driven(
            [
                Trip(
                    Truck(s.energy, mass),
                    route,
                    every[at, :, n],
                    s.period_s,
                    start_m[at, n],
                    drags[at, :, n],
                )
                for n, mass in enumerate(truck.mass_kg)
            ],
            gaps[at],
            flags[at],
        )
        for at in range(len(ways))
    ]


def _scenario(task: Highway, way: Way, steps: int) -> Scenario:
    s, car = task.settings, task.settings.vehicle
    return Scenario(
        np.full(steps + 1, car.max_speed),
        speed=way.plans[0].speed[0],
        gap_m=FAR_M,
        leader_has_radio=False,
        paired=None if way.linked else slice(0),
        lag_s=car.lag_s,
        delay_s=car.delay_s,
        gain=car.usual_gain,
        grade=0.0,
        time_gap_s=s.time_gap_s,
    )
