"""The bounds on the vehicle's own commands, acceleration and speed, whichever readings fail."""

import math

import torch
from torch import Tensor

from cacc.sim.longitudinal import driveline_gain
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.authority import stop_distance
from cacc.tasks.highway.controller.state import Situation, Witness, WorstCase
from cacc.tasks.highway.controller.stopping import StoppingGuard
from cacc.tasks.highway.settings import NOISE_CUTOFF, HighwaySettings


def own_motion(bound: StoppingGuard, now: Situation) -> WorstCase:
    s, x, usable, old = bound.settings, now.readings, now.usable, now.state.worst
    # It never counts on more braking than it asked for itself.
    told = torch.where(now.engaging, x.last_command, x.last_command.maximum(now.state.command))
    last = torch.where(usable.last_command, told, s.vehicle.max_accel)
    commands = torch.cat([torch.where(now.engaging, last, old.commands), last], -1)
    acting = commands[..., : commands.shape[-1] - s.periods(s.vehicle.delay_s)]

    measured = ((x.speed - old.speed) / s.period_s).clamp(max=c.HARDEST)
    refuted = usable.speed & ~now.engaging & speed_refutes(s, x.accel, old.witness, measured)
    sudden = ~now.engaging & falls_unasked(s, x.accel, old.witness, acting)
    waiting_s = (old.witness.distrust_s - s.period_s).relu()
    distrust_s = torch.where(~usable.accel | refuted | sudden, c.DISTRUST_S, waiting_s)

    before = torch.where(refuted, old.accel.maximum(measured), old.accel)
    before = torch.where(now.engaging, bound.highest_accel, before)
    read = x.accel + NOISE_CUTOFF * s.vehicle.accel_noise
    accel = torch.where(distrust_s > 0, slowest_fall(bound, before, commands), read)
    rolled_on = (old.speed + s.period_s * accel.maximum(old.accel)).clamp(0.0, c.FASTEST_MPS)
    fall = (old.witness.accel - x.accel).relu()
    return old._replace(
        speed=torch.where(usable.speed, x.speed, rolled_on),
        accel=accel,
        witness=Witness(x.accel, fall, acting.amax(-1, keepdim=True), distrust_s),
        untold_s=torch.where(
            usable.last_command,
            (old.untold_s - s.period_s).relu(),
            s.vehicle.longest_delay_s + s.period_s,
        ),
        commands=commands[..., 1:],
    )


@torch.no_grad()
def promised_distance(s: HighwaySettings, now: Situation, worst: WorstCase) -> Tensor:
    """A reading that is missing or in doubt promises nothing."""
    x, usable, estimates = now.readings, now.usable, now.state.estimates
    trusted = usable.accel & (worst.witness.distrust_s <= 0)
    accel = torch.where(trusted, x.accel - NOISE_CUTOFF * s.vehicle.accel_noise, -c.HARDEST)
    told = usable.last_command & (worst.untold_s <= 0)
    commands = torch.where(told, estimates.commands, -c.HARDEST)
    return stop_distance(s, torch.where(usable.speed, x.speed, 0.0), accel, commands)


def speed_refutes(s: HighwaySettings, accel: Tensor, before: Witness, measured: Tensor) -> Tensor:
    """The speed rose by more than this reading or the last explains."""
    noise = NOISE_CUTOFF * s.vehicle.accel_noise
    return measured > accel.maximum(before.accel) + (noise + c.ACCEL_JITTER)


def falls_unasked(s: HighwaySettings, accel: Tensor, before: Witness, acting: Tensor) -> Tensor:
    """A fall speeds up only when a lower command arrives, and no more than a lag allows."""
    vehicle, noise = s.vehicle, NOISE_CUTOFF * s.vehicle.accel_noise
    lowered = (before.command - acting.amin(-1, keepdim=True)).relu()
    response = driveline_gain(vehicle.lags_s[0], s.period_s) * vehicle.max_gain
    return before.accel - accel > before.fall + response * lowered + (3 * noise + c.ACCEL_JITTER)


def slowest_fall(bound: StoppingGuard, before: Tensor, commands: Tensor) -> Tensor:
    """The acceleration a period on, if it rises at once and falls as slowly as it may."""
    settled = bound.most_given(commands).amax(-1, keepdim=True)
    return settled + (before - settled).relu() * math.exp(-bound.settings.period_s / bound.lag_s)
