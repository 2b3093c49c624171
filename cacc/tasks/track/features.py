"""What the track's actor sees. It learns alone, so it never sees the other cars."""

import torch
from torch import Tensor, nn

from cacc.tasks.track.racing import OPPONENTS, RANGE_FINDERS_DEG, RANGES, WHEEL_SPEEDS
from cacc.tasks.track.settings import RacingCar
from cacc_serve.contract import Signal

MAX_YAW_RATE = 3.0  # rad/s; beyond what the car can do, so that a faulty wheel swamps nothing
SIGNALS = [
    Signal("angle", "rad", -0.4, 0.4),
    Signal("track_position", "", -1.0, 1.0),
    Signal("speed", "m/s", 0.0, 60.0),
    Signal("lateral_speed", "m/s", -5.0, 5.0),
    Signal("yaw_rate", "rad/s", -1.0, 1.0),
    *[Signal("log_range", "", 1.0, 5.5)] * len(RANGE_FINDERS_DEG),
]


class OwnSensors(nn.Module):
    def forward(self, observation: Tensor) -> Tensor:
        return observation[..., : OPPONENTS.start]


class Features(nn.Module):
    """The yaw rate, from the wheels, and the ranges' logarithms, which weigh near edges more."""

    def __init__(self, car: RacingCar, yaw_rate: bool = True) -> None:
        super().__init__()
        self.per_wheel_difference = yaw_rate * car.wheel_radius_m / car.width_m

    def forward(self, observation: Tensor) -> Tensor:
        left, right, _, _ = observation[..., WHEEL_SPEEDS].split(1, -1)
        parts = [
            observation[..., : WHEEL_SPEEDS.start],
            ((right - left) * self.per_wheel_difference).clamp(-MAX_YAW_RATE, MAX_YAW_RATE),
            (observation[..., RANGES].relu() + 1).log(),
        ]
        return torch.cat(parts, -1)
