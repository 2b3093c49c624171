"""The one interface met by trained actors, controller files, services and baselines."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, Protocol, runtime_checkable

import torch
from torch import Tensor, nn

Policy = Callable[[Tensor, Tensor], Tensor]
"""Observations [batch, n] and steps [batch] in, actions [batch, m] out, in SI units."""

Policies = Sequence[Policy]
"""One policy for each follower, front to back. A shared policy appears several times."""

Gains = Mapping[str, Any]
"""A number for each gain, or a tensor with one for each row of the batch."""


@runtime_checkable
class Explaining(Protocol):
    """A policy that can also give its controller file's extra outputs."""

    def explain(self, observation: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        """The actions, and the extra outputs [batch, k]."""


def answers(team: Policies, observation: Tensor, step: Tensor, width: int | None = None) -> Tensor:
    """The actions [env, follower, ·]. Each policy is asked once, for all of its followers.

    Up to `width`, any extra outputs follow, with NaN for those that a policy does not give.
    """
    found, first = [], 0
    for policy, places in groupby(team):
        count = len(list(places))
        inputs = observation[:, first : first + count].flatten(0, 1), step.repeat_interleave(count)
        explains = width and isinstance(policy, Explaining)
        answer = torch.cat(policy.explain(*inputs), -1) if explains else policy(*inputs)  # type: ignore[attr-defined]
        if width:
            answer = nn.functional.pad(answer, (0, width - answer.shape[1]), value=torch.nan)
        found.append(answer.view(len(step), count, -1))
        first += count
    return torch.cat(found, 1) if found[1:] else found[0]


class RecurrentPolicy:
    """A controller with a state, as a policy. A row's state starts from zeros at its step 0.

    `controller` maps observations and states to the action, any extra outputs and the next state.
    """

    def __init__(self, controller: Callable[[Tensor, Tensor], Sequence[Tensor]], size: int) -> None:
        self.controller, self.state = controller, torch.zeros(1, size)

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        return self._outputs(observation, step)[0]

    def explain(self, observation: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        action, *extras = self._outputs(observation, step)
        return action, torch.cat([action[:, :0], *extras], -1)

    def _outputs(self, observation: Tensor, step: Tensor) -> list[Tensor]:
        if len(self.state) != len(observation):
            self.state = torch.zeros(len(observation), self.state.shape[1])
        *outputs, self.state = self.controller(observation, self.state * (step > 0).unsqueeze(-1))
        return outputs
