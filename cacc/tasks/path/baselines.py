"""Classical lane keeping, with a PI speed loop, on the path task's observation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import expm, solve_discrete_are
from torch import Tensor

from cacc.env.policy import Gains
from cacc.sim.single_track import Chassis

# Tuned on the validation roads, for the paper's car.
SPEED_GAINS = {"speed": 0.305, "speed_integral": 0.0001}
STANLEY_GAINS = {"cross_track": 20.5, "heading": 1.3, "yaw_damping": 0.26}
STANLEY_SOFTENING = 1.0  # m/s
SCHEDULED_SPEEDS = 60  # LQR has a gain for each whole m/s up to this
INTEGRAL_SHARE = 0.25  # LQR's weight on the lateral error's integral, beside 1 on the error


class Lane(NamedTuple):
    """The observation by name."""

    speed: Tensor
    speed_error: Tensor
    speed_error_integral: Tensor
    lateral_error: Tensor
    yaw_error: Tensor
    lateral_error_rate: Tensor
    yaw_error_rate: Tensor
    lateral_error_integral: Tensor
    yaw_error_integral: Tensor


@dataclass(frozen=True)
class LaneKeeper:
    steering: Callable[[Lane, Gains], Tensor]
    limits: tuple[Tensor, Tensor]
    gains: Gains

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        x, gains = Lane(*observation.unbind(-1)), self.gains
        accel = gains["speed"] * x.speed_error + gains["speed_integral"] * x.speed_error_integral
        return torch.stack([accel, self.steering(x, gains)], -1).clamp(*self.limits)


def stanley(car: Chassis, x: Lane, gains: Gains) -> Tensor:
    """The law of Hoffmann, Tomlin, Montemerlo and Thrun, which aims the front axle at the path."""
    at_front = x.lateral_error + car.front_m * x.yaw_error
    aim = (gains["cross_track"] * at_front / (x.speed + STANLEY_SOFTENING)).atan()
    return -(gains["heading"] * x.yaw_error + aim + gains["yaw_damping"] * x.yaw_error_rate)


class LqrSteering:
    """Minimises the reward's lateral terms at the present speed. An integral holds the bends."""

    def __init__(self, car: Chassis, period_s: float, error_cost: float, steer_cost: float) -> None:
        state_cost = error_cost * np.diag([1, 0, 0, 0, INTEGRAL_SHARE]) + 1e-9 * np.eye(5)
        steer_cost, gains = steer_cost + 1e-9, []
        for speed in range(1, SCHEDULED_SPEEDS + 1):
            held = expm(period_s * error_dynamics(car, speed))
            a, b = held[:5, :5], held[:5, 5:]
            to_go = solve_discrete_are(a, b, state_cost, steer_cost)
            gains.append(-(b.T @ to_go @ a)[0] / (steer_cost + b.T @ to_go @ b)[0])
        self._gains = torch.tensor(np.array(gains), dtype=torch.float32)

    def __call__(self, x: Lane, gains: Gains) -> Tensor:
        gain = self._gains[x.speed.round().long().clamp(1, SCHEDULED_SPEEDS) - 1]
        return (gain * torch.stack(x[3:8], -1)).sum(-1)


def error_dynamics(car: Chassis, speed: float) -> np.ndarray:
    """On a straight road, the rates of e₁, e₂, ė₁, ė₂, ∫e₁ and a held steering angle."""
    error, yaw, error_rate, yaw_rate, _, steer = np.eye(6)
    lateral_speed = error_rate - speed * yaw
    front = 2 * car.front_stiffness * (steer - (lateral_speed + car.front_m * yaw_rate) / speed)
    rear = 2 * car.rear_stiffness * (car.rear_m * yaw_rate - lateral_speed) / speed
    yaw_accel = (car.front_m * front - car.rear_m * rear) / car.yaw_inertia
    return np.array(
        [error_rate, yaw_rate, (front + rear) / car.mass_kg, yaw_accel, error, 0 * steer]
    )
