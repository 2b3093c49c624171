"""The single-track model of a car that steers. Left is positive."""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor

CRAWL_MPS = 1.0  # slip angles are measured against at least this speed
SUBSTEP_S = 0.025


class Chassis(Protocol):
    mass_kg: float
    yaw_inertia: float
    front_m: float
    rear_m: float
    front_stiffness: float  # of each tyre
    rear_stiffness: float


class Turning(NamedTuple):
    lateral_speed: Tensor  # m/s
    yaw_rate: Tensor  # rad/s
    front_force: Tensor  # N


def substeps(period_s: float) -> tuple[int, float]:
    """How many steps a control period takes, and how long each is."""
    count = max(round(period_s / SUBSTEP_S), 1)
    return count, period_s / count


def steer_per_curvature(car: Chassis, speed: Tensor) -> Tensor:
    """The steady steering angle for a curvature of 1/m, while the tyres are linear."""
    wheelbase = car.front_m + car.rear_m
    balance = car.rear_m / car.front_stiffness - car.front_m / car.rear_stiffness
    return wheelbase + car.mass_kg * balance / (2 * wheelbase) * speed * speed


def turn(
    car: Chassis,
    speed: Tensor,
    lateral_speed: Tensor,
    yaw_rate: Tensor,
    steer: Tensor,
    step_s: float,
    grip: tuple[Tensor, Tensor] | None = None,
) -> Turning:
    """One step. `grip` is the most that each axle can push sideways, in N; None is no limit.

    The tyres act like dampers that stiffen as the car slows, and Euler's method would blow up. So
    the step is the trapezoidal rule, with each tyre's present force over slip as its stiffness.
    """
    front_m, rear_m, reference = car.front_m, car.rear_m, speed.clamp(min=CRAWL_MPS)
    front_slide = speed * steer - lateral_speed - front_m * yaw_rate
    rear_slide = rear_m * yaw_rate - lateral_speed
    front, rear = 2 * car.front_stiffness / reference, 2 * car.rear_stiffness / reference
    if grip is not None:
        front, rear = _saturated(front, front_slide, grip[0]), _saturated(rear, rear_slide, grip[1])
    front_force, rear_force = front * front_slide, rear * rear_slide

    # (mass − ½ · step · ∂force/∂motion) · change = step · force, for sliding and yawing together.
    force = front_force + rear_force - car.mass_kg * speed * yaw_rate
    moment = front_m * front_force - rear_m * rear_force
    coupling = (front_m * front - rear_m * rear) / 2
    sliding = car.mass_kg / step_s + (front + rear) / 2
    yawing = car.yaw_inertia / step_s + (front_m**2 * front + rear_m**2 * rear) / 2
    swinging = coupling + car.mass_kg / 2 * speed
    determinant = sliding * yawing - swinging * coupling
    return Turning(
        lateral_speed + (yawing * force - swinging * moment) / determinant,
        yaw_rate + (sliding * moment - coupling * force) / determinant,
        front_force,
    )


def _saturated(damper: Tensor, slide: Tensor, grip: Tensor) -> Tensor:
    """The damper whose force is grip · tanh(linear force / grip)."""
    load = (damper * slide / grip).abs().clamp(min=1e-4)
    return damper * torch.tanh(load) / load
