"""The multilayer perceptron behind every actor and critic."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from cacc.config.schema import NetworkSettings

NONLINEARITIES: dict[str, Callable[[Tensor], Tensor]] = {
    "relu": lambda x: x.clamp_min(0),
    "silu": nn.functional.silu,
    "tanh": torch.tanh,
}


class Mlp(nn.Module):
    """Linear at the output. A critic takes `actions` more inputs at layer `action_layer`."""

    def __init__(
        self,
        settings: NetworkSettings,
        inputs: int,
        outputs: int,
        actions: int = 0,
        action_layer: int | None = None,
    ) -> None:
        super().__init__()
        self.activation = settings.activation
        self.action_layer, self.actions = action_layer, actions
        self.dropout = settings.dropout
        widths = [inputs, *settings.layers]
        self.layers = nn.ModuleList(
            nn.Linear(width + actions * (depth == action_layer), next_width)
            for depth, (width, next_width) in enumerate(
                zip(widths, [*widths[1:], outputs], strict=True)
            )
        )
        if settings.last_layer_init is not None:
            for parameter in self.layers[-1].parameters():
                nn.init.uniform_(parameter, -settings.last_layer_init, settings.last_layer_init)
        # As in DDPG's paper, nothing is normalised once the action has joined: that would hide
        # from the critic any change made to all the actions of a batch.
        normalised = widths if action_layer is None else widths[: action_layer + 1]
        self.norms = nn.ModuleList(map(nn.BatchNorm1d, normalised if settings.batch_norm else []))

    def forward(self, x: Tensor, action: Tensor | None = None) -> Tensor:
        if self.norms:
            x = self.norms[0](x)
        for depth, layer in enumerate(self.layers):
            if action is not None and depth == self.action_layer:
                x = torch.cat((x, action), 1)
            x = layer(x)
            if depth + 1 < len(self.norms):
                x = self.norms[depth + 1](x)
            if depth + 1 < len(self.layers):
                x = NONLINEARITIES[self.activation](x)
                if self.dropout:
                    x = nn.functional.dropout(x, self.dropout, self.training)
        return x


def flatten(networks: Sequence[nn.Module]) -> Tensor:
    """Move the networks' parameters and their gradients into one buffer and its `.grad`.

    One kernel can then step them all. Matrices lie transposed there, which multiplies faster.
    """
    parameters = [parameter for network in networks for parameter in network.parameters()]
    flat = torch.cat([parameter.detach().t().flatten() for parameter in parameters])
    flat.grad = torch.zeros_like(flat)
    sizes = [parameter.numel() for parameter in parameters]
    pieces = zip(parameters, flat.split(sizes), flat.grad.split(sizes), strict=True)
    for parameter, weights, gradient in pieces:
        shape = parameter.shape[::-1]
        parameter.data, parameter.grad = weights.view(shape).t(), gradient.view(shape).t()
    return flat
