"""How far ahead the road is free: up to the nearest point at which the leader can stop.

That point never moves back, so what was once proved stays true, less the distance driven since.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.sim.constants import GRAVITY
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.state import Situation
from cacc.tasks.highway.controller.stopping import StoppingGuard
from cacc.tasks.highway.controller.tracker import covered_s
from cacc.tasks.highway.settings import HighwaySettings


class Road(NamedTuple):
    """Distances are in metres."""

    tracked: Tensor  # if the track is right
    authority: Tensor  # by the partner's messages
    certain: Tensor  # by either, within the promise
    wary: Tensor  # the same, with room for a fault that the sensor may have
    doubt: Tensor  # how much of it noise may hide
    intruded: Tensor  # the tracked leader is within the road that was proved
    lead_braking: Tensor  # m/s², the hardest that was lately seen


def road_ahead(bound: StoppingGuard, now: Situation, speed: Tensor) -> Road:
    s, x, old = bound.settings, now.readings, now.state.worst
    driven = (old.speed + speed) * (s.period_s / 2)
    proved, braking = old.free_road - driven, recent_braking(s, now)
    tracked, doubt = bound.free_road(x.gap, x.lead_speed, speed, lead_brake(bound, now))
    tracked = tracked.minimum(proved + most_advance(s, x.lead_speed, braking))

    # While the track coasts, the leader may be braking unseen. And a fault may look like a steady
    # leader, so the room for one is kept at all times.
    unseen_s, fault_s = now.state.track.unseen_s, s.radar.fault_s
    certain = tracked - x.lead_speed * unseen_s.clamp(max=fault_s)
    wary = tracked - x.lead_speed * unseen_s.clamp(fault_s, covered_s(s))
    certain = torch.where(now.usable.leader, certain, proved.relu())
    if s.linked:
        authority = furthest_claim(now, driven)
        certain, wary = certain.maximum(authority), wary.maximum(authority)
    else:
        authority = old.authority
    return Road(tracked, authority, certain, wary, doubt, tracked < proved, braking)


def recent_braking(s: HighwaySettings, now: Situation) -> Tensor:
    fading = now.state.worst.lead_braking - c.EASING_JERK * s.period_s
    return fading.maximum(-now.state.estimates.lead_accel).clamp(0.0, c.HARDEST)


def most_advance(s: HighwaySettings, lead_speed: Tensor, braking: Tensor) -> Tensor:
    """The stopping point of a leader who brakes hard moves on only as that braking lets it."""
    advance = lead_speed * s.period_s * (1 - braking / s.guard.lead_brake).relu()
    return torch.where(braking > c.HARD_BRAKING, advance, c.LARGEST)


def lead_brake(bound: StoppingGuard, now: Situation) -> Tensor | float:
    """A partner shares the road, so on the steepest descent it cannot be climbing."""
    s, told = bound.settings, now.state.link.partner_brake
    if not s.linked:
        return s.guard.lead_brake
    downhill = s.road.max_pull - GRAVITY * min(c.GRADE_CHANGE, 2 * s.road.max_grade)
    return torch.where(told > 0, (told - downhill).clamp(min=bound.brake), s.guard.lead_brake)


def furthest_claim(now: Situation, driven: Tensor) -> Tensor:
    """A lost, late or repeated message can only fail to move the point on."""
    link = now.state.link
    claimed = torch.where(now.usable.leader, link.claimed_road, 0.0)
    return torch.where(
        link.partner_brake > 0, claimed.maximum(now.state.worst.authority - driven), 0.0
    )
