"""The radio between the vehicles of a batch of platoons: modelled, or replayed from logs."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from cacc.data.messages import MessageLog, read_message_logs
from cacc.data.read import versions
from cacc.env.dynamics import Dynamics, State
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.sim.radio import transmit
from cacc.tasks.highway.scenarios.batch import ScenarioBatch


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


def at_the_start(task: Dynamics, heard: Tensor, replay: RadioReplay | None) -> State:
    """`heard` says which followers have just had a message, [env, follower]."""
    s, values = task.settings, 2 + task.settings.linked
    age_s = torch.where(heard, s.radio.latency_s, MAX_MESSAGE_AGE_S)
    oldest = max(s.periods(s.radio.latency_s), replay.oldest if replay else 0)
    return {
        "in_flight": torch.zeros(*heard.shape, oldest - 1, values),
        "message": nn.functional.pad(age_s.unsqueeze(-1), (values, 0)),
        "trouble": torch.zeros(*heard.shape, 2, dtype=torch.bool),  # in a burst; in an outage
    } | (replay.start(task, s.followers) if replay else {})


def carried(
    task: Dynamics,
    batch: ScenarioBatch,
    old: State,
    sent: Tensor,
    connected: Tensor,
    step: Tensor,
    replay: RadioReplay | None,
) -> State:
    """The radio a period on. In SUMO `step` passes the horizon, and a log plays on."""
    s, script = task.settings, old["script"]
    silent = ~connected | batch.silent[script, step.clamp(max=s.horizon - 1), None]
    ages = replay.arriving(old, step).where(batch.own_radio[script, None], -1) if replay else None
    loss = batch.loss[script, None]
    link = transmit(old, sent, loss, s.radio, s.period_s, task.generator, silent, ages)
    return link | {"message": link["message"].clamp(max=_most_in_a_message(sent.shape[-1]))}


@lru_cache
@torch.inference_mode(False)  # training may meet it after a rollout has
def _most_in_a_message(values: int) -> Tensor:
    return torch.tensor([*[torch.inf] * values, MAX_MESSAGE_AGE_S])


def logs_of(source: str | Sequence[str]) -> list[MessageLog]:
    """The checks build many tasks, so a file is read again only once it has changed."""
    entries = (source,) if isinstance(source, str) else tuple(source)
    return _read(entries, versions(entries))


@lru_cache(maxsize=16)
def _read(entries: tuple[str, ...], _: object) -> list[MessageLog]:
    return read_message_logs(entries)


def _starts(sizes: Tensor) -> Tensor:
    return sizes.cumsum(0) - sizes
