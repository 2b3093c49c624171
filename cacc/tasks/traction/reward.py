"""The four reward terms of Wang's thesis, each in about [−1, 1]."""

import torch
from torch import Tensor

from cacc.tasks.traction.settings import TractionReward

TERMS = ("distance", "speed", "comfort", "stability")
# The thesis's headway is undefined behind a stopped car. This makes 6 m the best gap there.
LEAST_LEAD_SPEED = 2.0  # m/s


def headway(gap: Tensor, lead_speed: Tensor) -> Tensor:
    """In seconds, at the leader's speed."""
    return gap / lead_speed.clamp(min=LEAST_LEAD_SPEED)


def reward_terms(
    s: TractionReward, headway_s: Tensor, speed_difference: Tensor, jerk: Tensor, slips: Tensor
) -> Tensor:
    """Equations 3.2 to 3.5, unweighted, [..., term]. Jerk and slip count by their size."""
    off_s = (headway_s - 3).abs()  # 3.2 is symmetric about its best headway
    flank = 1.6 * ((2.4 - off_s).relu() / 0.9).square() - 1
    distance = torch.where(off_s < 1.5, 1 - 0.4 * (off_s / 1.5).square(), flank)
    speed = 2 * (-speed_difference.abs()).exp() - 1
    harsh = ((jerk.abs() - s.easy_jerk) / (s.harsh_jerk - s.easy_jerk)).clamp(0, 1)
    comfort = 1 - 2 * torch.where(harsh < 0.5, 2 * harsh.square(), 1 - 2 * (1 - harsh).square())
    stability = 2.0098 * (-3 * slips.abs().amax(-1)).tanh() + 1
    return torch.stack([distance, speed, comfort, stability], -1)
