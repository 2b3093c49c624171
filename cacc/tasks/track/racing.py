"""A racing car on friction-limited tyres, and the layout of its sensors, which are TORCS's."""

import math
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from cacc.sim import single_track
from cacc.sim.constants import GRAVITY

ANGLE, POSITION, SPEED = range(3)
WHEEL_SPEEDS, RANGES, OPPONENTS = slice(4, 8), slice(9, 28), slice(28, 64)
# Both run clockwise from dead ahead. A sector starts at its angle.
RANGE_FINDERS_DEG = range(-90, 91, 10)
SECTORS_DEG = range(-180, 180, 10)

PEDAL_GRIP_SHARE = 0.9  # the most that the pedals take, so that some is left to steer with


class Racer(single_track.Chassis, Protocol):
    front_friction: float
    rear_friction: float
    power_w: float
    max_accel: float
    max_brake: float
    drag: float
    downforce: float
    max_steer: float
    lock_accel: float
    width_m: float
    wheel_radius_m: float
    gear_speeds: list[float]
    max_rpm: float


class Motion(NamedTuple):
    x: Tensor
    y: Tensor
    heading: Tensor
    speed: Tensor
    lateral_speed: Tensor
    yaw_rate: Tensor


def steering_lock(car: Racer, speed: Any) -> Any:
    """The wheels' angle at full steering, in rad. It shrinks with speed, as a driver's hands do."""
    rolling = speed.clip(min=single_track.CRAWL_MPS)
    lock = car.lock_accel * single_track.steer_per_curvature(car, rolling) / rolling**2
    return lock.clip(max=car.max_steer)


def engine_accel(car: Racer, speed: Any) -> Any:
    """At full pedal, in m/s²."""
    rolling = speed.clip(min=single_track.CRAWL_MPS)
    return (car.power_w / car.mass_kg / rolling).clip(max=car.max_accel)


def drive(car: Racer, now: Motion, steering: Tensor, pedal: Tensor, period_s: float) -> Motion:
    """Both commands are within ±1. What the pedal takes of the tyres' grip, bends cannot have."""
    x, y, heading, speed, slide, rate = now
    steer, engine = steering * steering_lock(car, speed), engine_accel(car, speed)
    load = GRAVITY + car.downforce / car.mass_kg * speed.square()
    most = PEDAL_GRIP_SHARE * load * min(car.front_friction, car.rear_friction)
    push = (pedal * torch.where(pedal > 0, engine, car.max_brake)).clamp(-most, most)
    per_metre = car.mass_kg / (car.front_m + car.rear_m)
    front, rear = (
        per_metre * lever_m * ((friction * load) ** 2 - push.square()).sqrt()
        for lever_m, friction in (
            (car.rear_m, car.front_friction),
            (car.front_m, car.rear_friction),
        )
    )
    count, step_s = single_track.substeps(period_s)
    for _ in range(count):
        slide, rate, force = single_track.turn(
            car, speed, slide, rate, steer, step_s, (front, rear)
        )
        losses = (force * steer + car.drag * speed.square()) / car.mass_kg
        speed = (speed + step_s * (push + slide * rate - losses)).relu()
        midway = heading + step_s / 2 * rate
        cos, sin = midway.cos(), midway.sin()
        x, y = x + step_s * (speed * cos - slide * sin), y + step_s * (speed * sin + slide * cos)
        heading = heading + step_s * rate
    return Motion(x, y, heading, speed, slide, rate)


def spin_rates(car: Racer, speed: Tensor, yaw_rate: Tensor) -> Tensor:
    """From [env, 1] each: the four wheels' rates, left before right, then the engine's. rad/s."""
    wheels = speed + yaw_rate * torch.tensor([-1, 1, -1, 1]) * (car.width_m / 2)
    gears = torch.tensor(car.gear_speeds, dtype=torch.float32)
    gear = torch.bucketize(speed.contiguous(), gears).clamp(max=len(gears) - 1)
    engine = speed / gears[gear] * (car.max_rpm * math.tau / 60)
    return torch.cat([wheels / car.wheel_radius_m, engine], -1)


def sector_ranges(ahead_m: Tensor, left_m: Tensor, seen: Tensor, range_m: float) -> Tensor:
    """The distance to the nearest centre in each sector, [env, sector], from cars [env, car]."""
    bearing_deg = torch.atan2(-left_m, ahead_m).rad2deg()
    sector = ((bearing_deg - SECTORS_DEG.start) / SECTORS_DEG.step).long() % len(SECTORS_DEG)
    empty = torch.full((len(ahead_m), len(SECTORS_DEG)), float(range_m))
    return empty.scatter_reduce(1, sector, ahead_m.hypot(left_m).where(seen, range_m), "amin")
