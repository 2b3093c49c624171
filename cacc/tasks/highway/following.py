"""What a car on the highway observes, and what it should hold: a gap, or else its set speed."""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.tasks.highway.controller.constants import APPROACH_BRAKE
from cacc.tasks.highway.signals import Readings

# A file without memory has its pending commands where the others have the time gap.
GAP, SPEED, LEAD_SPEED, ACCEL, LEAD_ACCEL, LEAD_COMMAND, MESSAGE_AGE, SET_SPEED, PENDING = range(
    Readings._fields.index("time_gap") + 1
)

SHORTFALL_S = 0.7  # turns a shortfall in speed into one in distance, to compare the two
UNHURRIED_CLOSING = 2.0  # m/s, which needs no room to brake in


class Errors(NamedTuple):
    """Positive errors ask for more speed. The smaller of the two is the one to bring to zero."""

    spacing: Tensor  # m, less the room needed to approach a slower car
    cruise: Tensor  # m, from the set speed

    @property
    def governing(self) -> Tensor:
        return torch.minimum(self.spacing, self.cruise)


def errors(
    gap: Tensor,
    speed: Tensor,
    lead_speed: Tensor,
    set_speed: Tensor,
    standstill_m: float,
    time_gap_s: Tensor | float,
) -> Errors:
    closing = (speed - lead_speed - UNHURRIED_CLOSING).relu()
    wanted = standstill_m + time_gap_s * speed + closing * closing / (2 * APPROACH_BRAKE)
    return Errors(gap - wanted, (set_speed - speed) * SHORTFALL_S)
