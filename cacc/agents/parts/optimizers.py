"""Adam and RMSprop on one flat buffer, with torch's defaults and L2 weight decay.

One `torch.optim` step costs about as much Python as the whole of a small network's update.
"""

from typing import Any

import torch
from torch import Tensor, nn

from cacc.config.schema import NetworkSettings

EPSILON = 1e-8


class FlatOptimizer(nn.Module):
    """A module, so that its moments are part of its owner's `state_dict`."""

    mean: Tensor
    mean_square: Tensor
    steps: Tensor

    def __init__(self, weights: Tensor, settings: NetworkSettings) -> None:
        super().__init__()
        self._settings = settings
        self.register_buffer("mean", torch.zeros_like(weights))
        self.register_buffer("mean_square", torch.zeros_like(weights))
        self.register_buffer("steps", weights.new_zeros(()))
        # Kept in a plain tuple, because looking a buffer up on a module is slow.
        self.tensors: Any = weights, weights.grad, self.mean, self.mean_square, self.steps
        self._one = weights.new_ones(())

    def step(self, lr_share: float = 1.0) -> None:
        weights, gradient, mean, mean_square, steps = self.tensors
        lr, decay = self._settings.lr * lr_share, self._settings.weight_decay
        if limit := self._settings.max_grad_norm:
            gradient = gradient * (limit / (gradient.norm() + 1e-6)).clamp(max=1)
        if self._settings.optimizer == "adam":
            torch._fused_adam_(
                [weights], [gradient], [mean], [mean_square], [], [steps.add_(self._one)],
                lr=lr, beta1=0.9, beta2=0.999, eps=EPSILON, weight_decay=decay,
                amsgrad=False, maximize=False,
            )  # fmt: skip
        else:
            gradient = gradient.add(weights, alpha=decay)
            mean_square.lerp_(gradient.square(), 0.01)
            weights.addcdiv_(gradient, mean_square.sqrt().add_(EPSILON), value=-lr)

    def gradient_norm(self) -> float:
        """At the last step, before any clipping."""
        return float(self.tensors[1].norm())

    def forget(self) -> None:
        for buffer in self.buffers():
            buffer.zero_()
