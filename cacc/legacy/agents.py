"""The released ways to differentiate by hand, and the learner that agents had by default."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from cacc.agents.off_policy.base import Agent
from cacc.agents.off_policy.passes import Autograd
from cacc.agents.parts.networks import Mlp
from cacc.agents.td3 import TD3Learner

Agent.learner_type = TD3Learner
Backprop = Autograd
_aten = torch.ops.aten
_through_relu = _aten.threshold_backward.default


class Activation(NamedTuple):
    apply: Callable[..., Tensor]  # takes `out`
    backward: Callable[[Tensor, Tensor], Tensor]  # of the gradient and the input


ACTIVATIONS = {
    "relu": Activation(
        lambda x, out=None: torch.clamp_min(x, 0, out=out), lambda g, x: _through_relu(g, x, 0)
    ),
    "silu": Activation(torch._C._nn.silu, _aten.silu_backward.default),
    "tanh": Activation(torch.tanh, lambda g, x: _aten.tanh_backward.default(g, x.tanh())),
}


class ChainRule(Autograd):
    @staticmethod
    def covers(network: Mlp) -> bool:
        return not network.dropout

    def forward(self, x: Tensor, action: Tensor | None = None, *, training: bool = True) -> Tensor:
        return super().forward(x, action) if training else self.predict(x, action)


def with_bias_row(weight: Tensor) -> Tensor:
    """A flattened layer as one matrix [inputs + 1, outputs]: its bias lies after its weights."""
    outputs, inputs = weight.shape
    return weight.as_strided((inputs + 1, outputs), (outputs, 1))
