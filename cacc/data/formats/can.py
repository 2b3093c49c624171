"""CAN logs, read by python-can, and any frames as the signals that the user's DBC files name."""

import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data.formats.dbc import Database, Signal
from cacc.data.formats.libraries import reading
from cacc.data.log import Channel, Log
from cacc.data.times import clock_reader
from cacc.support.errors import UserError

Frame = tuple[float, Any, int, bool | None, bytes | bytearray]
"""Its time, bus, id, whether that is extended (None if the log does not say), and its data."""

_READERS = {
    "candump": "CanutilsLogReader",
    "ASC": "ASCReader",
    "BLF": "BLFReader",
    "TRC": "TRCReader",
}
# Versions 1.0 to 1.3 of PEAK's trace each add a column. python-can misreads 1.2.
_OLD_TRACE = re.compile(
    r"\s*\d+\)\s+(\d+(?:\.\d+)?)\s+(?:(?:(\d+)\s+)?[RT]x\s+)?([0-9A-F]{3,8})\s+(?:-\s+)?"
    r"(\d+)((?: +[0-9A-F]{2})+)\s*$",
    re.IGNORECASE,
)
_SCREEN = re.compile(
    r"\s*\(([-\d :.]+)\)\s+(\S+)\s+(?:[RT]X +\S +\S +)?([0-9A-F]{3}|[01][0-9A-F]{7})\s+\[(\d+)\]"
    r"((?: +[0-9A-F]{2}\b)+)"
)
_EVENT = re.compile(r"\s*(\d+\.\d+)(\s.*)", re.DOTALL)
_HEAD_LINES = 300


def read_can(path: Path, kind: str, settings: ReadSettings, encoding: str) -> Log:
    file = path.open("rb") if kind == "BLF" else path.open(encoding=encoding, errors="replace")
    with file, reading(path, f"a CAN log ({kind})"):
        return decoded(_frames(file, path, kind), path, f"CAN log ({kind})", settings)


def decoded(frames: Iterable[Frame], path: Path, layout: str, settings: ReadSettings) -> Log:
    return signals_in(frames, path, layout, Database(path, settings))


def signals_in(frames: Iterable[Frame], path: Path, layout: str, database: Database) -> Log:
    """Keeps 9 bytes beside the data of each frame that the DBC knows, and nothing of the rest."""
    kept: dict[tuple[Any, int, bool | None], _Kept | None] = {}
    streams: dict[tuple[Any, int, bool], _Kept] = {}
    for time_s, bus, number, extended, data in frames:
        if (key := (bus, number, extended)) not in kept:
            kept[key] = None
            if messages := database.messages(number, extended):
                # On J1939, a message stays the same whatever its priority.
                own = number & 0x3FFFFFF if messages[0].protocol == "j1939" else number
                stream = bus, own, messages[0].is_extended_frame
                kept[key] = streams.setdefault(stream, _Kept(messages))
        if found := kept[key]:
            found.add(time_s, data)
    channels, notes = [], database.notes
    senders = Counter((bus, one.messages[0].name, n & 0xFF) for (bus, n, _), one in streams.items())
    for (bus, number, _), found in streams.items():
        for message in found.messages:
            name = f"can{bus}" if str(bus).isdigit() else str(bus or "can")
            # On J1939, several senders may use one message, each for several receivers.
            if senders[bus, message.name, number & 0xFF] > 1 and message.protocol == "j1939":
                name += f"@{number & 0xFF}to{number >> 8 & 0xFF}"
            elif (number ^ message.frame_id) & 0x3FFFFFF:
                name += f"@{number & 0xFF}"
            for one in message.signals:
                signal = Signal(one, message, found, notes)
                about = one.name, one.unit or "", signal.numbers, message.name, name
                channels.append(Channel(*about, read_switch=signal.switch))
        if found.messages[1:]:
            names = " and ".join(one.name for one in found.messages)
            notes.append(f"The id {number:#x} is defined as both {names}. Each is on offer.")
    if not channels:
        files = (one.name for one in database.files)
        ids = (f"{one:#x}" + " extended" * bool(wide and one <= 0x7FF) for _, one, wide in kept)
        raise UserError(
            f"{path} has no frame that {', '.join(files)} describes, among the ids "
            f"({', '.join(islice(ids, 6))}). Set data.dbc to this vehicle's DBC file."
        )
    return Log(str(path), layout, channels, notes)


class _Kept:
    """The frames of one id on one bus."""

    def __init__(self, messages: Sequence[Any]) -> None:
        self.messages, self._width = messages, min(max(one.length for one in messages), 255)
        self._times, self._sizes, self._data = array("d"), bytearray(), bytearray()

    def add(self, time_s: float, data: bytes | bytearray) -> None:
        self._times.append(time_s)
        self._sizes.append(min(len(data), self._width))
        self._data += data if len(data) == self._width else data.ljust(self._width)[: self._width]

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sizes, data = (np.frombuffer(one, np.uint8) for one in (self._sizes, self._data))
        return np.frombuffer(self._times), sizes, data.reshape(len(sizes), self._width)


def _frames(file: Any, path: Path, kind: str) -> Iterator[Frame]:
    import can

    if kind not in _READERS:
        yield from _screen(file)
        return
    if kind == "candump":  # python-can knows only some kinds of error frame
        file = _Lines(
            line for line in file if line[(at := line.find("#")) - 9 : at - 7] not in (" 2", " 3")
        )
    if kind in ("ASC", "TRC"):
        head = list(islice(file, _HEAD_LINES))
        lines = chain(head, file)
        version = re.search(r"FILEVERSION=(\d)", "".join(head))
        if kind == "TRC" and (not version or version[1] == "1"):
            yield from _old_trace(lines)
            return
        if version and version[1] != "2":
            raise UserError(f"{path} is a PEAK trace of version {version[1]}. Convert it to 2.1.")
        file = _Lines(_from_the_start(lines) if _has_relative_times(head) else lines)
    reader = getattr(can, _READERS[kind])(file)
    if kind == "BLF" and reader.file_size > path.stat().st_size:
        raise EOFError
    for one in reader:
        if not (one.is_error_frame or one.is_remote_frame):
            yield one.timestamp, one.channel, one.arbitration_id, one.is_extended_id, one.data


def _screen(lines: Iterable[str]) -> Iterator[Frame]:
    """What candump prints with -t. With `-td`, each time counts from the frame before."""
    found = filter(None, map(_SCREEN.match, lines))
    head = list(islice(found, _HEAD_LINES))
    clock: Any = clock_reader() if head and ":" in head[0][1] else float
    times = [float(one[1]) for one in head if clock is float]
    relative = _do_not_grow(times) and max(times) < 60  # two buses may be a little out of order
    time_s = 0.0
    for stamp, bus, number, size, data in (one.groups() for one in chain(head, found)):
        time_s = time_s * relative + clock(stamp)
        if len(payload := bytes.fromhex(data)) == int(size):
            yield time_s, bus, int(number, 16), len(number) > 3, payload


def _old_trace(lines: Iterable[str]) -> Iterator[Frame]:
    for found in filter(None, map(_OLD_TRACE.match, lines)):
        time_ms, bus, number, size, data = found.groups()
        if len(payload := bytes.fromhex(data)) == int(size) and number.upper() != "FFFFFFFF":
            yield float(time_ms) / 1000, bus or 1, int(number, 16), len(number) > 4, payload


def _has_relative_times(head: Sequence[str]) -> bool:
    """Some loggers say so of times that count from the start. Those keep on growing."""
    if not re.search(r"timestamps\s+relative", "".join(head), re.IGNORECASE):
        return False
    return _do_not_grow([float(found[1]) for found in map(_EVENT.match, head) if found])


def _do_not_grow(times: Sequence[float]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(times)]
    return min(steps, default=0) < 0 or sum(one > 0 for one in steps) < len(steps) / 4


def _from_the_start(lines: Iterable[str]) -> Iterator[str]:
    """Every event counts from the one before, whether or not that was a frame."""
    time_s = 0.0
    for line in lines:
        if found := _EVENT.match(line):
            time_s += float(found[1])
        yield f"{time_s:.7f}{found[2]}" if found else line


class _Lines(io.TextIOBase):
    """As the open file that python-can wants."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def __next__(self) -> str:  # type: ignore[override]
        return next(self._lines)
