"""HCFS, the hybrid car-following strategy that Liu, Lei, Zheng and Zhang compare against."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from cacc.env.policy import Policy


@dataclass(frozen=True)
class Hcfs:
    """Applies whichever of a learned and a linear action earns more at this step."""

    learned: Policy
    linear: Policy
    reward: Callable[[Tensor, Tensor], Tensor]  # of observations and actions

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        learned, linear = self.learned(observation, step), self.linear(observation, step)
        learned_wins = self.reward(observation, learned) >= self.reward(observation, linear)
        return torch.where(learned_wins.unsqueeze(-1), learned, linear)
