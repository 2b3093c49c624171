"""The one interface met by trained actors, controller files, services and baselines."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from torch import Tensor

Policy = Callable[[Tensor, Tensor], Tensor]
"""Observations [batch, n] and steps [batch] in, actions [batch, m] out, in SI units."""

Team = Sequence[Policy]
"""One policy for each follower, front to back. A shared policy appears several times."""

Gains = Mapping[str, Any]
"""A number for each gain, or a tensor with one for each row of the batch."""


@runtime_checkable
class Explaining(Protocol):
    """A policy that can also give its controller file's extra outputs."""

    def explain(self, observation: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        """The actions, and the extra outputs [batch, k]."""
