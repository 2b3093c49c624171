"""Noise on actions scaled into [-1, 1]."""

import torch
from torch import Tensor

from cacc.config.schema import ExplorationSettings


class Noise:
    """An Ornstein-Uhlenbeck process for each action. Gaussian noise is the case θ = 1."""

    def __init__(self, settings: ExplorationSettings, shape: torch.Size) -> None:
        self._memory = 1 - settings.theta if settings.kind == "ou" else 0.0
        self._sigma = settings.sigma
        self.value = torch.zeros(shape)

    def draw(self) -> Tensor:
        self.value = self._memory * self.value + self._sigma * torch.randn(self.value.shape)
        return self.value

    def restart(self, envs: Tensor) -> None:
        """Forget the past in the envs that begin a new episode."""
        self.value[envs] = self._sigma * torch.randn(self.value[envs].shape)
