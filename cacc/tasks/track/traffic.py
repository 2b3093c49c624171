"""The track's slower cars. Each value is [env, car]."""

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.env.task import Task
from cacc.tasks.track.circuits import Section
from cacc.tasks.track.settings import RacingCar, Traffic

FIRST_CAR_M = 100.0
LAP_SHARE = 0.4  # over which they start; a quick car catches them all within its lap
PULL_AWAY = 2.0  # m/s²
GIVE_WAY_M = 15.0


def start_traffic(task: Task, traffic: Traffic, along_m: Tensor, lap_m: Tensor) -> State:
    cars = traffic.cars
    places = (torch.arange(cars) + task.between(0, 0.7, cars)) / cars
    top_speed = task.between(traffic.min_speed, traffic.max_speed, cars)
    return {
        "others_m": along_m + FIRST_CAR_M + LAP_SHARE * lap_m * places,
        "others_position": task.between(-traffic.spread, traffic.spread, cars),
        "others_top_speed": top_speed,
        "others_speed": top_speed,
    }


def separation(state: State, road: Section, lap_m: Tensor) -> tuple[Tensor, Tensor]:
    """How far each is ahead of the car along the track, and to its left. `road` is theirs."""
    ahead_m = (state["others_m"] - state["along_m"] + lap_m / 2) % lap_m - lap_m / 2
    return ahead_m, road.offset_m(state["others_position"]) - state["offset_m"]


def move_traffic(
    state: State, road: Section, lap_m: Tensor, car: RacingCar, period_s: float
) -> State:
    speed = torch.minimum(state["others_top_speed"], road.bend_speed)
    speed = torch.minimum(speed, state["others_speed"] + PULL_AWAY * period_s)
    # They never run into the car from behind, so that a collision is its own doing.
    ahead_m, left_m = separation(state, road, lap_m)
    behind = (
        (ahead_m < -car.length_m) & (ahead_m > -GIVE_WAY_M) & (left_m.abs() < 1.5 * car.width_m)
    )
    speed = torch.where(behind, torch.minimum(speed, 0.8 * state["speed"]), speed)
    return {"others_m": state["others_m"] + speed * period_s, "others_speed": speed}
