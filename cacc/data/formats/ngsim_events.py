"""NGSIM car-following events, as Zhu and others published them in MATLAB files."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import scipy.io

from cacc.data.clean import Samples
from cacc.support.errors import UserError

PERIOD_S = 0.1
MAX_UNPACKED_BYTES = 500_000_000

_COLUMNS = 4  # spacing, follower speed, relative speed, leader speed
_HEADER_BYTES = 128
_COMPRESSED = 15


def read_events(raw: bytes, path: Path) -> list[Samples]:
    """Each event's leader."""
    if raw.startswith(b"MATLAB 7.3"):
        raise UserError(f"{path} is in MATLAB's 7.3 format. Save it again with the option -v7.")
    try:
        if _unpacked_bytes(raw) > MAX_UNPACKED_BYTES:
            raise UserError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. Split it.")
        variables = scipy.io.loadmat(io.BytesIO(raw))
    except UserError:
        raise
    except Exception:  # scipy fails in many ways on a damaged file
        raise UserError(
            f"{path} is a damaged or cut-short MATLAB file. Download it again."
        ) from None
    cells = [
        one for one in variables.values() if isinstance(one, np.ndarray) and one.dtype == object
    ]
    events = [event for cell in cells for event in cell.flat if np.size(event)]
    if not events or not all(map(_is_event, events)):
        raise UserError(
            f"{path} holds no cell array of events with the columns spacing, follower speed, "
            "relative speed and leader speed. Save the times and speeds as CSV instead."
        )
    return [
        Samples(str(number), np.arange(len(event)) * PERIOD_S, event[:, -1].astype(float))
        for number, event in enumerate(events, 1)
    ]


def _is_event(event: object) -> bool:
    return (
        isinstance(event, np.ndarray)
        and event.shape[1:] == (_COLUMNS,)
        and event.dtype.kind in "fiu"
    )


def _unpacked_bytes(raw: bytes) -> int:
    """The sizes that the file's variables declare, read without unpacking them."""
    tag = struct.Struct("<II" if raw[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II")
    total, at = 0, _HEADER_BYTES
    while at < len(raw):
        kind, size = tag.unpack_from(raw, at)
        at += tag.size
        if kind == _COMPRESSED:
            total += tag.unpack(zlib.decompressobj().decompress(raw[at : at + 4096], tag.size))[1]
        at += size
    return total
