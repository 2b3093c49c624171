"""The stable law that a network corrects. Alone, it is the baseline `nominal`."""

import torch
from torch import Tensor

from cacc.env.policy import Gains
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.state import Prediction
from cacc.tasks.highway.settings import HighwaySettings

NOMINAL_GAINS = {"gap": c.GAP_GAIN, "speed": 1.0, "feedforward": 1.0, "accel": 1.0}


def nominal_law(
    s: HighwaySettings, x: Prediction, gains: Gains = NOMINAL_GAINS
) -> tuple[Tensor, Tensor, Tensor]:
    """The wanted acceleration, the closing speed in it, and how much the leader matters, 0 to 1."""
    following, closing = following_law(s, x, gains)
    cruising = c.CRUISE_GAIN * (x.set_speed - x.speed)
    wanted = torch.minimum(
        following, cruising.clamp(-s.comfort.set_speed_brake, s.vehicle.max_accel)
    )
    relevance = ((wanted - following).detach() / c.RELEVANT).exp()
    return wanted.clamp(min=-s.vehicle.comfort_brake), closing, relevance


def following_law(
    s: HighwaySettings, x: Prediction, gains: Gains = NOMINAL_GAINS
) -> tuple[Tensor, Tensor]:
    lag_s = s.vehicle.modelled_lag_s
    # Linear near zero, and far off the speed from which a steady braking arrives on the spot.
    knee = s.comfort.approach_brake / gains["gap"]
    reach = (x.gap - x.time_gap * x.speed - s.standstill_m) * (2 * s.comfort.approach_brake)
    closing = reach / ((reach.relu() + knee**2).sqrt() + knee)
    lead = lag_s * gains["feedforward"] * x.lead_command - lag_s * gains["accel"] * x.accel
    following = (closing + gains["speed"] * (x.lead_speed - x.speed) + lead) / x.time_gap.detach()
    return following, closing
