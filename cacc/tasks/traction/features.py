"""What the tuned traction presets put around their networks, inside the controller file."""

import torch
from torch import Tensor, nn

from cacc.tasks.traction import wheels
from cacc.tasks.traction.reward import headway
from cacc.tasks.traction.settings import TractionSettings

SPEED, GAP, SLIPS, FRICTIONS = 0, 1, slice(3, 7), slice(7, 11)
FEATURES = ("headway", "difference", "close", "closer", "accel", "speed", "slip", "friction")


class Features(nn.Module):
    """What the reward is made of, each about ±1."""

    loads: Tensor

    def __init__(self, settings: TractionSettings) -> None:
        super().__init__()
        self.settings = settings
        loads = torch.stack(wheels.loads(settings.vehicle, settings.grade), -1)
        self.register_buffer("loads", loads, persistent=False)

    def forward(self, observation: Tensor) -> Tensor:
        speed, gap, difference = observation[..., : SLIPS.start].split(1, -1)
        parts = [
            2 * ((headway(gap, speed + difference) - 3) / 4).tanh(),
            difference / 6,
            difference / (difference.abs() + 1),
            difference / (difference.abs() + 0.15),
            self.accel(observation) / 3,
            speed / 15 - 1,
            (observation[..., SLIPS].abs().amax(-1, keepdim=True) * 3).tanh(),
            observation[..., FRICTIONS].amin(-1, keepdim=True) - 0.5,
        ]
        return torch.cat(parts, -1)

    def accel(self, observation: Tensor) -> Tensor:
        """It is not observed, but the slips tell each tyre's force."""
        s, car = self.settings, self.settings.vehicle
        grips = observation[..., FRICTIONS] * wheels.magic_formula(observation[..., SLIPS], car)
        at_rest, transfer = (grips @ self.loads).split(1, -1)
        resistance = wheels.resistance(observation[..., SPEED : SPEED + 1], car, s.grade)
        return (at_rest - resistance) / (car.mass_kg - transfer).clamp(min=car.mass_kg / 2)


class Incremental(nn.Module):
    """A policy whose output is added to the present acceleration.

    Comfort asks for a command within 0.2 m/s² of that, which is a narrow ridge for a critic to
    find anywhere else.
    """

    def __init__(self, policy: nn.Module, features: Features) -> None:
        super().__init__()
        self.policy, self.features = policy, features

    def forward(self, observation: Tensor, step: Tensor | None = None) -> Tensor:
        return command(self.features, observation, self.policy(observation, step))


def command(features: Features, observation: Tensor, increment: Tensor) -> Tensor:
    car = features.settings.vehicle
    return (features.accel(observation) + increment).clamp(-car.max_brake, car.max_accel)
