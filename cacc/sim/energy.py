"""A truck's forces and fuel. Its engine is a Willans line, with the fuel cut off on overrun."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cacc.sim.constants import GRAVITY
from cacc.sim.energy_settings import EnergySettings

AIR_KG_M3 = 1.19
DIESEL_J_PER_L = 42.7e6 * 0.835
KMH = 1 / 3.6  # m/s

# Hussein and Rakha's a, b and c, in drag = a·gap^b + c. For the first truck it is the gap behind.
_OF_TWO = (0.7231, 0.0919, 0.0), (0.2241, 0.1369, 0.5016)
_FIRST, _MIDDLE, _LAST = (
    (0.0035, 0.5997, 0.9662),
    (0.1522, 0.2111, 0.5260),
    (0.0726, 0.2842, 0.5794),
)


class Truck(NamedTuple):
    """Its arguments may be tensors or arrays, in SI units. `drag` is a share of that alone."""

    settings: EnergySettings
    mass_kg: Any
    power_share: Any = 1.0  # of the engine's, that it may use

    @property
    def drag_factor(self) -> float:
        return AIR_KG_M3 * self.settings.drag_area_m2 / 2

    def resistance(self, speed: Any, grade: Any, drag: Any = 1.0) -> Any:
        weight = self.mass_kg * GRAVITY
        return (
            weight * (grade + self.settings.rolling_resistance) + self.drag_factor * drag * speed**2
        )

    def coasting(self, speed: Any, grade: Any) -> Any:
        """The acceleration in gear, with no fuel and no brakes."""
        return (
            -1e3 * self.settings.engine_drag_kw / speed - self.resistance(speed, grade)
        ) / self.mass_kg

    def at_full_power(self, speed: Any, grade: Any, drag: Any = 1.0) -> Any:
        force = 1e3 * self.settings.power_kw * self.power_share / speed
        return (force - self.resistance(speed, grade, drag)) / self.mass_kg

    def demand(self, speed: Any, accel: Any, grade: Any, drag: Any = 1.0) -> Any:
        """The power that the fuel must give. Where it is negative, the brakes take that much."""
        force = self.mass_kg * accel + self.resistance(speed, grade, drag)
        return force * speed + 1e3 * self.settings.engine_drag_kw

    def loss(self, speed: Tensor, set_speed: Tensor, demand: Tensor) -> Tensor:
        """The power that is wasted, beside driving on the level at the set speed.

        Time has the price at which that speed is best. Take away the energy that is stored as
        speed or height, and what the distance costs anyhow, and the fuel and that price leave this.
        """
        uneven = self.drag_factor * (speed - set_speed).square() * (speed + 2 * set_speed)
        return uneven + (-demand).relu()

    def litres(self, work_j: Any) -> Any:
        return work_j / (self.settings.efficiency * DIESEL_J_PER_L)


def slipstream(gaps_m: np.ndarray) -> np.ndarray:
    """Each truck's share of its drag alone [..., truck], from the gaps between them."""
    if not (count := gaps_m.shape[-1]):
        return np.ones((*gaps_m.shape[:-1], 1))
    a, b, c = np.transpose(_OF_TWO if count == 1 else [_FIRST, *[_MIDDLE] * (count - 1), _LAST])
    return np.minimum(a * np.concatenate([gaps_m[..., :1], gaps_m], -1).clip(0) ** b + c, 1)


def within_band(
    asked: Tensor, speed: Tensor, low: Any, high: Any, coasting: Tensor, time_s: Any
) -> Tensor:
    """An acceleration that keeps the speed in a band for so long, and brakes only at its top."""
    return torch.minimum(
        asked.maximum(coasting).maximum((low - speed) / time_s), (high - speed) / time_s
    )
