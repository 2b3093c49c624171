"""Whether the car ahead is a partner whose messages count, and the time gap that follows."""

import torch
from torch import Tensor

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.authority import claimed_road
from cacc.tasks.highway.controller.columns import first_that_holds
from cacc.tasks.highway.controller.state import (
    Claim,
    Coupling,
    Link,
    Readings,
    State,
    Target,
    Track,
)
from cacc.tasks.highway.settings import HighwaySettings


@torch.no_grad()
def update_link(
    s: HighwaySettings, x: Readings, claim: Claim, track: Track, before: State, new_target: Tensor
) -> Link:
    old, t = before.link, s.period_s
    unpaired = (claim.lead_brake >= 0) & (claim.lead_brake < c.LEAST_PARTNER_BRAKE)
    speaks = (x.message_age < c.BELIEVED_S) & ~unpaired & (x.gap < s.radar.range_m)
    fresh = speaks & (x.message_age < s.radio.latency_s + c.SILENT_S + t / 2)
    brake = torch.where(speaks, claim.lead_brake.maximum(old.partner_brake), old.partner_brake)
    known = brake.clamp(min=s.vehicle.max_brake - s.road.max_pull)
    road, too_long = claimed_road(s, x, claim.lead_stop_distance, known, track.unseen_s)

    told_braking = (old.told_braking - c.TOLD_FADE_JERK * t).maximum(-x.lead_accel).relu()
    # What it did in a silence, it had no chance to tell.
    told_braking = torch.where(
        fresh, told_braking, told_braking.maximum(-before.estimates.lead_accel)
    )
    refuted = (speaks & too_long) | brakes_untold(s, before, brake, told_braking, fresh)
    ends = new_target | (refuted & (track.mode == Target.CONFIRMED))
    barred = ~unpaired & (ends | (old.barred > 0))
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
    road = torch.where(speaks & (brake > 0) & ~too_long, road.relu(), 0.0)
    return Link(mode, barred.float(), brake, told_braking, road)


def brakes_untold(
    s: HighwaySettings, before: State, brake: Tensor, told_braking: Tensor, fresh: Tensor
) -> Tensor:
    """Radar sees harder braking than the partner says that it does, or than it says that it can."""
    seen = -before.estimates.lead_accel - c.UNTOLD_BRAKING
    return (brake > 0) & ((fresh & (seen > told_braking)) | (seen > brake + s.road.max_pull))


def is_up(link: Link) -> Tensor:
    return (link.mode == Coupling.CLOSING_UP) | (link.mode == Coupling.LINKED)


def time_gap_in_use(s: HighwaySettings, selected: Tensor, link: Link) -> Tensor:
    """The observer's offset turns each change into a gentle one."""
    return torch.where(is_up(link), selected, selected.clamp(min=s.time_gaps_s[0]))
