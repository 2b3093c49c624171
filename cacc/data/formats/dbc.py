"""What DBC files say of frames: which message each is, and what its signals' values mean."""

import re
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data import codes, keys
from cacc.data.formats.libraries import reading
from cacc.data.log import Series
from cacc.support.errors import UserError
from cacc.support.files import as_utf8, read_bytes

MAX_DBC_BYTES = 50_000_000

_LAYOUT_LINE = re.compile(
    r'\s*(BO_ |SG_ |SIG_VALTYPE_ |SG_MUL_VAL_ |BA\w* .*"(VFrameFormat|ProtocolType)")'
)
_TABLE_LINE = re.compile(r'\s*VAL_ +(\d+) +(\w+)((?:\s+-?\d+\s+"[^"]*")+)')
_J1939 = re.compile(r'BA_(DEF_DEF_)?\s+"ProtocolType"\s+"J1939', re.IGNORECASE)
_ANY_SENDER = 0xFE  # the address that J1939's databases are written with


class RawFrames(UserError):
    """A log of frames, with no DBC file to explain them."""


class Database:
    def __init__(self, path: Path, settings: ReadSettings) -> None:
        """`path` is the log that needs it."""
        if not settings.dbc:
            raise RawFrames(
                f"{path} holds raw CAN frames. Set data.dbc to the DBC file that explains them."
            )
        keys.use("dbc")
        self.files = [Path(one) for one in np.atleast_1d(settings.dbc)]
        self.notes: list[str] = []
        self._known: dict[Any, list[Any]] = defaultdict(list)
        for message in (one for file in self.files for one in _messages(file, self.notes)):
            is_j1939 = message.protocol == "j1939"
            for key in (
                (message.frame_id, message.is_extended_frame),
                *[_group(message.frame_id)] * is_j1939,
            ):
                if _layout(message) not in map(_layout, self._known[key]):
                    self._known[key].append(message)

    def messages(self, number: int, extended: bool | None) -> Sequence[Any]:
        """Several, where the files disagree. On J1939 the sender does not matter."""
        if extended is None and (standard := self._known.get((number, False))):
            return standard
        found = self._known.get((number, extended is not False or number > 0x7FF))
        return found or self._known.get(_group(number) * bool(extended or number > 0x7FF), [])


class Signal:
    """One signal in all the frames of its message, [frame, byte]."""

    def __init__(self, signal: Any, message: Any, frames: Any, notes: list[str]) -> None:
        self._signal, self._message, self._frames, self._notes = signal, message, frames, notes

    def numbers(self) -> Series:
        """NaN where a frame says that there is no value."""
        time_s, raws, places, valid = self._raw
        values = np.array([_number(self._signal, self._message, one) for one in raws])[places]
        values[~valid] = np.nan
        if holes := int(np.isnan(values).sum()):
            named = {name for one in raws if (name := _names(self._signal).get(one))}
            self._notes.append(
                f"{self._signal.name} has {len(values)} samples in {np.ptp(time_s):.1f} s. The log "
                f"marks {holes} of them as {' or '.join(sorted(named)[:3]) or 'not valid'}, "
                "so those are holes."
            )
        return time_s, values

    def switch(self) -> Series:
        time_s, raws, places, valid = self._raw
        on = np.array([_is_on(self._signal, self._message, one) for one in raws], bool)
        if len(raws) > 2 or (len(raws) and max(raws) > 1):
            names = _names(self._signal)
            said = (f"{one:g}" + f" ({names.get(one)})" * (one in names) for one in raws[on][:8])
            self._notes.append(
                f"{self._signal.name} counts as on at {', '.join(said) or 'no value'}."
            )
        return time_s, (on[places] & valid).astype(float)

    @cached_property
    def _raw(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The frames that have it: times, the distinct values, each one's, and if it is valid."""
        signal, message = self._signal, self._message
        time_s, sizes, _ = self._frames.arrays()
        if short := int((sizes <= max(_bytes_of(signal))).sum()):
            self._notes.append(f"{short} frames are too short to hold {signal.name}.")
        raws = self._decoded(signal)
        valid = np.ones(len(raws), bool)
        for flag in (one for one in message.signals if one.name == f"{signal.name}Valid"):
            said = self._decoded(flag)
            off = [
                one for one in np.unique(said[~np.isnan(said)]) if not _is_on(flag, message, one)
            ]
            valid = ~np.isin(said, off)
        present = ~np.isnan(raws)
        return time_s[present], *np.unique(raws[present], return_inverse=True), valid[present]

    def _decoded(self, signal: Any) -> np.ndarray:
        """Its raw value in each frame, or NaN where the frame is too short or another page.

        It is decoded by itself, since the DBC may list only some of a message's pages.
        """
        from cantools.database import Message

        (_, sizes, data), used = self._frames.arrays(), _bytes_of(signal)
        if used[-1] >= self._message.length:
            raise UserError(f"The DBC puts {signal.name} beyond the end of its message. Mend it.")
        rows = sizes > used[-1]
        if signal.multiplexer_ids and signal.multiplexer_signal not in (None, signal.name):
            chooser = self._message.get_signal_by_name(signal.multiplexer_signal)
            rows &= np.isin(self._decoded(chooser), signal.multiplexer_ids)
        alone = copy(signal)
        alone.is_multiplexer, alone.multiplexer_ids, alone.multiplexer_signal = False, None, None
        alone.start -= 8 * used[0]
        decode: Any = Message(0, "alone", len(used), [alone], strict=False).decode
        cut = np.ascontiguousarray(data[rows, used.start : used.stop])
        distinct, places = np.unique(cut.view(f"V{len(used)}")[:, 0], return_inverse=True)
        raws, found = (
            np.full(len(rows), np.nan),
            (decode(bytes(one), False, False) for one in distinct),
        )
        raws[rows] = np.array([one[signal.name] for one in found], float)[places]
        return raws


def _number(signal: Any, message: Any, raw: float) -> float:
    value, name = raw * signal.scale + signal.offset, _names(signal).get(raw)
    named = name is not None and not codes.is_still_a_number(name, value)
    return np.nan if named or _is_reserved(signal, message, raw) else value


def _is_on(signal: Any, message: Any, raw: float) -> bool:
    names = _names(signal)
    if raw not in names and _is_reserved(signal, message, raw):
        return False
    return codes.is_on(raw * signal.scale + signal.offset, names.get(raw), names.values())


def _is_reserved(signal: Any, message: Any, raw: float) -> bool:
    """J1939 keeps the top of each range for "error" and "not available"."""
    if message.protocol != "j1939" or signal.is_signed or signal.is_float or signal.length < 2:
        return False
    bits = signal.length
    first = 0xFB << (bits - 8) if bits >= 8 and bits % 4 == 0 else 2**bits - (5 if bits > 8 else 2)
    beyond = (
        signal.maximum and raw * signal.scale + signal.offset > signal.maximum + signal.scale / 2
    )
    return bool(raw >= first or beyond)


def _names(signal: Any) -> dict[float, str]:
    """Tables often give a signed signal's code as its unsigned bits."""
    top = 2**signal.length
    named = (signal.choices or {}).items()
    return {raw - top * (signal.is_signed and raw >= top / 2): str(name) for raw, name in named}


def _bytes_of(signal: Any) -> range:
    big = signal.byte_order == "big_endian"
    first = signal.start // 8 * 8 + 7 - signal.start % 8 if big else signal.start
    return range(first // 8, (first + signal.length - 1) // 8 + 1)


def _layout(message: Any) -> list[tuple]:
    return [(one.name, one.start, one.length, one.scale, one.offset) for one in message.signals]


def _messages(path: Path, notes: list[str]) -> list[Any]:
    text = as_utf8(read_bytes(path, MAX_DBC_BYTES), path).decode()
    with reading(path, "a DBC file"):
        import cantools

        load = partial(cantools.database.load_string, database_format="dbc", strict=False)
        try:
            database: Any = load(text)
        except cantools.database.UnsupportedDatabaseFormatError:
            lines = text.splitlines()
            database = load("\n".join(['VERSION ""', *filter(_LAYOUT_LINE.match, lines), ""]))
            signals = {(m.frame_id, one.name): one for m in database.messages for one in m.signals}
            for found in filter(None, map(_TABLE_LINE.match, lines)):
                if signal := signals.get((int(found[1]) & 0x1FFFFFFF, found[2])):
                    named = re.findall(r'(-?\d+)\s+"([^"]*)"', found[3])
                    signal.choices = {int(raw): name for raw, name in named}
            notes.append(
                f"{path.name} has faulty lines, so only its messages, signals and tables are read."
            )
    all_j1939 = _J1939.search(text)
    for one in database.messages:
        if one.is_extended_frame and (all_j1939 or one.frame_id & 0xFF == _ANY_SENDER):
            one.protocol = "j1939"
    return database.messages


def _group(number: int) -> str:
    """A J1939 id without its priority, its sender and any receiver."""
    group = number >> 8 & 0x3FFFF
    return f"PGN {group if group >> 8 & 0xFF >= 240 else group & ~0xFF}"
