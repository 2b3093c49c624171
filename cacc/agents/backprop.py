"""Two ways to differentiate a network, behind one interface.

On networks this small, autograd's bookkeeping costs more than the arithmetic, so the chain rule
is also written out. It uses ordinary torch operations: no compiler, and any device.
"""

from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from cacc.agents.networks import ACTIVATIONS, Mlp, with_bias_row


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
    """Covers all but dropout, on a network that has been flattened.

    Each layer's input ends in a column of ones, so its bias is one more row of its matrix and one
    product does the work of both, forward and backward.
    """

    def __init__(self, network: Mlp) -> None:
        self._activate, self._deactivate = ACTIVATIONS[network.activation]
        self._actions, self._action_layer = network.actions, network.action_layer
        weights: list[Any] = [layer.weight for layer in network.layers]
        self._matrices = [with_bias_row(weight.detach()) for weight in weights]
        self._gradients = [with_bias_row(weight.grad) for weight in weights]
        self._to_inputs = [weight.detach() for weight in weights]
        if (depth := self._action_layer) is not None:
            parts = self._to_inputs[depth].tensor_split([-self._actions], dim=1)
            self._to_inputs[depth], self._to_action = parts
        self._norms = [_Norm(norm) for norm in network.norms]
        self._last = len(weights) - 1
        self._workspaces: dict[int, _Workspace] = {}

    @staticmethod
    def covers(network: Mlp) -> bool:
        return not network.dropout

    def predict(self, x: Tensor, action: Tensor | None = None) -> Tensor:
        return self.forward(x, action, training=False)

    def forward(self, x: Tensor, action: Tensor | None = None, *, training: bool = True) -> Tensor:
        self._space = space = self._workspaces.get(x.shape[0]) or self._new_workspace(x.shape[0])
        norms = self._norms
        space.incoming[0].copy_(norms[0].forward(x, training) if norms else x)
        if action is not None:
            space.action.copy_(action)
        for depth, linear in enumerate(space.linear):
            torch.mm(space.inputs[depth], self._matrices[depth], out=linear)
            if norms and depth + 1 < len(norms):
                linear.copy_(norms[depth + 1].forward(linear.clone(), training))
            self._activate(linear, out=space.incoming[depth + 1])
        return torch.mm(space.inputs[-1], self._matrices[-1])

    def backward(self, gradient: Tensor) -> None:
        for depth in range(self._last, -1, -1):
            torch.mm(self._space.transposed[depth], gradient, out=self._gradients[depth])
            if depth:
                gradient = self._one_layer_down(gradient, depth)
            if depth < len(self._norms):
                above = gradient if depth else torch.mm(gradient, self._to_inputs[0])
                gradient = self._norms[depth].backward(above)

    def action_gradient(self, gradient: Tensor) -> Tensor:
        for depth in range(self._last, self._action_layer or 0, -1):
            gradient = self._one_layer_down(gradient, depth)
        return torch.mm(gradient, self._to_action)

    def _one_layer_down(self, gradient: Tensor, depth: int) -> Tensor:
        at_input = torch.mm(gradient, self._to_inputs[depth])
        return self._deactivate(at_input, self._space.linear[depth - 1])

    @torch.inference_mode(False)  # or acting, which runs outside that mode, could not write to it
    def _new_workspace(self, batch: int) -> "_Workspace":
        inputs = [matrix.new_ones(batch, len(matrix)) for matrix in self._matrices]
        widths = [weight.shape[1] for weight in self._to_inputs]
        self._workspaces[batch] = _Workspace(
            inputs=inputs,
            transposed=[one.T for one in inputs],
            incoming=[one[:, :width] for one, width in zip(inputs, widths, strict=True)],
            action=inputs[self._action_layer or 0][:, -1 - self._actions : -1],
            linear=[inputs[0].new_empty(batch, width) for width in widths[1:]],
        )
        return self._workspaces[batch]


class _Norm:
    """A batch normalisation layer, through the kernels that torch's own layer calls."""

    def __init__(self, layer: Any) -> None:
        self._weight, self._bias = layer.weight.detach(), layer.bias.detach()
        self._gradients = layer.weight.grad, layer.bias.grad
        self._running = layer.running_mean, layer.running_var
        self._momentum, self._eps = layer.momentum, layer.eps

    def forward(self, x: Tensor, training: bool) -> Tensor:
        self._input = x
        y, *self._statistics = torch.native_batch_norm(
            x, self._weight, self._bias, *self._running, training, self._momentum, self._eps
        )
        return y

    def backward(self, gradient: Tensor) -> Tensor:
        saved = self._input, self._weight, *self._running, *self._statistics
        at_input, *found = torch.ops.aten.native_batch_norm_backward.default(
            gradient, *saved, True, self._eps, [True] * 3
        )
        for in_flat_buffer, value in zip(self._gradients, found, strict=True):
            in_flat_buffer.copy_(value)
        return at_input


class _Workspace(NamedTuple):
    """What a forward pass writes and a backward pass reads, for one size of batch."""

    inputs: list[Tensor]  # of each layer: what comes from below, any action, and the ones
    transposed: list[Tensor]  # this and the next two are views of the inputs
    incoming: list[Tensor]
    action: Tensor
    linear: list[Tensor]  # each hidden layer before its activation
