"""Two ways to differentiate a network, behind one interface.

On networks this small, autograd's bookkeeping costs more than the arithmetic, so the chain rule
is also written out. It uses ordinary torch operations: no compiler, and any device.
"""

from typing import Any, Protocol

import torch
from torch import Tensor

from cacc.agents.networks import Mlp


class Backprop(Protocol):
    def predict(self, x: Tensor, action: Tensor | None = None) -> Tensor:
        """The output as in deployment, with no backward pass to follow."""

    def forward(self, x: Tensor, action: Tensor | None = None) -> Tensor:
        """The output as in training. One of the next two may follow."""

    def backward(self, gradient: Tensor) -> None:
        """Fill the parameters' flat gradient, given the loss's gradient at the output."""

    def action_gradient(self, gradient: Tensor) -> Tensor:
        """The loss's gradient at the action, given that at the output."""


class Autograd:
    """Covers every layer."""

    def __init__(self, network: Mlp) -> None:
        self._network = network
        self._parameters = list(network.parameters())
        # Held here, because Lightning clears every `.grad` as it starts.
        self._gradients: list[Any] = [parameter.grad for parameter in self._parameters]

    def predict(self, x: Tensor, action: Tensor | None = None) -> Tensor:
        with torch.no_grad():
            return self._in_mode(training=False)(x, action)

    def forward(self, x: Tensor, action: Tensor | None = None) -> Tensor:
        self._action: Any = None if action is None else action.detach().requires_grad_()
        with torch.enable_grad():
            self._output = self._in_mode(training=True)(x, self._action)
        return self._output.detach()

    def backward(self, gradient: Tensor) -> None:
        found = torch.autograd.grad(self._output, self._parameters, gradient)
        for in_flat_buffer, value in zip(self._gradients, found, strict=True):
            in_flat_buffer.copy_(value)

    def action_gradient(self, gradient: Tensor) -> Tensor:
        return torch.autograd.grad(self._output, self._action, gradient)[0]

    def _in_mode(self, *, training: bool) -> Mlp:
        network = self._network
        return network if network.training == training else network.train(training)


class ChainRule:
    """Covers linear layers and activations, on a network that has been flattened."""

    def __init__(self, network: Mlp) -> None:
        self._activate, self._deactivate = network.activation
        self._action_layer = network.action_layer
        self._layers, self._gradients, self._to_inputs = [], [], []
        layer: Any
        for depth, layer in enumerate(network.layers):
            weight = layer.weight.detach()
            self._layers.append((weight.T, layer.bias.detach()))
            self._gradients.append((layer.weight.grad.T, layer.bias.grad))
            if depth == network.action_layer:
                weight, self._to_action = weight.tensor_split([-network.actions], dim=1)
            self._to_inputs.append(weight)
        self._last = len(self._layers) - 1

    @staticmethod
    def covers(network: Mlp) -> bool:
        return not network.norms and not network.dropout

    def forward(self, x: Tensor, action: Any = None) -> Tensor:
        self._inputs: list[Tensor] = []
        self._hidden: list[tuple[Tensor, Tensor]] = []
        for depth, (weight, bias) in enumerate(self._layers):
            if depth == self._action_layer:
                x = torch.cat((x, action), 1)
            self._inputs.append(x)
            x = linear = torch.addmm(bias, x, weight)
            if depth < self._last:
                x = self._activate(linear)
                self._hidden.append((linear, x))
        return x

    predict = forward

    def backward(self, gradient: Tensor) -> None:
        for depth in range(self._last, -1, -1):
            weight_gradient, bias_gradient = self._gradients[depth]
            torch.mm(self._inputs[depth].T, gradient, out=weight_gradient)
            torch.sum(gradient, 0, out=bias_gradient)
            if depth:
                gradient = self._one_layer_down(gradient, depth)

    def action_gradient(self, gradient: Tensor) -> Tensor:
        for depth in range(self._last, self._action_layer or 0, -1):
            gradient = self._one_layer_down(gradient, depth)
        return torch.mm(gradient, self._to_action)

    def _one_layer_down(self, gradient: Tensor, depth: int) -> Tensor:
        at_input = torch.mm(gradient, self._to_inputs[depth])
        return self._deactivate(at_input, *self._hidden[depth - 1])
