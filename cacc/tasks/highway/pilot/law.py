"""The law that a network corrects, and what the network sees.

Starting from a law that is already stable, training has only the difference to find, and what it
has never met is still driven sensibly.
"""

import torch
from torch import Tensor, nn

from cacc.tasks.highway.following import APPROACH_BRAKE
from cacc.tasks.highway.pilot.layout import Outlook
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal

GAP_GAIN = 0.6  # m/s of closing speed for each metre of gap error
CRUISE_GAIN = 0.5  # 1/s
MOST_CORRECTION = 1.5  # m/s²
FAR_CLOSING_MPS = 4.0  # what the law asks for about 13 m too far back
RELEVANT = 3.0  # m/s² of slack, over which a leader ceases to matter
CREEP_MPS = 3.0  # only below this does the speed itself matter

# The size of each feature in brisk driving. All but the last four are 0 in steady driving.
_SIZES = {
    "gap_error": 1.0,
    "speed_difference": 1.5,
    "lead_accel": 1.5,
    "lead_command": 1.5,
    "radar_accel": 1.5,
    "radar_surprise": 0.3,
    "stable_law": 1.5,
    "accel": 1.5,
    "last_intent": 1.5,
    "mismatch": 0.3,
    "trust": 1.0,
    "pace": 1.0,
    "creep": 6.0,
    "relevance": 2.0,
}
SIGNALS = [Signal(name, "", -2 * size, 2 * size) for name, size in _SIZES.items()]
STEADY_FEATURES = 4


def advice(s: HighwaySettings, outlook: Tensor) -> Tensor:
    """The stable law's acceleration, and then the features, [..., 1 + feature]."""
    x, vehicle = Outlook(*outlook.split(1, -1)), s.vehicle
    pace = x.time_gap.detach().reciprocal()
    error = x.gap - x.time_gap * x.speed - s.standstill_m
    # Linear near zero, and far off the speed from which a steady braking arrives on the spot.
    knee = APPROACH_BRAKE / GAP_GAIN
    closing = error * (2 * APPROACH_BRAKE)
    closing = closing / ((closing.relu() + knee**2).sqrt() + knee)
    difference = x.lead_speed - x.speed
    following = (difference + closing + vehicle.modelled_lag_s * (x.lead_command - x.accel)) * pace
    cruising = (CRUISE_GAIN * (x.set_speed - x.speed)).clamp(max=vehicle.max_accel)
    stable = torch.minimum(following, cruising)
    relevance = ((stable - following).detach() / RELEVANT).exp()
    stable = stable.clamp(min=-vehicle.comfort_brake)
    leader = [closing, difference, x.lead_accel, x.lead_command, x.radar_accel, x.radar_surprise]
    own = [stable, x.accel, x.last_intent, x.mismatch]
    steady = [x.trust * relevance, pace, x.speed.detach().clamp(0.0, CREEP_MPS), relevance]
    return torch.cat(
        [stable, torch.cat(leader, -1).clamp(-6.0, 6.0) * relevance, *own, *steady], -1
    )


class Features(nn.Module):
    """While learning, an observation is what `advice` gives."""

    def forward(self, observation: Tensor) -> Tensor:
        return observation[..., 1:]


class Corrected(nn.Module):
    """The stable law with a trained policy's correction."""

    steady: Tensor

    def __init__(self, policy: nn.Module, settings: HighwaySettings) -> None:
        super().__init__()
        self.policy, self.settings = policy, settings
        self.state_size: int = getattr(policy, "state_size", 0)
        steady = torch.arange(len(SIGNALS) + 1) > len(SIGNALS) - STEADY_FEATURES
        self.register_buffer("steady", steady.float(), persistent=False)

    def forward(self, outlook: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        seen = advice(self.settings, outlook)
        if self.state_size:
            correction, state = self.policy(seen, state)
        else:  # a network is never quite zero at zero, and what is left would be a steady error
            correction = self.policy(seen) - self.policy(seen * self.steady)
        # On a free road or far behind, where it has learned least, it may change the law by half.
        # So the set speed is always reached, and an approach stays smooth.
        stable, closing, relevance = seen[..., :1], seen[..., 1:2], seen[..., -1:]
        squared = relevance * relevance
        following = squared * squared * (1 - closing / FAR_CLOSING_MPS).relu()
        most = stable.abs() * 0.5 + following * (8 * MOST_CORRECTION)
        return stable + torch.minimum(torch.maximum(correction, -most), most), state
