"""ROS 1 and 2 bags, read by rosbags, and MCAP files. A signal is a topic's field."""

import json
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import cache, partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from cacc.data.formats.libraries import reading
from cacc.data.log import Channel, Log, Series

Messages = Callable[[str], Iterator[tuple[int, Any]]]
"""A topic's messages, each with its time in nanoseconds."""

# ROS's own message types are in SI units. The value is a meaning and a unit.
_STANDARD = {
    "twist.linear.x": ("speed", "m/s"),
    "accel.linear.x": ("acceleration", "m/s²"),
    "linear_acceleration.x": ("acceleration", "m/s²"),
}
_DEEPEST = 6


def read_bag(path: Path) -> Log:
    def opened() -> Any:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore

        return AnyReader([path], default_typestore=get_typestore(Stores.LATEST))

    with reading(path, "a ROS bag"), opened() as bag:
        known = bag.typestore.fielddefs
        kinds = {one.topic: one.msgtype for one in bag.connections if one.msgtype in known}

        def messages(topic: str, bag: Any = None) -> Iterator[tuple[int, Any]]:
            if bag is None:
                with opened() as again:
                    yield from messages(topic, again)
                return
            for one, time_ns, data in bag.messages(
                [c for c in bag.connections if c.topic == topic]
            ):
                yield time_ns, bag.deserialize(data, one.msgtype)

        return _log(path, "ROS bag", kinds, messages, partial(messages, bag=bag))


def read_mcap(path: Path) -> Log:
    def messages(topic: str) -> Iterator[tuple[int, Any]]:
        with path.open("rb") as file:
            decode = None
            for schema, channel, one in make_reader(file).iter_messages([topic]):
                if not (decode := decode or _decoder(channel.message_encoding, schema)):
                    return
                yield one.log_time, decode(one.data)

    with reading(path, "an MCAP file"), path.open("rb") as file:
        from mcap.reader import make_reader

        reader = make_reader(file)
        if summary := reader.get_summary():
            found = [(summary.schemas.get(one.schema_id), one) for one in summary.channels.values()]
        else:
            found = list(
                {one.id: (schema, one) for schema, one, _ in reader.iter_messages()}.values()
            )
        kinds = {one.topic: schema.name if schema else "" for schema, one in found}
        return _log(path, "MCAP", kinds, messages, messages)


def _decoder(encoding: str, schema: Any) -> Callable[[bytes], Any] | None:
    if encoding == "json":
        return json.loads
    if encoding == "protobuf":
        from mcap_protobuf.decoder import DecoderFactory

        return DecoderFactory().decoder_for(encoding, schema)
    if schema is None or schema.encoding not in ("ros1msg", "ros2msg"):
        return None
    name = schema.name if "/msg/" in schema.name else schema.name.replace("/", "/msg/")
    store = _types(name, schema.data.decode())
    return partial(
        store.deserialize_cdr if encoding == "cdr" else store.deserialize_ros1, typename=name
    )


@cache
def _types(name: str, definition: str) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, name))
    return store


def _log(path: Path, layout: str, kinds: dict[str, str], messages: Messages, peek: Messages) -> Log:
    def read(topic: str, field: str) -> Series:
        with reading(path, f"a log ({layout})"):
            keys = field.split(".")
            rows = ((time_ns / 1e9, reduce(_part, keys, one)) for time_ns, one in messages(topic))
            time_s, values = np.fromiter(rows, np.dtype((float, 2))).T
        return time_s, values

    channels = []
    for topic, kind in kinds.items():
        first = next(peek(topic), (0, None))[1]
        for field in _numbers(first):
            whole = f"{kind.rpartition('/')[2].lower()}.{field}"
            meaning, unit = next(
                (one for end, one in _STANDARD.items() if whole.endswith(end)), ("", "")
            )
            if "cmd" in topic.lower() or "command" in topic.lower():
                meaning = meaning and f"{meaning} command"
            meaning = topic.rpartition("/")[2] if field == "data" else meaning
            channels.append(
                Channel(field, unit, partial(read, topic, field), topic, meaning=meaning)
            )
    return Log(str(path), layout, channels)


def _part(message: Any, key: str) -> Any:
    return message.get(key, np.nan) if isinstance(message, dict) else getattr(message, key, np.nan)


def _numbers(message: Any, depth: int = 0) -> Iterator[str]:
    """The dotted names of a message's single numbers."""
    if isinstance(message, dict):
        keys = list(message)
    elif is_dataclass(message):
        keys = [key for key in vars(message) if not key.startswith("_") and not key.isupper()]
    else:
        keys = list(getattr(getattr(message, "DESCRIPTOR", None), "fields_by_name", ()))
    for key in keys:
        if isinstance(value := _part(message, key), int | float):
            yield key
        elif key != "header" and depth < _DEEPEST:
            yield from (f"{key}.{name}" for name in _numbers(value, depth + 1))
