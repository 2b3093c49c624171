"""SOAP, from Vyas and others: Adam, in the eigenbasis of each matrix's gradients.

A gradient through a simulator costs a thousand times what its step does, so a step that makes
better use of it is nearly free. It helps most where inputs are alike, as a controller's are.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

BETAS = 0.9, 0.97
REFRESH_STEPS = 4  # between two updates of the eigenbases


class Soap(nn.Module):
    """A module, so that its moments are part of its owner's `state_dict`."""

    steps: Tensor

    def __init__(self, parameters: Iterable[Tensor]) -> None:
        super().__init__()
        self._weights = list(parameters)
        self.moments = nn.ModuleList(_Moments(_as_matrix(one).shape) for one in self._weights)
        self.register_buffer("steps", torch.zeros((), dtype=torch.int64))

    @torch.no_grad()
    def step(self, gradients: Iterable[Tensor], lr: float, weight_decay: float = 0.0) -> None:
        step = int(self.steps.add_(1))
        for weights, gradient, moments in zip(self._weights, gradients, self.moments, strict=True):
            direction = moments(_as_matrix(gradient), step).view_as(weights)
            weights.mul_(1 - lr * weight_decay).sub_(direction, alpha=lr)


class _Moments(nn.Module):
    mean: Tensor
    mean_square: Tensor  # in the eigenbases
    rows: Tensor
    columns: Tensor
    left: Tensor
    right: Tensor

    def __init__(self, shape: torch.Size) -> None:
        super().__init__()
        for name in ("mean", "mean_square"):
            self.register_buffer(name, torch.zeros(shape))
        for size, covariance, basis in zip(
            shape, ("rows", "columns"), ("left", "right"), strict=True
        ):
            self.register_buffer(covariance, torch.zeros(size, size))
            self.register_buffer(basis, torch.eye(size))

    def forward(self, gradient: Tensor, step: int) -> Tensor:
        self.mean.lerp_(gradient, 1 - BETAS[0])
        self.mean_square.lerp_((self.left.T @ gradient @ self.right).square(), 1 - BETAS[1])
        mean = self.left.T @ self.mean @ self.right / (1 - BETAS[0] ** step)
        size = (self.mean_square / (1 - BETAS[1] ** step)).sqrt() + 1e-10
        direction = self.left @ (mean / size).clamp(-2, 2) @ self.right.T

        self.rows.lerp_(gradient @ gradient.T, 1 - BETAS[1])
        self.columns.lerp_(gradient.T @ gradient, 1 - BETAS[1])
        if step % REFRESH_STEPS == 0:
            left, right = (
                torch.linalg.eigh(one.double())[1].float() for one in (self.rows, self.columns)
            )
            # Each new direction takes its share of the old directions' mean squares.
            self.mean_square.copy_(
                (left.T @ self.left).square() @ self.mean_square @ (self.right.T @ right).square()
            )
            self.left.copy_(left)
            self.right.copy_(right)
        return direction


def _as_matrix(values: Tensor) -> Tensor:
    return values.reshape(len(values), -1)
