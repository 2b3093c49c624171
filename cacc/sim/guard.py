"""The safety guard: the highest command after which the car can still stop behind its leader.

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

from cacc.sim.following import ACCEL, GAP, LEAD_SPEED, PENDING, SPEED
from cacc.sim.longitudinal import driveline_gain

CANDIDATES = 6
SETTLING_LAGS = 3  # simulated; what follows is bounded in closed form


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
    """Maps observations [batch, n] to caps [batch, 1]. It reads no radio message.

    A cap is a small difference of two long distances, so it is worked out in double precision.
    """

    commands: Tensor
    to_speeds: Tensor
    speed_offsets: Tensor
    to_distance: Tensor

    def __init__(self, assumed: Assumptions) -> None:
        super().__init__()
        self.assumed = a = assumed
        self.brake = brake = min(a.own_brake, a.lead_brake)
        self.quick, self.slow = (driveline_gain(lag_s, a.period_s) for lag_s in a.lags_s)
        self.spacing = (a.max_accel + brake) / (CANDIDATES - 1)
        self.register_buffer("commands", torch.linspace(-brake, a.max_accel, CANDIDATES).double())

        # Full braking from speed v and acceleration x, with the slowest driveline, is linear in
        # both: k steps on, the speed is v − brake·k·T + (x + brake)·T·(1 − (1 − g)^k)/g.
        steps = torch.arange(math.ceil(SETTLING_LAGS / self.slow) + 1).double()
        carried = a.period_s * (1 - (1 - self.slow) ** steps) / self.slow
        carried[-1] = a.period_s / self.slow  # all that is still to come, counted at once
        self.register_buffer("to_speeds", carried)
        self.register_buffer("speed_offsets", brake * (carried - steps * a.period_s))
        trapezoid = torch.full((len(steps), 1), a.period_s, dtype=torch.double)
        trapezoid[[0, -1]] /= 2
        self.register_buffer("to_distance", trapezoid)
        # A car that stops within a step is moved on by at most this much more than by physics.
        self.reserve_m = a.margin_m + a.gap_error_m + brake * a.period_s**2 / 8

    def forward(self, observation: Tensor) -> Tensor:
        a = self.assumed
        columns = observation.double().split(1, -1)
        lead_speed = (columns[LEAD_SPEED] - a.speed_error_mps).relu()
        # Beyond the radar's range there may be a car that stands still.
        lead_speed = lead_speed * (columns[GAP] < a.range_m)
        room = columns[GAP] - self.reserve_m + lead_speed * lead_speed * (0.5 / a.lead_brake)

        speed, accel = columns[SPEED], columns[ACCEL]
        speeds = speed * 0.5
        for command in (*columns[PENDING:], self.commands):
            speed = (speed + accel * a.period_s).relu()
            speeds = speeds + speed
            # Whichever driveline ends higher: the quickest to speed up, the slowest to brake.
            change = command - accel
            accel = accel + torch.maximum(change * self.quick, change * self.slow)
        room = room - (speeds - speed * 0.5) * a.period_s

        braking = (
            accel.unsqueeze(-1) * self.to_speeds + self.speed_offsets + speed.unsqueeze(-1)
        ).relu()
        last = braking[..., -1]
        slack = room - (braking @ self.to_distance).squeeze(-1) - last * last * (0.5 / self.brake)

        # Slack is concave in the command, so between two candidates it is above their chord.
        lower, upper = slack[:, :-1], slack[:, 1:]
        shares = (lower / ((lower - upper).relu() + 1e-9)).float()
        passed = shares.clamp(0.0, 1.0).sum(-1, keepdim=True)
        return torch.where(passed > 0, passed * self.spacing - self.brake, -a.own_brake)


class Guarded(nn.Module):
    """A policy under the guard. Gives the command, and 1 where the guard lowered it, else 0."""

    def __init__(self, policy: nn.Module, guard: Guard) -> None:
        super().__init__()
        self.policy, self.guard = policy, guard

    def forward(self, observation: Tensor, step: Tensor | None = None) -> tuple[Tensor, Tensor]:
        wanted, cap = self.policy(observation, step), self.guard(observation)
        return torch.minimum(wanted, cap), (cap < wanted).float()
