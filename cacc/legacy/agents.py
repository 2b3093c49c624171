"""Differentiating by hand, the agents' former base class, and their default learner."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cacc.agents.ddpg import DDPG
from cacc.agents.fh_ddpg_ss import FHDDPGSS
from cacc.agents.gradient import Gradient
from cacc.agents.lightning.algorithm import building
from cacc.agents.lightning.module import AgentModule
from cacc.agents.loss import LossAgent
from cacc.agents.off_policy.base import Agent
from cacc.agents.off_policy.passes import Autograd
from cacc.agents.parts.networks import Mlp
from cacc.agents.td3 import TD3, TD3Learner
from cacc.config.assignments import Settings
from cacc.config.schema import RunSettings

Agent.learner_type = TD3Learner
Backprop = Autograd
_aten = torch.ops.aten
_through_relu = _aten.threshold_backward.default


class Algorithm(AgentModule):
    """Stands before an agent's class, and builds it from a task and settings."""

    def __init__(self, task: Any, settings: Settings | RunSettings = None) -> None:
        with building(self, task, settings) as parts:
            super().__init__(*parts)


for _algorithm in (DDPG, TD3, FHDDPGSS, Gradient, LossAgent):
    Algorithm.register(_algorithm)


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
