"""NGSIM car-following events, as Zhu and others published them in MATLAB files."""

import io
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from cacc.data.clean import Samples
from cacc.data.formats.libraries import reading
from cacc.support.errors import UserError

PERIOD_S = 0.1
MAX_UNPACKED_BYTES = 500_000_000

_COLUMNS = 4  # spacing, follower speed, relative speed, leader speed
_HEADER_BYTES = 128
_COMPRESSED = 15


def matlab_variables(raw: bytes, path: Path) -> dict[str, Any]:
    """Of a file in any format before 7.3."""
    with reading(path, "a MATLAB file"):
        if _unpacked_bytes(raw) > MAX_UNPACKED_BYTES:
            raise UserError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. Split it.")
        variables = scipy.io.loadmat(io.BytesIO(raw))
    return {name: one for name, one in variables.items() if not name.startswith("__")}


def matrices_in(variables: Mapping[str, Any]) -> list[np.ndarray]:
    """Each event as it is stored, or none if the file holds something else."""
    cells = [
        one for one in variables.values() if isinstance(one, np.ndarray) and one.dtype == object
    ]
    events = [event for cell in cells for event in cell.flat if np.size(event)]
    return events if all(map(_is_event, events)) else []


def events_in(variables: Mapping[str, Any]) -> list[Samples]:
    """Each event's leader."""
    return [
        Samples(str(number), np.arange(len(event)) * PERIOD_S, event[:, -1].astype(float))
        for number, event in enumerate(matrices_in(variables), 1)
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
