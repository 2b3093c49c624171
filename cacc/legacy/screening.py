"""Readings as they come, to readings that can be used. NaN fails every comparison here."""

import torch
from torch import Tensor, nn

from cacc.legacy.layout import Estimates, Readings
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.tasks.highway.settings import HighwaySettings

FASTEST_MPS, HARDEST = 150.0, 20.0  # no true reading goes beyond these
CLOCK_SKEW_S = 0.05  # by which a message may seem to come from the future
SLOW_MPS = 5.0  # below this, a near target that vanishes is taken to be still there
SAME_TARGET_M, SAME_TARGET_S = 2.5, 1.0  # how much further off it may turn up again


class Screen(nn.Module):
    plausible: Tensor
    clamped: Tensor
    silence: Tensor

    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings = s = settings
        accels, top = (-HARDEST, HARDEST), s.vehicle.max_speed
        # For each reading, what can be believed, and the range that it is then brought into.
        ranges = {
            "gap": ((-1.0, s.radar.range_m), (0.0, s.radar.range_m)),
            "speed": ((-1.0, FASTEST_MPS), (0.0, FASTEST_MPS)),
            "lead_speed": ((-FASTEST_MPS, FASTEST_MPS), (0.0, FASTEST_MPS)),
            **dict.fromkeys(("accel", "lead_accel", "lead_command"), (accels, accels)),
            "message_age": ((-CLOCK_SKEW_S, MAX_MESSAGE_AGE_S), (0.0, MAX_MESSAGE_AGE_S)),
            "set_speed": ((0.0, FASTEST_MPS), (0.0, top)),
            "time_gap": ((0.1, 10.0), s.time_gaps_s),
            "last_command": (accels, accels),
        }
        table = torch.tensor([ranges[name] for name in Readings._fields], dtype=torch.float32)
        self.register_buffer("plausible", table[:, 0].T.contiguous(), persistent=False)
        self.register_buffer("clamped", table[:, 1].T.contiguous(), persistent=False)
        self.register_buffer("silence", torch.tensor([0, 0, MAX_MESSAGE_AGE_S]), persistent=False)

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Finite readings, whether all that matter were usable, and whether `last_command` was."""
        range_m = self.settings.radar.range_m
        gap, speed, lead_speed, rest = observation.split([1, 1, 1, 7], -1)
        free = gap >= range_m
        ahead = [torch.where(free, range_m, gap), speed, torch.where(free, speed, lead_speed)]
        readings = torch.cat([*ahead, rest], -1)
        good = (readings >= self.plausible[0]) & (readings <= self.plausible[1])
        readings = torch.where(good, readings, 0.0)
        readings = torch.minimum(torch.maximum(readings, self.clamped[0]), self.clamped[1])
        own, message, chosen = readings.split([4, 3, 3], -1)
        own_good, heard, chosen_good, last_good = good.float().split([4, 3, 2, 1], -1)
        message = torch.where(heard.sum(-1, keepdim=True) > 2.5, message, self.silence)
        usable = torch.cat([own_good, chosen_good, last_good], -1).sum(-1, keepdim=True) > 6.5
        return torch.cat([own, message, chosen], -1), usable, last_good > 0.5

    def with_lost_target(
        self, readings: Tensor, before: Estimates, was_lost: Tensor, engaged: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Puts back a target that vanished at low speed and short range, as if it had stopped."""
        s, x = self.settings, Readings(*readings.split(1, -1))
        near = (x.speed < SLOW_MPS) & (before.gap < x.time_gap * SLOW_MPS + (s.standstill_m + 1))
        vanished = x.gap > before.gap + SAME_TARGET_M + SAME_TARGET_S * x.speed
        lost = engaged & vanished & (was_lost | near)
        lead_speed = (before.lead_speed - s.guard.lead_brake * s.period_s).relu()
        gap = (before.gap + (lead_speed - x.speed) * s.period_s).relu()
        unheard = readings[..., 4:7] * 0 + self.silence
        recalled = torch.cat([gap, x.speed, lead_speed, x.accel, unheard, readings[..., 7:]], -1)
        return torch.where(lost, recalled, readings), lost
