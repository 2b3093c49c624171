"""A radio's log: when each message was sent, and when it was received, if it was."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data.headers import TIME, Quantity, read_name, squash
from cacc.data.read import read_each
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

if TYPE_CHECKING:
    from cacc.data.table import Table

LONGEST_LATENCY_S = 2.0  # a later message counts as lost
SHORTEST_S, LONGEST_S = 2.0, 7 * 86_400.0
PAUSE_S = 5.0  # for so long without a message sent, the logger was off

_SENT = replace(TIME, names=(*TIME.names, "sent", "send", "published"), symbols=("tx", "pub"))
_RECEIVED = replace(TIME, names=(*TIME.names, "received", "receive", "recv"), symbols=("rx", "sub"))
_LINK_NAMES = ("sender", "source", "src", "from", "receiver", "destination", "dst", "to", "link")


@dataclass(frozen=True, eq=False)
class MessageLog:
    path: Path
    links: Sequence[tuple[np.ndarray, np.ndarray]]  # times sent, in order, and latencies or NaN

    @property
    def latencies_s(self) -> np.ndarray:
        """Of the messages that arrived."""
        every = np.concatenate([latency_s for _, latency_s in self.links])
        return every[np.isfinite(every)]

    @property
    def lost_share(self) -> float:
        return 1 - len(self.latencies_s) / sum(len(sent_s) for sent_s, _ in self.links)

    def arrivals(self, period_s: float) -> list[np.ndarray]:
        """For each link and period: the age in periods of the news that arrives, or 0 if none."""
        return [_arrivals(*link, period_s) for link in self.links]

    def silences(self, period_s: float) -> np.ndarray:
        """The length in periods of each run of periods with no news."""
        edges = [
            np.flatnonzero(np.diff(ages == 0, prepend=False, append=False))
            for ages in self.arrivals(period_s)
        ]
        return np.concatenate([one[1::2] - one[::2] for one in edges])


def read_message_logs(source: str | Sequence[str]) -> list[MessageLog]:
    return read_each(source, lambda path, _: read_message_log(path), [])


def read_message_log(path: Path) -> MessageLog:
    from cacc.data.layouts import event_rows  # pandas is imported only once there is a file
    from cacc.data.opening import open_file
    from cacc.data.table import Table

    try:
        tables = [part for part in open_file(path, ReadSettings()) if isinstance(part, Table)]
    except NotARecording:
        tables = []
    for table in tables:
        sent_s, received_s = (_times(table, one) for one in (_SENT, _RECEIVED))
        if sent_s is not None and received_s is not None:
            names = [squash(name).removesuffix("id") for name in table.header]
            parts = event_rows(table, [at for at, name in enumerate(names) if name in _LINK_NAMES])
            # Some loggers write 0 or −1 for a message that never came.
            received_s = np.where((received_s <= 0) & (received_s < sent_s), np.nan, received_s)
            links = [_link(path, sent_s[rows], received_s[rows]) for _, rows in parts]
            links = [link for link in links if link[0].size and link[0][-1] >= SHORTEST_S]
            if not links or max(link[0][-1] for link in links) > LONGEST_S:
                raise UserError(
                    f"{path} must cover from {SHORTEST_S:g} s to a week of one link. "
                    "Check the unit of its times."
                )
            return MessageLog(path, links)
    raise NotARecording(
        f"{path} is no radio log. Give it the columns sent_s and received_s, "
        "and leave the second empty for a lost message."
    )


def _times(table: "Table", quantity: Quantity) -> np.ndarray | None:
    words = (*quantity.names[len(TIME.names) :], *quantity.symbols)
    found = [
        (at, reading.unit)
        for at, name in enumerate(table.header)
        if squash(name).removesuffix("id") not in _LINK_NAMES
        and (reading := read_name(name, quantity)).named
        and any(word in name.lower() for word in words)
    ]
    stated = [one for one in found if one[1]]
    if found and len(stated) != 1:
        raise UserError(
            f"{table.source} must have one {words[0]} time, with its unit in its name. "
            f"Rename {table.name(found[0][0])} to {words[0]}_s or {words[0]}_ms."
        )
    return next((table.numbers(at) * TIME.factors[unit] for at, unit in stated if unit), None)


def _stalled(sent_s: np.ndarray, received_s: np.ndarray) -> np.ndarray:
    """The messages that a stall held back for long, and then let through all at once."""
    heard, stalled = np.flatnonzero(np.isfinite(received_s)), np.zeros(len(sent_s), bool)
    sent_s, received_s = sent_s[heard], received_s[heard]
    burst = np.cumsum(np.diff(received_s, prepend=-np.inf) >= np.diff(sent_s, prepend=0) / 2)
    long = burst[received_s - sent_s > LONGEST_LATENCY_S]
    stalled[heard] = np.isin(burst, long) & (np.bincount(burst)[burst] > 2)
    return stalled


def _link(path: Path, sent_s: np.ndarray, received_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.flatnonzero(np.isfinite(sent_s))
    order = known[np.argsort(sent_s[known], kind="stable")]
    latency_s, steps_s = (received_s - sent_s)[order], np.diff(sent_s[order])
    latency_s[_stalled(sent_s[order], received_s[order])] = np.nan
    wrong = (latency_s < -0.01) | (latency_s > LONGEST_LATENCY_S)
    if wrong.sum() > 0.1 * np.isfinite(latency_s).sum():
        raise UserError(
            f"{path}: many messages arrive before they were sent, or over {LONGEST_LATENCY_S:g} s "
            "later. Put both times on one clock, and leave a lost message's second time empty."
        )
    if (steps_s > PAUSE_S).any() and np.median(steps_s) <= PAUSE_S:
        steps_s = np.where(steps_s > PAUSE_S, np.median(steps_s), steps_s)
    return np.append(0, steps_s.cumsum())[: len(order)], np.where(wrong, np.nan, latency_s.clip(0))


def _arrivals(sent_s: np.ndarray, latency_s: np.ndarray, period_s: float) -> np.ndarray:
    sent, arrived = np.floor(sent_s / period_s + 0.5).astype(int), np.isfinite(latency_s)
    took = np.ceil(latency_s[arrived] / period_s - 1e-3).clip(1).astype(int)
    newest = np.full(sent[-1] + 1 + took.max(initial=1), -1)
    np.maximum.at(newest, sent[arrived] + took, sent[arrived])
    is_news = np.diff(np.maximum.accumulate(newest), prepend=-1) > 0  # it was not overtaken
    ages = np.where(is_news, np.arange(len(newest)) - newest, 0)
    return ages[took.min() if took.size else 1 :][: sent[-1] + 1]
