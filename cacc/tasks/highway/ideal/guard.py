"""The ideal car's guard: the highest command after which it can still stop behind its leader.

It asks, for a few candidate commands: if the pending commands act, then this one for a period, and
then full braking, while the leader brakes as hard as it can from now, does the margin remain? The
car never brakes harder than that leader, so the gap is least now or once both have stopped.

A command that passes leaves full braking safe at the next step, and full braking is what the guard
commands when nothing passes. So a car that starts safe stays safe.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from cacc.sim.longitudinal import driveline_gain
from cacc.tasks.highway.following import ACCEL, GAP, LEAD_SPEED, PENDING, SPEED
from cacc.tasks.highway.ideal.ramps import Forms, Ramps
from cacc.tasks.highway.ideal.stopping import StoppingGuard
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF
from cacc.tasks.highway.settings import HighwaySettings

CANDIDATES = 6
SETTLING_LAGS = 3  # simulated; what follows is bounded in closed form
ROUNDING_M = 2e-4  # more than float32 loses on any of these distances


@dataclass(frozen=True)
class Assumptions:
    period_s: float
    pending: int  # commands given and not yet acting
    lags_s: tuple[float, float]  # the least and the greatest
    max_accel: float
    own_brake: float
    lead_brake: float
    margin_m: float
    range_m: float
    gap_error_m: float  # the radar's, at most
    speed_error_mps: float


class Guard(nn.Module):
    """Maps observations [batch, n] to caps [batch, 1]. It reads no radio message."""

    is_lead_speed: Tensor

    def __init__(self, assumed: Assumptions) -> None:
        super().__init__()
        self.assumed = a = assumed
        self.brake = min(a.own_brake, a.lead_brake)
        self.spacing = (a.max_accel + self.brake) / (CANDIDATES - 1)
        self.ramps = Ramps(PENDING + a.pending)
        self.register_buffer("is_lead_speed", torch.arange(PENDING + a.pending) == LEAD_SPEED)
        room, speeds, lead_speed = self._braking(*self._until_braking())

        # What is left once both have stopped: a part linear in the ramps, and one in their squares.
        driven = a.period_s * (speeds.sum(1) - (speeds[:, 0] + speeds[:, -1]) / 2)
        squares = lead_speed / (2 * a.lead_brake) - speeds[:, -1] / (2 * self.brake)
        self.linear, self.quadratic = (
            Forms(torch.cat([slack[:-1], slack[:-1] - slack[1:]]))
            for slack in (room - driven, squares)
        )

    def forward(self, observation: Tensor) -> Tensor:
        # Beyond the radar's range there may be a car that stands still.
        unseen = (observation[:, GAP : GAP + 1] >= self.assumed.range_m) & self.is_lead_speed
        ramps = self.ramps(torch.where(unseen, 0.0, observation))
        slack, fall = torch.addmm(self.linear(ramps), ramps * ramps, self.quadratic.weight).split(
            CANDIDATES - 1, -1
        )
        # Slack is concave in the command, so between two candidates it is above their chord.
        shares = (slack / fall.clamp(min=1e-9)).clamp(0.0, 1.0)
        passed = shares.sum(-1, keepdim=True)
        cap = passed * self.spacing - self.brake
        own_brake = self.assumed.own_brake
        return cap if own_brake == self.brake else torch.where(passed > 0, cap, -own_brake)

    def _until_braking(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The room, speed, each candidate's acceleration and the leader's speed, as forms."""
        a, ramps, x, one = self.assumed, self.ramps, self.ramps.values, self.ramps.one
        quick, slow = (driveline_gain(lag_s, a.period_s) for lag_s in a.lags_s)
        # A car that stops within a step is moved on by at most this much more than by physics.
        reserve_m = a.margin_m + a.gap_error_m + self.brake * a.period_s**2 / 8 + ROUNDING_M
        room, speed, accel = x[GAP] - reserve_m * one, x[SPEED], x[ACCEL]
        lead_speed = x[LEAD_SPEED] - a.speed_error_mps * one
        candidates = torch.linspace(-self.brake, a.max_accel, CANDIDATES).double()[:, None] * one
        queue = [*x[PENDING:], candidates]
        while queue:
            change = queue[0] - accel
            # Whichever driveline ends higher: the quickest to speed up, the slowest to brake.
            speed, rise, accel, room, lead_speed, *queue = ramps.layer(
                cut=[speed + a.period_s * accel, (quick - slow) * change],
                kept=[accel + slow * change, room - a.period_s / 2 * speed, lead_speed, *queue[1:]],
            )
            accel, room = accel + rise, room - a.period_s / 2 * speed
        return room, speed, accel, lead_speed

    def _braking(
        self, room: Tensor, speed: Tensor, accel: Tensor, lead_speed: Tensor
    ) -> list[Tensor]:
        """The room, the speeds [candidate, step] under full braking, and the leader's speed.

        With the slowest driveline, k steps on from speed v and acceleration x, the speed is
        v − brake·k·T + (x + brake)·T·(1 − (1 − g)^k)/g.
        """
        a, one = self.assumed, self.ramps.one
        slow = driveline_gain(a.lags_s[1], a.period_s)
        steps = torch.arange(math.ceil(SETTLING_LAGS / slow) + 1).double()[:, None]
        carried = a.period_s * (1 - (1 - slow) ** steps) / slow
        carried[-1] = a.period_s / slow  # all that is still to come, counted at once
        speeds = (
            speed + self.brake * (carried - steps * a.period_s) * one + carried * accel[:, None]
        )
        speeds, lead_speed, room = self.ramps.layer(cut=[speeds, lead_speed], kept=[room])
        return [room, speeds, lead_speed]


def guard_for(s: HighwaySettings) -> nn.Module:
    if not s.ideal:
        return StoppingGuard(s)
    assumed = Assumptions(
        period_s=s.period_s,
        pending=s.periods(s.vehicle.delay_s),
        lags_s=s.vehicle.lags_s,
        max_accel=s.vehicle.max_accel,
        own_brake=s.vehicle.max_brake,
        lead_brake=s.guard.lead_brake,
        margin_m=s.guard.margin_m,
        range_m=s.radar.range_m,
        gap_error_m=NOISE_CUTOFF * s.radar.gap_noise_m,
        speed_error_mps=NOISE_CUTOFF * s.radar.speed_noise_mps,
    )
    return Guard(assumed)


class Guarded(nn.Module):
    """A policy under the guard. Gives the command, and 1 where the guard lowered it, else 0."""

    def __init__(self, policy: nn.Module, guard: nn.Module) -> None:
        super().__init__()
        self.policy, self.guard = policy, guard

    def forward(self, observation: Tensor, step: Tensor | None = None) -> tuple[Tensor, Tensor]:
        wanted, cap = self.policy(observation, step), self.guard(observation)
        return torch.minimum(wanted, cap), (cap < wanted).float()
