"""A car on four wheels that can slip."""

import math
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from cacc.sim.constants import GRAVITY

CRAWL_MPS = 0.5  # slip is measured against at least this speed, or it would be 0/0 at rest

_LEAST_SLIP = 1e-4  # where force over slip is taken as the tyre's slope


class Car(Protocol):
    mass_kg: float
    wheelbase_m: float
    front_load_share: float
    centre_height_m: float
    wheel_radius_m: float
    wheel_inertia: float
    drag: float
    rolling: float
    front_drive_share: float
    front_brake_share: float
    tyre_b: float
    tyre_c: float
    tyre_e: float


class Rolling(NamedTuple):
    speed: Tensor  # m/s, [..., 1]
    rim_speed: Tensor  # m/s, [..., 4]
    accel: Tensor  # m/s², [..., 1]; it sets the load transfer


def slip_ratio(rim_speed: Tensor, speed: Tensor) -> Tensor:
    """From −1 for a locked wheel to 1 for one that spins on the spot."""
    return (rim_speed - speed) / torch.maximum(rim_speed, speed).clamp(min=CRAWL_MPS)


def magic_formula(slip: Tensor, car: Car) -> Tensor:
    """Pacejka's longitudinal force, as a share of its peak."""
    stiff = car.tyre_b * slip
    return (car.tyre_c * (stiff - car.tyre_e * (stiff - stiff.atan())).atan()).sin()


def by_axle(front: float, rear: float) -> Tensor:
    """Each axle's value, shared between its two wheels."""
    return torch.tensor([front, front, rear, rear]) / 2


def loads(car: Car, grade: float) -> tuple[Tensor, Tensor]:
    """Each wheel's load at rest, in N, and what each m/s² of acceleration adds to it."""
    weight = car.mass_kg * GRAVITY * math.cos(grade)
    transfer = car.mass_kg * car.centre_height_m / car.wheelbase_m * by_axle(-1, 1)
    return weight * by_axle(car.front_load_share, 1 - car.front_load_share), transfer


def resistance(speed: Tensor, car: Car, grade: float) -> Tensor:
    """Air, rolling and slope, in N."""
    slope = car.rolling * math.cos(grade) + math.sin(grade)
    return car.drag * speed * speed + car.mass_kg * GRAVITY * slope


def wheel_forces(demand: Tensor, speed: Tensor, car: Car, grade: float) -> Tensor:
    """The torques over the radius [..., 4], in N, that give `demand` m/s² if the tyres hold."""
    turning_mass = car.mass_kg + 4 * car.wheel_inertia / car.wheel_radius_m**2
    force = turning_mass * demand + resistance(speed, car, grade)
    drive = by_axle(car.front_drive_share, 1 - car.front_drive_share)
    brake = by_axle(car.front_brake_share, 1 - car.front_brake_share)
    return force * torch.where(force > 0, drive, brake)


def spin(
    now: Rolling,
    applied: Tensor,
    friction: Tensor,
    car: Car,
    grade: float,
    time_s: float,
    steps: int,
) -> Rolling:
    """Hold the `wheel_forces` for a time. There is no ABS, and nothing rolls backwards.

    Slip settles in milliseconds, and faster the slower the car. So each step takes a tyre as a
    damper of its present force over slip speed, and solves for wheels and body at the step's end.
    """
    speed, rim_speed, accel = now
    step_s = time_s / steps
    body, wheel = car.mass_kg / step_s, car.wheel_inertia / car.wheel_radius_m**2 / step_s  # kg/s
    at_rest, transfer = loads(car, grade)
    for _ in range(steps):
        peak = friction * (at_rest + transfer * accel).relu()
        reference = torch.maximum(rim_speed, speed).clamp(min=CRAWL_MPS)
        slip = ((rim_speed - speed) / reference).abs().clamp(min=_LEAST_SLIP)
        damper = peak * magic_formula(slip, car) / (slip * reference)

        # Each tyre's force is push − yielding · (the next speed). A locked wheel only drags.
        momentum = wheel * rim_speed + applied
        turning = momentum + damper * speed > 0
        share = damper / (wheel + damper)
        push, yielding = share * momentum * turning, torch.where(turning, share * wheel, damper)
        coasting = body * speed - resistance(speed, car, grade)
        solved = (coasting + push.sum(-1, True)) / (body + yielding.sum(-1, True))
        force = (push - yielding * solved).clamp(-peak, peak)

        next_speed = ((coasting + force.sum(-1, True)) / body).relu()
        speed, accel = next_speed, (next_speed - speed) / step_s
        rim_speed = ((momentum - force) / wheel).relu()
    return Rolling(speed, rim_speed, accel)
