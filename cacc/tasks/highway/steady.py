"""Whether the guard leaves a vehicle alone in steady following. It is asked, and not modelled."""

import torch
from torch import Tensor

from cacc.safety import guard, v2v
from cacc.safety.assumptions import Assumptions
from cacc.safety.inputs import Readings
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.safety.requirements import Guarantee
from cacc.sim.columns import Layout, pack
from cacc.tasks.highway.settings import HighwaySettings


def follows(s: HighwaySettings, gap: Tensor, speed: Tensor) -> Tensor:
    """It may hold its speed on any climb, and any valid reading gives the full guarantee."""
    a = s.assumptions
    holding = min(a.grade_accel / a.min_gain, a.max_accel)
    exact = _readings(gap, speed, holding)
    worst = exact._replace(
        gap=torch.where(gap < a.range_m, gap * (1 - a.gap_error_share) - a.gap_error_m, gap)[
            :, None
        ],
        speed=exact.speed * (1 + a.speed_error_share) + a.speed_step_mps / 2,
        lead_speed=exact.speed - a.speed_error_mps - a.speed_error_per_m * exact.gap,
        accel=exact.accel + a.accel_error,
    )
    holds = engaged(a, exact).highest >= holding
    return (holds & (engaged(a, worst).state.guarantee == Guarantee.FULL))[:, 0]


def follows_partner(s: HighwaySettings, gap: Tensor, speed: Tensor, lost: int) -> Tensor:
    """On the level, behind one of its own kind, after so many messages in a row were lost."""
    a, x = s.assumptions, _readings(gap, speed, 0.0)
    least = (x.speed - a.speed_step_mps) / (1 + a.speed_error_share)
    commands = x.last_command.expand(-1, s.remembered_commands)
    x = x._replace(
        message_age=x.accel + s.radio.latency_s + lost * s.period_s,
        lead_stop_distance=v2v.promised(a, least, x.speed, x.accel - a.accel_error, commands)[0],
        lead_brake=x.accel + a.hardest_brake,
    )
    return (engaged(a, x).state.guarantee == Guarantee.FULL)[:, 0]


def _readings(gap: Tensor, speed: Tensor, command: float) -> Readings:
    gap, speed, none = gap[:, None], speed[:, None], torch.zeros(len(gap), 1)
    return Readings(gap, speed, speed, none, none + command, none + MAX_MESSAGE_AGE_S, none, none)


def engaged(a: Assumptions, x: Readings) -> guard.Assessment:
    """On engaging, the guard takes the past to have been as steady as the present."""
    first = guard.blank_state(a)
    return guard.assess(a, x, Layout(first).unpack(pack(first).expand(len(x.gap), -1)))
