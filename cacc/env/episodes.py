"""What a rollout leaves behind, and the shapes in which a task has it drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from cacc.env.dynamics import State

Curves = dict[str, Tensor | dict[str, Tensor]]
"""By axis label, one curve [episode, step, follower] or several by name."""


@dataclass(frozen=True)
class Episodes:
    """Whole episodes, indexed [episode, step, follower, ...]. Nothing counts after an end."""

    observation: Tensor
    action: Tensor
    reward: Tensor
    running: Tensor  # [episode, step]
    state: State  # the task's `recorded_state` after each step

    @property
    def returns(self) -> Tensor:
        """Undiscounted, [episode, follower]."""
        return self.reward.double().sum(1)

    def last(self, values: Tensor) -> Tensor:
        """Each episode's values [episode, step, ...] at its last step."""
        return values[torch.arange(len(values)), self.running.sum(1) - 1]


class Closeup(NamedTuple):
    """A stretch of one episode that deserves a plot of its own."""

    title: str
    caption: str
    episode: int
    steps: slice
    curves: Curves


class Plan(NamedTuple):
    """An episode from above. Lines are [point, 2], in metres."""

    edges: Sequence[Tensor]
    driven: Tensor
    speed: Tensor  # m/s, [point]
