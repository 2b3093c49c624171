"""CAN frames, read by python-can and decoded by cantools with the user's DBC files."""

import re
from array import array
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data.formats.libraries import reading
from cacc.data.log import Channel, Log, Series
from cacc.support.errors import UserError
from cacc.support.files import as_utf8, read_bytes

MAX_DBC_BYTES = 50_000_000

Frame = tuple[float, Any, int, bool, bytes | bytearray]
"""Its time, bus, id, whether that is extended, and its data."""

_READERS = {
    "candump": "CanutilsLogReader",
    "ASC": "ASCReader",
    "BLF": "BLFReader",
    "TRC": "TRCReader",
}
_LAYOUT_LINE = re.compile(
    r'\s*(BO_ |SG_ |SIG_VALTYPE_ |SG_MUL_VAL_ |BA\w* .*"(VFrameFormat|ProtocolType)")'
)


def read_can(path: Path, kind: str, settings: ReadSettings, encoding: str) -> Log:
    with reading(path, f"a CAN log ({kind})"):
        import can

        file = path.open("rb") if kind == "BLF" else path.open(encoding=encoding, errors="replace")
        with file, getattr(can, _READERS[kind])(file) as reader:
            frames = (
                (one.timestamp, one.channel, one.arbitration_id, one.is_extended_id, one.data)
                for one in reader
                if not (one.is_error_frame or one.is_remote_frame)
            )
            if kind == "BLF" and reader.file_size > path.stat().st_size:
                raise EOFError
            return decoded(frames, path, f"CAN log ({kind})", settings)


def decoded(frames: Iterable[Frame], path: Path, layout: str, settings: ReadSettings) -> Log:
    """Keeps 8 bytes beside the data of each frame that the DBC knows, and nothing of the rest."""
    if not settings.dbc:
        raise UserError(
            f"{path} holds raw CAN frames. Set data.dbc to the DBC file that explains them."
        )
    notes: list[str] = []
    files = [settings.dbc] if isinstance(settings.dbc, str) else settings.dbc
    known = {key: one for file in files for key, one in _messages(Path(file), notes).items()}
    kept: dict[tuple[Any, int, bool], tuple[Any, array[float], bytearray] | None] = {}
    for time_s, bus, number, extended, data in frames:
        if (key := (bus, number, extended)) not in kept:
            message = known.get(number) or (known.get(_group(number)) if extended else None)
            kept[key] = (message, array("d"), bytearray()) if message else None
        if (found := kept[key]) and len(data) >= found[0].length:
            found[1].append(time_s)
            found[2].extend(data[: found[0].length])
    channels = []
    for (bus, number, _), found in kept.items():
        if found and found[1]:
            message, name = found[0], f"can{bus}" if str(bus).isdigit() else str(bus or "can")
            # On J1939, several senders may use one message.
            name += f"@{number & 0xFF}" * (number != message.frame_id)
            channels += [
                Channel(
                    one.name,
                    one.unit or "",
                    partial(_signal, notes, one, *found),
                    message.name,
                    name,
                )
                for one in message.signals
            ]
    if not channels:
        raise UserError(
            f"{path} has no frame that {', '.join(Path(one).name for one in files)} describes. "
            "Set data.dbc to this vehicle's DBC file."
        )
    return Log(str(path), layout, channels, notes)


def _messages(path: Path, notes: list[str]) -> dict[Any, Any]:
    """By id, and on J1939 by parameter group too."""
    text = as_utf8(read_bytes(path, MAX_DBC_BYTES), path).decode()
    with reading(path, "a DBC file"):
        import cantools

        load = partial(cantools.database.load_string, database_format="dbc", strict=False)
        try:
            database: Any = load(text)
        except cantools.database.UnsupportedDatabaseFormatError:
            layout = "\n".join(filter(_LAYOUT_LINE.match, text.splitlines()))
            database = load(f'VERSION ""\n{layout}\n')
            notes.append(
                f"{path.name} has faulty lines, so only its messages and signals are read."
            )
    groups = {_group(one.frame_id): one for one in database.messages if one.protocol == "j1939"}
    return groups | {one.frame_id: one for one in database.messages}


def _group(number: int) -> str:
    """A J1939 id without its priority, its sender and any receiver."""
    group = number >> 8 & 0x3FFFF
    return f"PGN {group if group >> 8 & 0xFF >= 240 else group & ~0xFF}"


def _signal(
    notes: list[str], signal: Any, message: Any, times: "array[float]", data: bytearray
) -> Series:
    from cantools.database import DecodeError

    def value(payload: np.void) -> float:
        try:
            found = message.decode(payload.tobytes(), decode_choices=False)
        except DecodeError:
            return np.nan
        number = found.get(signal.name, np.nan)
        # J1939 says "not available" with values beyond a signal's range.
        beyond = message.protocol == "j1939" and signal.maximum and number > signal.maximum
        return np.nan if beyond or not found.get(f"{signal.name}Valid", 1) else number

    distinct, codes = np.unique(np.frombuffer(data, f"V{message.length}"), return_inverse=True)
    values = np.fromiter(map(value, distinct), float, len(distinct))[codes]
    present = ~np.isnan(values)
    if not (present.all() or signal.multiplexer_ids):
        notes.append(
            f"{signal.name} has {len(values)} samples in {times[-1] - times[0]:.1f} s. The log "
            f"marks {(~present).sum()} of them as not valid, so those are holes."
        )
    return np.frombuffer(times)[present], values[present]
