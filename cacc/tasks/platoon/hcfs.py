"""HCFS, the hybrid car-following strategy that Liu, Lei, Zheng and Zhang compare against."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from cacc.env.policy import Policy

LINEAR_GAINS = {"gap": 2.0, "speed": 1.2}  # where tuning starts; the paper does not give its law


@dataclass(frozen=True)
class Hcfs:
    """Applies whichever of a learned and a linear action earns more at this step.

    That is always the gentler of the two, so a weak linear law would hold the learned one back.
    """

    learned: Policy
    linear: Policy
    reward: Callable[[Tensor, Tensor], Tensor]  # of observations and actions

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        learned, linear = self.learned(observation, step), self.linear(observation, step)
        learned_wins = self.reward(observation, learned) >= self.reward(observation, linear)
        return torch.where(learned_wins.unsqueeze(-1), learned, linear)
