"""Lets a file of format 1, which reads its pending commands, drive where the last one is read."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from cacc.env.policy import Policy
from cacc.tasks.highway import following
from cacc.tasks.highway.signals import Readings
from cacc_serve.contract import Signal


def with_pending_commands(signals: Sequence[Signal]) -> Policy | None:
    """Gives a format-1 file the pending commands that `Vehicle` would keep. None for any other."""
    names = [signal.name for signal in signals]
    pending = [f"pending_{n + 1}" for n in range(len(names) - following.PENDING)]
    if names != [*Readings._fields[: following.PENDING], *pending]:
        return None
    return partial(_with_pending, [torch.zeros(1, len(pending))], signals[0].high)


def _with_pending(kept: list[Tensor], range_m: float, observation: Tensor, step: Tensor) -> Tensor:
    last, count = observation[:, Readings._fields.index("last_command"), None], kept[0].shape[1]
    before = kept[0] if step.any() else last.expand(-1, count)
    kept[0] = torch.cat([before, last], -1)[:, 1:]
    gap = observation[:, :1].clamp(max=range_m)  # such a file knows no infinite gap
    return torch.cat([gap, observation[:, 1 : following.PENDING], kept[0]], -1)
