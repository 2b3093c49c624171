"""ROS 1 and 2 bags, read by rosbags, and MCAP files. A signal is a topic's field."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import is_dataclass
from functools import partial, reduce
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cacc.data.formats.libraries import reading
from cacc.data.formats.ros_types import Topic, decoders
from cacc.data.headers import COMMAND_TOPIC
from cacc.data.log import Channel, Log, Series
from cacc.support.errors import UserError

Messages = Callable[[str], Iterator[tuple[int, Any]]]
"""A topic's messages as they are stored, each with its time in nanoseconds."""

# ROS's own message types are in SI units. The value is a meaning and a unit.
_STANDARD = {
    "twist.linear.x": ("speed", "m/s"),
    "accel.linear.x": ("acceleration", "m/s²"),
    "linear_acceleration.x": ("acceleration", "m/s²"),
}
_DEEPEST, _LONGEST_ARRAY = 6, 32  # a longer one is a scan, a picture or a covariance
_PEEKED = 10  # messages, since a list may be empty in the first
_ZSTD = b"\x28\xb5\x2f\xfd"


def read_bag(path: Path, own_types: Sequence[str] = ()) -> Log:
    def opened() -> Any:
        from rosbags import rosbag1, rosbag2

        return (rosbag1 if path.suffix == ".bag" else rosbag2).Reader(path)

    def stored(bag: Any, topic: str) -> Iterator[tuple[int, Any]]:
        for _, time_ns, data in bag.messages([c for c in bag.connections if c.topic == topic]):
            yield time_ns, _unpacked(bytes(data))

    def again(topic: str) -> Iterator[tuple[int, Any]]:
        with opened() as bag:
            yield from stored(bag, topic)

    with reading(path, "a ROS bag"), opened() as bag:
        encoding = "ros1" if path.suffix == ".bag" else "cdr"
        topics = [Topic(c.topic, c.msgtype, encoding, c.msgdef.data) for c in bag.connections]
        return _log(path, "ROS bag", topics, own_types, again, partial(stored, bag))


def read_mcap(path: Path, own_types: Sequence[str] = ()) -> Log:
    def stored(topic: str) -> Iterator[tuple[int, Any]]:
        with path.open("rb") as file:
            for *_, one in make_reader(file).iter_messages([topic]):
                yield one.log_time, _unpacked(one.data)

    def topic_of(schema: Any, channel: Any) -> Topic:
        text = schema.data.decode(errors="replace") if schema else ""
        definition = schema if channel.message_encoding == "protobuf" else text
        return Topic(
            channel.topic, schema.name if schema else "", channel.message_encoding, definition
        )

    with reading(path, "an MCAP file"), path.open("rb") as file:
        from mcap.reader import make_reader

        reader = make_reader(file)
        if summary := reader.get_summary():
            found = [(summary.schemas.get(one.schema_id), one) for one in summary.channels.values()]
        else:
            found = list(
                {one.id: (schema, one) for schema, one, _ in reader.iter_messages()}.values()
            )
        return _log(path, "MCAP", [topic_of(*one) for one in found], own_types, stored, stored)


def _unpacked(data: bytes) -> bytes:
    """A bag may compress each message, and only its metadata.yaml says so."""
    if not data.startswith(_ZSTD):
        return data
    import zstandard

    return zstandard.decompress(data)


def _log(
    path: Path,
    layout: str,
    topics: Sequence[Topic],
    own_types: Sequence[str],
    stored: Messages,
    peek: Messages,
) -> Log:
    log = Log(str(path), layout, channels := [])

    def read(topic: str, decode: Callable[[bytes], Any], field: str) -> Series:
        keys, failed = re.findall(r"[^.\[\]]+", field), list[None]()

        def value(data: bytes) -> float:
            try:
                return float(reduce(_part, keys, decode(data)))
            except Exception:  # each library has its own
                failed.append(None)
                return np.nan

        with reading(path, f"a log ({layout})"):
            rows = ((time_ns / 1e9, value(data)) for time_ns, data in stored(topic))
            time_s, values = np.fromiter(rows, np.dtype((float, 2))).T
        log.notes += [f"{len(failed)} messages of {topic} cannot be decoded."] * bool(failed)
        return time_s, values

    undecoded = []
    for topic in {one.name: one for one in topics}.values():
        first = [data for _, data in islice(peek(topic.name), _PEEKED)]
        if first and not (found := _decoded(topic, own_types, first)):
            undecoded.append(f"{topic.name} ({topic.type})")
        elif first and found:
            fields = dict.fromkeys(field for one in found[1] for field in _numbers(one))
            channels += [
                _channel(topic, one, partial(read, topic.name, found[0], one)) for one in fields
            ]
    if undecoded:
        log.left_out = (
            f"{', '.join(undecoded[:6])} cannot be decoded. Set data.message_types to the folder "
            "of the package with the .msg files."
        )
        log.notes.append(log.left_out)
    return log


def _decoded(
    topic: Topic, own_types: Sequence[str], first: list[bytes]
) -> tuple[Callable[[bytes], Any], list[Any]] | None:
    try:
        for decode in decoders(topic, own_types):
            found = []
            for data in first:
                with suppress(Exception):
                    found.append(decode(data))
            if len(found) > len(first) / 2:
                return decode, found
    except (UserError, ImportError):
        raise
    except Exception:  # its definition cannot be parsed
        return None
    return None


def _channel(topic: Topic, field: str, read: Callable[[], Series]) -> Channel:
    kind = topic.type.rpartition("/")[2]
    standard = (one for end, one in _STANDARD.items() if f"{kind.lower()}.{field}".endswith(end))
    meaning, unit = next(standard, ("", ""))
    if is_command := bool(COMMAND_TOPIC.search(f"{topic.name} {kind}")):
        meaning = meaning and f"{meaning} command"
    if field.partition("[")[0] == "data":
        meaning = topic.name.rpartition("/")[2]
    return Channel(field, unit, read, topic.name, meaning=meaning, is_command=is_command)


def _part(message: Any, key: str) -> Any:
    if isinstance(message, dict):
        return message.get(key, np.nan)
    if key.isdecimal() and hasattr(message, "__len__"):
        return message[int(key)] if int(key) < len(message) else np.nan
    return getattr(message, key, np.nan)


def _numbers(message: Any, prefix: str = "", depth: int = 0) -> Iterator[str]:
    """The names of a message's single numbers, as in wheels[0].speed."""
    if isinstance(message, int | float | np.number):
        yield prefix.lstrip(".")
        return
    if isinstance(message, dict):
        keys = list(message)
    elif is_dataclass(message):
        keys = [key for key in vars(message) if not key.startswith("_") and not key.isupper()]
    else:
        keys = list(getattr(getattr(message, "DESCRIPTOR", None), "fields_by_name", ()))
    parts = {f"{prefix}.{key}": _part(message, key) for key in keys if key != "header"}
    is_list = hasattr(message, "__len__") and not isinstance(message, str | bytes | dict)
    if is_list and len(message) <= _LONGEST_ARRAY:
        parts = {f"{prefix}[{at}]": one for at, one in enumerate(message)}
    for name, one in parts.items() if depth < _DEEPEST else ():
        yield from _numbers(one, name, depth + 1)
