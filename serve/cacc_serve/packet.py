"""The UDP packet: a 44-byte little-endian header, float32 values, and a tag if there is a key.

Version 2 carries a controller's state as its last values, and their count in place of the step.
"""

import hmac
import struct
import zlib
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

VERSION, WITH_STATE = 1, 2
REQUEST = 255  # in place of a reply's status
DESCRIBE = 254  # likewise, in version 2: asks what the model expects
NAME_BYTES = 32
TAG_BYTES = 16
MAX_VALUES = 255
# version, status, count of values, extra outputs among them, sequence number, step, model name
HEADER = struct.Struct(f"<BBBBIi{NAME_BYTES}s")
MAX_BYTES = HEADER.size + 4 * MAX_VALUES + TAG_BYTES

_FLOATS = [struct.Struct(f"<{count}f") for count in range(MAX_VALUES + 1)]


class Status(IntEnum):
    """Only the first two come with an action."""

    OK = 0
    OUT_OF_RANGE = 1
    MALFORMED = 2
    WRONG_VERSION = 3
    UNKNOWN_MODEL = 4
    BAD_INPUT = 5
    UNAUTHORIZED = 6


class Packet(NamedTuple):
    status: int
    sequence: int
    step: int
    model: bytes
    values: Sequence[float]
    extras: int = 0


class PacketError(ValueError):
    """A datagram with a whole header and a fault. `packet` holds that header's fields."""

    def __init__(self, status: Status, packet: Packet) -> None:
        super().__init__(status.name)
        self.status, self.packet = status, packet


def encode(
    packet: tuple[int, int, int, bytes, Sequence[float], int],
    key: bytes | None = None,
    version: int = VERSION,
) -> bytes:
    """A `Packet`, or its fields in a plain tuple, which is quicker to make."""
    status, sequence, step, model, values, extras = packet
    body = HEADER.pack(version, status, len(values), extras, sequence, step, model)
    body += _FLOATS[len(values)].pack(*values)
    return body + _tag(body, key) if key else body


def decode(datagram: bytes, key: bytes | None = None) -> Packet | None:
    """The packet, or None if the datagram is too short even to be answered."""
    if len(datagram) < HEADER.size:
        return None
    version, status, count, extras, sequence, step, model = HEADER.unpack_from(datagram)
    model = model.rstrip(b"\0")
    body = datagram[:-TAG_BYTES] if key else datagram
    if key and not hmac.compare_digest(datagram[-TAG_BYTES:], _tag(body, key)):
        fault = Status.UNAUTHORIZED
    elif version not in (VERSION, WITH_STATE):
        fault = Status.WRONG_VERSION
    elif (
        extras > count
        or len(body) != HEADER.size + 4 * count
        or (version == WITH_STATE and not 0 <= step <= count)
    ):
        fault = Status.MALFORMED
    else:
        values = _FLOATS[count].unpack_from(body, HEADER.size)
        return Packet(status, sequence, step, model, values, extras)
    raise PacketError(fault, Packet(status, sequence, step, model, ()))


def names_digest(names: Sequence[str]) -> float:
    """Lets a client tell whether the observations are those that it has in mind."""
    return float(zlib.crc32(",".join(names).encode()) % 2**24)


def _tag(body: bytes, key: bytes) -> bytes:
    return hmac.digest(key, body, "sha256")[:TAG_BYTES]
