"""A TorchRL replay buffer, uniform or prioritized, that samples for many updates at once."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torchrl._torchrl import MinSegmentTreeFp32
from torchrl.data import LazyTensorStorage, PrioritizedSampler, RandomSampler, ReplayBuffer

from cacc.agents.learner import Transitions
from cacc.config.schema import ReplaySettings
from cacc.support.cli import quietly


class Sample(NamedTuple):
    batches: Transitions  # [update, batch, ...]
    rows: Tensor  # where in the buffer they came from


class _Prioritized(PrioritizedSampler):
    """TorchRL's own gives a new row the highest priority that there has ever been."""

    def __init__(self, capacity: int, *arguments: float, eps: float) -> None:
        super().__init__(capacity, *arguments, eps=eps)
        self._negated = MinSegmentTreeFp32(capacity)  # whose least is the highest priority

    def put(self, index: Tensor, priorities: Tensor) -> None:
        """Set priorities as the trees hold them, after the power α."""
        self._sum_tree[index] = self._min_tree[index] = priorities
        self._negated[index] = -priorities

    def update_priority(self, index: Any, priority: Any, **options: Any) -> None:
        super().update_priority(index, priority, **options)
        self._negated[index] = -self._sum_tree[index]

    def mark_update(self, index: Any, **_: Any) -> None:
        least = self._negated.query(0, self._max_capacity)
        self.put(index, torch.full(index.shape, -least if least < 0 else 1.0))


class Replay:
    """Each transition is one row of numbers, so that a sample is a single gather."""

    def __init__(self, settings: ReplaySettings) -> None:
        self._settings = settings
        self._widths: list[int] = []
        self._storage = LazyTensorStorage(settings.capacity)
        self._sampler = (
            _Prioritized(settings.capacity, settings.alpha, settings.beta, eps=1e-6)
            if settings.prioritized
            else RandomSampler()
        )
        self._buffer = ReplayBuffer(
            storage=self._storage, sampler=self._sampler, generator=torch.default_generator
        )

    def __len__(self) -> int:
        return len(self._buffer)

    def add(self, transitions: Transitions) -> None:
        """Store transitions [count, ...], at the highest priority that is stored."""
        columns = [column for column in transitions if column is not None]
        self._widths = [column.shape[-1] for column in columns]
        self._extend(torch.cat(columns, -1)[-self._settings.capacity :])

    def sample(self, updates: int, batch_size: int, progress: float = 0.0) -> Sample:
        """Batches for several updates. β rises to 1 as `progress` does."""
        if self._settings.prioritized:
            self._sampler.beta = self._settings.beta + (1 - self._settings.beta) * progress
        index, info = self._sampler.sample(self._storage, updates * batch_size)
        rows = self._storage[: len(self)].index_select(0, index)  # faster than the buffer's gather
        batches = Transitions(*rows.view(updates, batch_size, -1).split(self._widths, -1))
        if self._settings.prioritized:
            weight = info["priority_weight"].view(updates, batch_size, 1)
            # Scaled by the batch's largest weight. The buffer's largest, from one transition with
            # almost no error, would shrink every gradient by a factor that jumps about.
            batches = batches._replace(weight=weight / weight.amax(1, keepdim=True))
        return Sample(batches, index)

    def prioritize(self, index: Tensor, errors: Tensor) -> None:
        """Set priorities to |TD error|, the largest among the critics [update, critic, batch]."""
        if self._settings.prioritized:
            self._buffer.update_priority(index.cpu(), errors.abs().amax(1).flatten().cpu())

    def _extend(self, rows: Tensor) -> Tensor:
        if self._storage.initialized:
            return self._buffer.extend(rows)
        with quietly():  # TorchRL announces each new storage
            return self._buffer.extend(rows)

    def __del__(self) -> None:
        # TorchRL's parts refer to each other, so the rows would wait for the cycle collector.
        self._storage._storage = None

    def state_dict(self) -> dict[str, Any]:
        """Tensors and numbers only. TorchRL's own state holds objects that need pickle."""
        if not len(self):
            return {}
        state = {
            "rows": self._storage[: len(self)].clone(),
            "widths": self._widths,
            "writer": self._buffer.writer.state_dict(),
        }
        if self._settings.prioritized:
            state["priorities"] = self._sampler._sum_tree[torch.arange(len(self))]
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Fill an empty buffer."""
        if not state:
            return
        self._widths = state["widths"]
        index = self._extend(state["rows"])
        self._buffer.writer.load_state_dict(state["writer"])
        if self._settings.prioritized:
            self._sampler.put(index, state["priorities"])
