"""The highway's cost, as named terms."""

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.tasks.highway.following import errors
from cacc.tasks.highway.settings import HighwaySettings

TERMS = ("spacing", "speed", "effort", "jerk", "amplification")
NEAR_M = 10.0  # beyond the wanted gap, over which the leader's speed ceases to be the goal
# Each term is quadratic up to about this size and linear beyond: m, m/s, m/s² and m/s³.
SOFTENING = 2.0


def cost_terms(s: HighwaySettings, state: State, jerk: Tensor, set_speed: Tensor) -> Tensor:
    """Each term's weighted cost, [env, follower, term].

    Effort and jerk are charged to the command that causes them, a delay before they are felt.
    In training, an error that the controller is meant to make up slowly is not charged.
    """
    speed, lead_speed = state["speed"], state["lead_speed"]
    gap = state["gap"] - state["offset"] if "offset" in state else state["gap"]
    time_gap_s = state.get("time_gap", s.time_gap_s)
    found = errors(gap, speed, lead_speed, set_speed, s.standstill_m, time_gap_s)
    following = found.spacing < found.cruise
    near = (-found.spacing.relu() / NEAR_M).exp()
    speed_difference = torch.minimum(lead_speed, set_speed) - speed
    excess = (state["accel"].abs() - state["lead_peak"]).relu()
    sizes = torch.stack([found.governing, speed_difference, state["committed"], jerk, excess], -1)
    softened = 2 * SOFTENING**2 * ((1 + (sizes / SOFTENING).square()).sqrt() - 1)
    weights = torch.tensor([getattr(s.reward, term) for term in TERMS])
    governing, matching, effort, jerk, amplification = (softened * weights).unbind(-1)
    # A shortfall in speed has the weight of one in spacing, so the cost does not jump between.
    speed_cost = governing * ~following + matching * near
    return torch.stack([governing * following, speed_cost, effort, jerk, amplification * near], -1)
