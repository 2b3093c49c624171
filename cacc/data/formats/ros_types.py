"""Decode a topic's messages: by the types in the file, the user's own, or ROS's standard ones."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from cacc.data import keys
from cacc.support.errors import UserError
from cacc.support.files import as_utf8, read_bytes

# A type may have changed between two distributions, and older bags do not say which is theirs.
_DISTRIBUTIONS = "LATEST", "ROS2_JAZZY", "ROS2_HUMBLE", "ROS2_FOXY", "ROS2_DASHING"
_MOST_BYTES = 1_000_000


class Topic(NamedTuple):
    name: str
    type: str
    encoding: str  # of its messages: ros1, cdr, json or protobuf
    definition: Any  # the type as text, or MCAP's schema for Protobuf; empty where there is none


def decoders(topic: Topic, own_types: Sequence[str]) -> Iterator[Callable[[bytes], Any]]:
    """Those worth trying, the likeliest first."""
    if topic.encoding == "json":
        yield json.loads
    elif topic.encoding == "protobuf":
        from mcap_protobuf.decoder import DecoderFactory

        yield from filter(None, [DecoderFactory().decoder_for("protobuf", topic.definition)])
    elif topic.encoding in ("ros1", "cdr"):
        name = topic.type if "/msg/" in topic.type else topic.type.replace("/", "/msg/")
        if topic.definition:
            stores: Any = [_embedded(name, topic.definition)]
        else:
            keys.use("message_types")
            stores = (_standard(one, _definitions(own_types)) for one in _DISTRIBUTIONS)
        for store in stores:
            if name in store.fielddefs:
                yield partial(getattr(store, f"deserialize_{topic.encoding}"), typename=name)


def _types(name: str, text: str) -> dict[str, Any]:
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    if not re.search(r"(?m)^\s*module \w+\s*{", text):
        return get_types_from_msg(text, name)
    parts = filter(str.strip, re.split(r"(?m)^={80}\nIDL: .*$", text))
    return {key: one for part in parts for key, one in get_types_from_idl(part).items()}


@cache
def _embedded(name: str, text: str) -> Any:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.EMPTY)
    store.register(_types(name, text))
    return store


@cache
def _standard(distribution: str, own: tuple[tuple[Path, str], ...]) -> Any:
    from rosbags.typesys import Stores, TypesysError, get_typestore

    types = dict(get_typestore(Stores[distribution]).fielddefs)
    for file, text in own:
        package = file.parents[file.parent.name == "msg"].name
        try:
            types |= _types(f"{package}/msg/{file.stem}", text)
        except TypesysError:
            raise UserError(f"{file} is no definition of a ROS message. Mend it.") from None
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    return store


def _definitions(entries: Sequence[str]) -> tuple[tuple[Path, str], ...]:
    files = []
    for path in (Path(one).absolute() for one in entries):
        found = [path] if path.is_file() else sorted([*path.rglob("*.msg"), *path.rglob("*.idl")])
        if not found:
            raise UserError(
                f"data.message_types={path} holds no .msg or .idl file. Check the path."
            )
        files += found
    return tuple((one, as_utf8(read_bytes(one, _MOST_BYTES), one).decode()) for one in files)
