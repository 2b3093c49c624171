"""Whether the car ahead is a partner whose messages count, and the time gap that follows."""

import torch
from torch import Tensor

from cacc.safety.v2v import BELIEVED_S, LEAST_PARTNER_BRAKE
from cacc.sim.columns import first_that_holds
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.state import Coupling, Link, State, Target, Track
from cacc.tasks.highway.settings import OUTAGE_S, HighwaySettings
from cacc.tasks.highway.signals import Readings


@torch.no_grad()
def update_link(
    s: HighwaySettings, x: Readings, told: Tensor, track: Track, before: State, new_target: Tensor
) -> Link:
    """`told` is the brake in the last message."""
    old, t = before.link, s.period_s
    unpaired = (told >= 0) & (told < LEAST_PARTNER_BRAKE)
    speaks = (x.message_age < BELIEVED_S) & ~unpaired & (x.gap < s.radar.range_m)
    fresh = speaks & (x.message_age < s.radio.latency_s + OUTAGE_S + t / 2)
    brake = torch.where(speaks, told.maximum(old.partner_brake), old.partner_brake)

    reported = (old.reported_braking - c.REPORT_FADE_JERK * t).maximum(-x.lead_accel).relu()
    # What it did in an outage, it had no chance to report.
    reported = torch.where(fresh, reported, reported.maximum(-before.estimates.lead_accel))
    refuted = brakes_unreported(s, before, brake, reported, fresh)
    ends = new_target | (refuted & (track.mode == Target.CONFIRMED))
    barred = ~unpaired & (ends | (old.barred + before.guard.link.barred > 0))
    brake = torch.where(ends | barred, 0.0, brake)

    spare_m = x.gap - s.standstill_m - x.time_gap * x.speed
    short_of_alone = x.gap < s.standstill_m + s.time_gaps_s[0] * x.speed - c.CLOSED_M
    up = fresh & (brake > 0)
    mode = first_that_holds(
        (up & (spare_m < c.CLOSED_M), Coupling.LINKED),
        (up, Coupling.CLOSING_UP),
        ((brake > 0) & (short_of_alone | speaks), Coupling.FALLING_BACK),
        otherwise=Coupling.ALONE,
    )
    # Once an unpaired partner is far enough away, it is a car like any other.
    brake = torch.where(unpaired & (mode == Coupling.ALONE), 0.0, brake)
    return Link(mode, barred.float(), brake, reported)


def brakes_unreported(
    s: HighwaySettings, before: State, brake: Tensor, reported: Tensor, fresh: Tensor
) -> Tensor:
    """Radar sees harder braking than the partner says that it does, or than it says that it can."""
    seen = -before.estimates.lead_accel - c.UNREPORTED_BRAKING
    return (brake > 0) & ((fresh & (seen > reported)) | (seen > brake + s.road.max_pull))


def is_up(link: Link) -> Tensor:
    return (link.mode == Coupling.CLOSING_UP) | (link.mode == Coupling.LINKED)


def time_gap_in_use(s: HighwaySettings, selected: Tensor, link: Link) -> Tensor:
    """The observer's offset turns each change into a gentle one."""
    return torch.where(is_up(link), selected, selected.clamp(min=s.time_gaps_s[0]))
