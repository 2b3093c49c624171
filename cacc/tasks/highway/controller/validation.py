"""Which readings can be used, and the best guess at the others. NaN fails every comparison."""

import torch
from torch import Tensor, nn

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.state import Claim, Readings, State, Usable
from cacc.tasks.highway.settings import HighwaySettings


class InputValidation(nn.Module):
    believed: Tensor
    clamped: Tensor

    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings = s = settings
        self.width = len(Readings._fields) + len(Claim._fields) * s.linked
        accels, speeds = (-c.HARDEST, c.HARDEST), (0.0, c.FASTEST_MPS)
        # For each reading, what can be believed, and the range that it is then brought into.
        ranges = {
            "gap": ((-c.BELOW_ZERO, torch.inf), (0.0, s.radar.range_m)),
            "speed": ((-c.BELOW_ZERO, c.FASTEST_MPS), speeds),
            "lead_speed": ((-c.FASTEST_MPS, c.FASTEST_MPS), speeds),
            "accel": (accels, accels),
            "lead_accel": (accels, accels),
            "lead_command": (accels, accels),
            "message_age": ((-c.CLOCK_SKEW_S, c.MAX_MESSAGE_AGE_S), (0.0, c.MAX_MESSAGE_AGE_S)),
            "set_speed": (speeds, (0.0, s.vehicle.max_speed)),
            "time_gap": (c.TIME_GAPS_S, s.selectable_time_gaps_s),
            "last_command": (accels, accels),
        }
        table = torch.tensor([ranges[name] for name in Readings._fields], dtype=torch.float32)
        self.register_buffer("believed", table[:, 0].T.contiguous(), persistent=False)
        self.register_buffer("clamped", table[:, 1].T.contiguous(), persistent=False)

    def forward(self, observation: Tensor, before: State) -> tuple[Readings, Usable, Claim | None]:
        s, old, claim = self.settings, before.estimates, None
        if s.linked:
            observation, claimed = observation.split(
                [len(Readings._fields), len(Claim._fields)], -1
            )
            claim, claim_is_good = _claim(Claim(*claimed.detach().split(1, -1)))
        believed = (observation >= self.believed[0]) & (observation <= self.believed[1])
        finite = torch.where(believed, observation, 0.0).clamp(self.clamped[0], self.clamped[1])
        x, good = Readings(*finite.split(1, -1)), Readings(*believed.split(1, -1))

        with torch.no_grad():
            expected_accel = old.drive + old.disturbance
            expected_speed = (old.speed + s.period_s * expected_accel).relu()
            # With no good value yet, the set speed is 0 and the time gap the longest.
            had_one = old.time_gap > s.selectable_time_gaps_s[0] / 2
            last_time_gap = torch.where(had_one, old.time_gap, s.time_gaps_s[1])
            last_set_speed, own_command = old.set_speed.detach(), before.command.detach()
        free = x.gap >= s.radar.range_m
        heard = good.lead_accel & good.lead_command & good.message_age
        if claim:
            heard = heard & claim_is_good
        speed = torch.where(good.speed, x.speed, expected_speed)
        readings = Readings(
            gap=x.gap,
            speed=speed,
            lead_speed=torch.where(free, speed, x.lead_speed),
            accel=torch.where(good.accel, x.accel, expected_accel),
            lead_accel=torch.where(heard, x.lead_accel, 0.0),
            lead_command=torch.where(heard, x.lead_command, 0.0),
            message_age=torch.where(heard, x.message_age, c.MAX_MESSAGE_AGE_S),
            set_speed=torch.where(good.set_speed, x.set_speed, last_set_speed),
            time_gap=torch.where(good.time_gap, x.time_gap, last_time_gap),
            last_command=torch.where(good.last_command, x.last_command, own_command),
        )
        leader = good.gap & (free | good.lead_speed)
        own = good.speed & good.accel & good.last_command
        whole = leader & own & good.set_speed & good.time_gap
        return readings, Usable(leader, good.speed, good.accel, good.last_command, whole), claim


def _claim(read: Claim) -> tuple[Claim, Tensor]:
    """An unusable claim spoils its message. It does not unpair, as a `lead_brake` of 0 does."""
    distance, brake = read
    good_brake = (brake >= 0) & (brake <= c.HARDEST)
    good_distance = (distance >= 0) & (distance <= c.LONGEST_CLAIM_M)
    claim = Claim(torch.where(good_distance, distance, 0.0), torch.where(good_brake, brake, -1.0))
    return claim, good_brake & (good_distance | (brake < c.LEAST_PARTNER_BRAKE))
