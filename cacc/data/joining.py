"""Signals of one drive that lie in several files, such as a CSV for each topic, joined by time."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data.headers import COMMAND_TOPIC
from cacc.data.log import Channel, Log, from_table
from cacc.data.opening import open_file
from cacc.data.table import Table
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

_UNNAMED = re.compile(r"(?i)(field\.)?(data|value|message|(\w+\.)*linear\.x)")


def joined(files: Sequence[Path], settings: ReadSettings) -> list[Log]:
    """A log for each set of files whose times overlap."""
    groups: list[list[Log]] = []
    end_s = -np.inf
    timed = [one for file in files for one in _timed(file, settings)]
    for start_s, stop_s, log in sorted(timed, key=lambda one: one[0]):
        groups += [[]] if start_s > end_s else []
        groups[-1].append(log)
        end_s = max(end_s, stop_s)
    if not (logs := [_as_one(files[0].parent, group) for group in groups if group[1:]]):
        raise NotARecording("No two of the files cover the same time. Put them on one clock.")
    return logs


def _timed(path: Path, settings: ReadSettings) -> Iterator[tuple[float, float, Log]]:
    with suppress(UserError):  # such as a read-me
        for part in open_file(path, settings, among_others=True):
            log = from_table(part, settings, slice(None)) if isinstance(part, Table) else part
            if isinstance(log, Log) and log.channels:
                time_s = log.channels[0].series[0]
                if len(time_s := time_s[np.isfinite(time_s)]):
                    channels = [_of_topic(one, path.stem) for one in log.channels]
                    yield time_s.min(), time_s.max(), replace(log, channels=channels)


def _of_topic(channel: Channel, topic: str) -> Channel:
    """A column that is only called `data` is what its file is called."""
    channel = replace(channel, group=channel.group or topic)
    if channel.meaning or not _UNNAMED.fullmatch(channel.name):
        return channel
    return replace(channel, meaning=topic, is_command=bool(COMMAND_TOPIC.search(topic)))


def _as_one(folder: Path, logs: Sequence[Log]) -> Log:
    notes = [f"Joined {', '.join(Path(one.source).name for one in logs)} by their times."]
    notes += [note for one in logs for note in one.notes]
    return Log(str(folder), "several files", [c for one in logs for c in one.channels], notes)
