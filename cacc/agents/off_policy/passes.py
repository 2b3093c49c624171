"""A flattened network's passes, one at a time, for an update that wants them apart."""

from typing import Any

import torch
from torch import Tensor

from cacc.agents.parts.networks import Mlp


class Autograd:
    def __init__(self, network: Mlp) -> None:
        self._network = network
        self.parameters = list(network.parameters())
        # Held here, because Lightning clears every `.grad` as it starts.
        self.gradients: list[Any] = [parameter.grad for parameter in self.parameters]

    def predict(self, x: Tensor, action: Tensor | None = None) -> Tensor:
        """The output as in deployment, with no backward pass to follow."""
        with torch.no_grad():
            return self._in_mode(training=False)(x, action)

    def forward(self, x: Tensor, action: Tensor | None = None) -> Tensor:
        """The output as in training. One of the next two may follow."""
        self._action: Any = None if action is None else action.detach().requires_grad_()
        with torch.enable_grad():
            self._output = self._in_mode(training=True)(x, self._action)
        return self._output.detach()

    def backward(self, gradient: Tensor) -> None:
        """Fill the flat gradient, given the loss's gradient at the output."""
        found = torch.autograd.grad(self._output, self.parameters, gradient)
        for in_flat_buffer, value in zip(self.gradients, found, strict=True):
            in_flat_buffer.copy_(value)

    def action_gradient(self, gradient: Tensor) -> Tensor:
        """The loss's gradient at the action, given that at the output."""
        return torch.autograd.grad(self._output, self._action, gradient)[0]

    def _in_mode(self, *, training: bool) -> Mlp:
        network = self._network
        return network if network.training == training else network.train(training)
