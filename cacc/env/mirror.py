"""A policy made exactly symmetric, where its task is."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


class Mirrored(nn.Module):
    """The mean of a policy and its mirror image. The signs say which signals a mirror negates.

    A trained network is never quite zero at zero, and a constant command is a steady error.
    """

    observation_signs: Tensor
    action_signs: Tensor

    def __init__(
        self, policy: nn.Module, observation: Sequence[int], action: Sequence[int]
    ) -> None:
        super().__init__()
        self.policy = policy
        self.register_buffer("observation_signs", torch.tensor(observation, dtype=torch.float32))
        self.register_buffer("action_signs", torch.tensor(action, dtype=torch.float32))

    def forward(self, observation: Tensor, step: Tensor | None = None) -> Tensor:
        image = self.policy(observation * self.observation_signs, step) * self.action_signs
        return (self.policy(observation, step) + image) * 0.5
