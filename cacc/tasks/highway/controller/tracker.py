"""Where the car ahead is, when the sensor does not say so."""

import torch
from torch import Tensor

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.state import Readings, State, Target, Track, Usable
from cacc.tasks.highway.settings import HighwaySettings


def track(s: HighwaySettings, x: Readings, usable: Usable, before: State, engaged: Tensor) -> Track:
    old = before.estimates
    with torch.no_grad():
        near = (x.speed < c.SLOW_MPS) & (old.gap < x.time_gap * c.SLOW_MPS + (s.standstill_m + 1))
        vanished = ~usable.leader | (x.gap > old.gap + c.SAME_TARGET_M + c.SAME_TARGET_S * x.speed)
        lost = engaged & vanished & ((before.track.mode == Target.LOST) | near)
        lead_speed = (old.lead_speed - lost.float() * (s.guard.lead_brake * s.period_s)).relu()
        gap = (old.gap + (lead_speed - x.speed) * s.period_s).clamp(0.0, s.radar.range_m)
    seen = usable.leader & ~lost
    return Track(
        lost.float(), torch.where(seen, x.gap, gap), torch.where(seen, x.lead_speed, lead_speed)
    )
