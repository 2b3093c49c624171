"""A TorchRL replay buffer, uniform or prioritized, that samples for many updates at once."""

import weakref
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torchrl.data import LazyTensorStorage, RandomSampler, ReplayBuffer

from cacc.agents.off_policy.torchrl_internals import Prioritized, free
from cacc.config.schema import ReplaySettings
from cacc.support.cli import quietly


class Transitions(NamedTuple):
    """Columns [..., width], with observations and actions scaled into [-1, 1]."""

    observation: Tensor
    action: Tensor
    reward: Tensor  # with no next observation, the whole target
    discount: Tensor | None = None  # 0 after a true end
    next_observation: Tensor | None = None
    weight: Tensor | None = None  # importance, under prioritized replay

    @torch.no_grad()
    def bootstrapped(self, value: Callable[[Tensor], Tensor]) -> Tensor:
        """r + γ·value(s′), through which no gradient flows."""
        if self.discount is None or self.next_observation is None:
            return self.reward
        return self.reward + self.discount * value(self.next_observation)

    def each(self) -> Iterator["Transitions"]:
        """The batches in columns [update, batch, width]."""
        for update in range(len(self.reward)):
            columns: list[Any] = [one if one is None else one[update].contiguous() for one in self]
            yield Transitions(*columns)


class Sample(NamedTuple):
    batches: Transitions  # [update, batch, ...]
    rows: Tensor  # where in the buffer they came from


class Replay:
    """Each transition is one row of numbers, so that a sample is a single gather."""

    def __init__(self, settings: ReplaySettings) -> None:
        self._settings = settings
        self._widths: list[int] = []
        self._storage = LazyTensorStorage(settings.capacity)
        weakref.finalize(self, free, self._storage)
        self._sampler = (
            Prioritized(settings.capacity, settings.alpha, settings.beta, eps=1e-6)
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
            state["priorities"] = self._sampler.get(torch.arange(len(self)))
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
