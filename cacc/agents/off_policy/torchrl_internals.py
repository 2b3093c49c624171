"""All that cacc takes from the private parts of TorchRL. A test names each one.

TorchRL has no public way to restore priorities bit for bit without pickle, to give a new row the
highest priority that is still stored, or to free a buffer's rows at once.
"""

from typing import Any

import torch
from torch import Tensor
from torchrl._torchrl import MinSegmentTreeFp32
from torchrl.data import LazyTensorStorage, PrioritizedSampler


class Prioritized(PrioritizedSampler):
    """TorchRL's own gives a new row the highest priority that there has ever been."""

    def __init__(self, capacity: int, *arguments: float, eps: float) -> None:
        super().__init__(capacity, *arguments, eps=eps)
        self._negated = MinSegmentTreeFp32(capacity)  # whose least is the highest priority

    def put(self, index: Tensor, priorities: Tensor) -> None:
        """Set priorities as the trees hold them, after the power α."""
        self._sum_tree[index] = self._min_tree[index] = priorities
        self._negated[index] = -priorities

    def get(self, index: Tensor) -> Tensor:
        return self._sum_tree[index]

    def update_priority(self, index: Any, priority: Any, **options: Any) -> None:
        super().update_priority(index, priority, **options)
        self._negated[index] = -self._sum_tree[index]

    def mark_update(self, index: Any, **_: Any) -> None:
        least = self._negated.query(0, self._max_capacity)
        self.put(index, torch.full(index.shape, -least if least < 0 else 1.0))


def free(storage: LazyTensorStorage) -> None:
    """A buffer's parts refer to each other, so its rows would wait for the cycle collector."""
    storage._storage = None
