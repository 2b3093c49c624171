"""Bounds on the vehicle's own speed, acceleration and pending commands (A2, A3, A6, A7)."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cacc.safety.assumptions import FASTEST_MPS, HARDEST, ROUNDING, Assumptions
from cacc.safety.inputs import Readings

ACCEL_JITTER = 0.15  # m/s² beyond its noise; an error so small costs under half a metre
DISTRUST_S = 1.0  # for which `accel` must be plausible again before it is relied on


class Monitor(NamedTuple):
    """What the plausibility monitor checks the next reading of `accel` against."""

    speed: Tensor
    accel: Tensor
    fall: Tensor  # in that reading, over the last period
    command: Tensor  # the highest that may have been acting
    distrust_s: Tensor


class OwnMotion(NamedTuple):
    speed: Tensor  # at most, like the next two
    accel: Tensor
    commands: Tensor  # a column for each that may be pending and at least one, oldest first
    monitor: Monitor


def updated(
    a: Assumptions, x: Readings, usable: Readings, old: OwnMotion, own: Tensor, engaging: Tensor
) -> OwnMotion:
    """A2, A6 and A7: it never counts on more braking than `own`, the guard's last command."""
    told = torch.where(engaging, x.last_command, x.last_command.maximum(own))
    last = torch.where(usable.last_command, told, a.max_accel)
    commands = torch.cat([torch.where(engaging, last, old.commands), last], -1)
    monitor = monitored(a, x, usable, old.monitor, commands, engaging)

    # With no reading, the acceleration may rise at once, and falls as slowly as it can.
    settled = max_achieved(a, commands).amax(-1, keepdim=True)
    above = (torch.where(engaging, a.highest_accel, old.accel) - settled).relu()
    tipping = a.grade_jerk * a.period_s + ROUNDING
    modelled = settled + above * math.exp(-a.period_s / a.lag_s) + tipping
    accel = torch.where(monitor.distrust_s > 0, modelled, x.accel + (a.accel_error + ROUNDING))

    read = (x.speed + a.speed_step_mps) / (1 - a.speed_error_share)
    rolled_on = old.speed + a.period_s * (settled + above + tipping)
    speed = torch.where(usable.speed, read.clamp(min=a.speed_cutoff_mps), rolled_on.relu())
    return OwnMotion(
        (speed + ROUNDING).clamp(max=FASTEST_MPS),
        accel.clamp(-HARDEST, HARDEST),
        commands[..., 1:],
        monitor,
    )


def max_achieved(a: Assumptions, commands: Tensor) -> Tensor:
    """The highest acceleration at which each command can settle."""
    most = torch.maximum(commands * a.min_gain, commands * a.max_gain).clamp(min=-a.max_brake)
    return torch.where(commands > -a.max_brake, most, -a.max_brake) + a.grade_accel


def least_speed(a: Assumptions, x: Readings, usable: Readings) -> Tensor:
    least = (x.speed - a.speed_step_mps) / (1 + a.speed_error_share) - ROUNDING
    return torch.where(usable.speed, least.relu(), 0.0)


def most_driven(a: Assumptions, speed_before: Tensor, speed: Tensor) -> Tensor:
    """In the last period."""
    between_m = a.hardest_accel * a.period_s**2 / 4 + a.rounding_m
    return (speed_before + speed) * (a.period_s / 2) + between_m


def monitored(
    a: Assumptions, x: Readings, usable: Readings, old: Monitor, commands: Tensor, engaging: Tensor
) -> Monitor:
    """Beyond A6: it notices many a wrong `accel` that is believable. Distrust is always safe."""
    t, tolerance = a.period_s, a.accel_error + ACCEL_JITTER
    gained = x.speed - old.speed.clamp(min=a.speed_cutoff_mps) - a.speed_step_mps
    too_low = gained * ((1 - a.speed_error_share) / t) > x.accel.maximum(old.accel) + tolerance

    # A fall speeds up only when a lower command arrives, and no more than a lag allows.
    acting = commands[..., : commands.shape[-1] - min(a.periods_over(a.min_delay_s), a.pending)]
    lowered = (old.command - acting.amin(-1, keepdim=True)).relu()
    response = a.max_gain * t / max(a.min_lag_s, t)
    fall = old.accel - x.accel
    unasked = fall > old.fall + response * lowered + (2 * a.accel_error + tolerance)

    implausible = ~usable.accel | (~engaging & (too_low | unasked))
    return Monitor(
        torch.where(usable.speed, x.speed, FASTEST_MPS),
        x.accel,
        fall.relu(),
        acting.amax(-1, keepdim=True),
        torch.where(implausible, DISTRUST_S, (old.distrust_s - t).relu()),
    )
