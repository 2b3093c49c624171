"""The learned correction to the nominal law: what its network sees, and how far it may go.

Starting from a law that is already stable, training has only the difference to find, and what it
has never met is still driven sensibly.
"""

from typing import Any

import torch
from torch import Tensor, nn

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.nominal import nominal_law
from cacc.tasks.highway.controller.state import Prediction
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal

# The size of each feature in brisk driving. All but the last four are 0 in steady driving.
_SIZES = {
    "gap_error": 1.0,
    "speed_difference": 1.5,
    "lead_accel": 1.5,
    "lead_command": 1.5,
    "radar_accel": 1.5,
    "innovation": 0.3,
    "nominal_law": 1.5,
    "accel": 1.5,
    "last_intent": 1.5,
    "mismatch": 0.3,
    "trust": 1.0,
    "inverse_time_gap": 1.0,
    "creep": 6.0,
    "relevance": 2.0,
}
SIGNALS = [Signal(name, "", -2 * size, 2 * size) for name, size in _SIZES.items()]
STEADY_FEATURES = 4


def policy_inputs(s: HighwaySettings, prediction: Tensor) -> Tensor:
    """The nominal law's acceleration, and then the features, [..., 1 + feature]."""
    x = Prediction(*prediction.split(1, -1))
    nominal, closing, relevance = nominal_law(s, x)
    told = x.lead_accel, x.lead_command, x.radar_accel, x.innovation
    leader = torch.cat([closing, x.lead_speed - x.speed, *told], -1)
    leader = leader.clamp(-c.LARGEST_FEATURE, c.LARGEST_FEATURE) * relevance
    own = nominal, x.accel, x.last_intent, x.mismatch
    steady = x.time_gap.detach().reciprocal(), x.speed.detach().clamp(0.0, c.CREEP_MPS)
    return torch.cat([nominal, leader, *own, x.trust * relevance, *steady, relevance], -1)


def corrected(inputs: Tensor, correction: Tensor) -> Tensor:
    """The wanted acceleration. On a free road or far behind, a network has learned least.

    There it may change the law only by half, so the set speed is reached and an approach is smooth.
    """
    nominal = inputs[..., :1]
    with torch.no_grad():
        closing, squared = inputs[..., 1:2], inputs[..., -1:].square()
        following = squared * squared * (1 - closing / c.FAR_CLOSING_MPS).relu()
        most = nominal.abs() * c.FREE_CORRECTION + following * c.FOLLOWING_CORRECTION
    return nominal + correction.clamp(-most, most)


def centred(policy: Any, inputs: Tensor) -> Tensor:
    """A network is never quite zero at zero. With no memory, what is left is a steady error."""
    steady = torch.arange(len(SIGNALS) + 1) > len(SIGNALS) - STEADY_FEATURES
    return policy(inputs) - policy(inputs * steady.float())


class Features(nn.Module):
    """While learning, an observation is what `policy_inputs` gives."""

    def forward(self, observation: Tensor) -> Tensor:
        return observation[..., 1:]


class ResidualPolicy(nn.Module):
    """The nominal law with a trained policy's correction."""

    def __init__(self, policy: nn.Module, settings: HighwaySettings) -> None:
        super().__init__()
        self.policy, self.settings = policy, settings
        self.state_size: int = getattr(policy, "state_size", 0)

    def forward(self, outlook: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        inputs = policy_inputs(self.settings, outlook)
        if self.state_size:
            correction, state = self.policy(inputs, state)
        else:
            correction = centred(self.policy, inputs)
        return corrected(inputs, correction * self.settings.correction_share), state
