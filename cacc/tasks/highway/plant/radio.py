"""Radio logs, ready for a batch of platoons to replay."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from cacc.data.messages import MessageLog, read_message_logs
from cacc.data.read import versions
from cacc.env.dynamics import Dynamics, State


class RadioReplay:
    """A platoon takes one log from any moment on, and its followers take that log's links in turn.

    So they meet a crowded channel together, as real ones do. A link starts again at its end.
    """

    def __init__(self, logs: Sequence[MessageLog], period_s: float) -> None:
        links = [ages for log in logs for ages in log.arrivals(period_s)]
        self._ages = torch.from_numpy(np.concatenate(links))
        self._lengths = torch.tensor([len(ages) for ages in links])
        self._counts = torch.tensor([len(log.links) for log in logs])
        self.oldest = int(self._ages.max())  # in periods

    def start(self, task: Dynamics, followers: int) -> State:
        which_log, which_link, when = task.chance(3, 1).unbind(1)
        log = (which_log * len(self._counts)).long()
        count = self._counts[log]
        link = ((which_link * count).long() + torch.arange(followers)) % count
        link = link + _starts(self._counts)[log]
        length = self._lengths[link]
        places = _starts(self._lengths)[link], length, (when * length).long()
        return {"radio_log": torch.stack(places, -1)}

    def arriving(self, state: State, step: Tensor) -> Tensor:
        """The age in periods of the message that each follower gets, or 0 for none."""
        first, length, offset = state["radio_log"].unbind(-1)
        return self._ages[first + (offset + step.unsqueeze(-1)) % length]


def logs_of(source: str | Sequence[str]) -> list[MessageLog]:
    """The checks build many tasks, so a file is read again only once it has changed."""
    entries = (source,) if isinstance(source, str) else tuple(source)
    return _read(entries, versions(entries))


@lru_cache(maxsize=16)
def _read(entries: tuple[str, ...], _: object) -> list[MessageLog]:
    return read_message_logs(entries)


def _starts(sizes: Tensor) -> Tensor:
    return sizes.cumsum(0) - sizes
