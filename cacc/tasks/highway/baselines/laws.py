"""Classical car-following laws on the highway's observation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cacc.baselines.ploeg import GAP_GAIN, GAP_RATE_GAIN, ploeg_command
from cacc.env.policy import Gains
from cacc.tasks.highway.controller.constants import CRUISE_GAIN
from cacc.tasks.highway.following import PENDING

STALE_S = 1.0  # an older message is ignored
PATH_GAP_M = 5.0


@dataclass(frozen=True)
class Spacing:
    period_s: float
    standstill_m: float
    time_gap_s: Any  # a number, or a tensor with one for each row
    radar_range_m: float
    limits: tuple[float, float]
    followers: int


class View(NamedTuple):
    """The observation by name, with stale messages set to zero."""

    gap: Tensor
    speed: Tensor
    lead_speed: Tensor
    accel: Tensor
    lead_accel: Tensor
    lead_command: Tensor
    message_age: Tensor
    set_speed: Tensor
    last_command: Tensor

    @classmethod
    def of(cls, observation: Tensor) -> "View":
        x = cls._make([*observation[:, :PENDING].unbind(-1), observation[:, -1]])
        fresh = x.message_age < STALE_S
        # With no delay nothing is pending, and the acceleration stands in for the last command.
        last = x.last_command if observation.shape[1] > PENDING else x.accel
        return x._replace(
            lead_accel=x.lead_accel * fresh, lead_command=x.lead_command * fresh, last_command=last
        )

    def gap_error(self, spacing: Spacing) -> Tensor:
        return self.gap - spacing.standstill_m - spacing.time_gap_s * self.speed


def ploeg(x: View, spacing: Spacing, gains: Gains) -> Tensor:
    rate = x.lead_speed - x.speed - spacing.time_gap_s * x.accel
    feedforward = gains["feedforward"] * x.lead_command
    timing = spacing.time_gap_s, spacing.period_s
    return ploeg_command(
        x.last_command,
        x.gap_error(spacing),
        rate,
        feedforward,
        *timing,
        gains["gap"],
        gains["gap_rate"],
    )


def path(x: View, spacing: Spacing, gains: Gains) -> Tensor:
    """PATH's constant-gap law. Every car has the leader's data as its first follower has it."""

    def leaders(value: Tensor) -> Tensor:
        return value[:: spacing.followers].repeat_interleave(spacing.followers)

    return (
        gains["feedforward"] * (x.lead_accel + leaders(x.lead_accel))
        + gains["speed"] * (x.lead_speed - x.speed)
        + gains["leader_speed"] * (leaders(x.lead_speed) - x.speed)
        + gains["gap"] * (x.gap - PATH_GAP_M)
    )


def acc(x: View, spacing: Spacing, gains: Gains) -> Tensor:
    return gains["gap"] * x.gap_error(spacing) + gains["speed"] * (x.lead_speed - x.speed)


def idm(x: View, spacing: Spacing, gains: Gains) -> Tensor:
    """The intelligent driver model of Treiber, Hennecke and Helbing."""
    approach = x.speed * (x.speed - x.lead_speed) / (2 * (gains["accel"] * gains["brake"]) ** 0.5)
    wanted = spacing.standstill_m + (spacing.time_gap_s * x.speed + approach).relu()
    free = (x.speed / x.set_speed.clamp(min=0.1)) ** gains["exponent"]
    return gains["accel"] * (1 - free - (wanted / x.gap.clamp(min=0.1)) ** 2)


Law = Callable[[View, Spacing, Gains], Tensor]

LAWS: dict[str, tuple[Law, dict[str, float]]] = {
    "ploeg": (ploeg, {"gap": GAP_GAIN, "gap_rate": GAP_RATE_GAIN, "feedforward": 1.0}),
    "path": (path, {"feedforward": 0.5, "speed": 0.3, "leader_speed": 0.1, "gap": 0.04}),
    "acc": (acc, {"gap": 0.23, "speed": 0.07}),
    "idm": (idm, {"accel": 1.0, "brake": 1.5, "exponent": 4.0}),
}


@dataclass(frozen=True)
class CruiseLaw:
    """A following law, or cruise control where that asks for less."""

    law: Law
    spacing: Spacing
    gains: Gains

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        x = View.of(observation)
        command = torch.minimum(
            self.law(x, self.spacing, self.gains), CRUISE_GAIN * (x.set_speed - x.speed)
        )
        return command.clamp(*self.spacing.limits).unsqueeze(-1)
