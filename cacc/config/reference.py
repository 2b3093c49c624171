"""What each setting means, from the docstring below its field. The manual and `--show` use it."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple, get_type_hints

import yaml

from cacc.config.fields import meaning_of
from cacc.config.loading import describe_type, to_yaml
from cacc.config.schema import RunSettings

_UNITS = {"s": "s", "m": "m", "mps": "m/s", "kg": "kg", "hz": "Hz", "w": "W"}  # by a key's end
_STATED_UNIT = re.compile(r", in (\S+)\.$")


class Entry(NamedTuple):
    key: str
    meaning: str
    unit: str
    value: Any
    takes: str


def entries(section: Any, prefix: str = "") -> Iterator[Entry]:
    hints = get_type_hints(type(section))
    for field in fields(section):
        key, value = prefix + field.name, getattr(section, field.name)
        if is_dataclass(value):
            yield from entries(value, f"{key}.")
            continue
        meaning, unit = meaning_of(section, field.name), _UNITS.get(key.rpartition("_")[2], "")
        if stated := _STATED_UNIT.search(meaning):
            meaning, unit = meaning[: stated.start()] + ".", stated[1]
        takes = [describe_type(hints[field.name]), *field.metadata.get("rule", ())[1:]]
        yield Entry(key, meaning, unit, value, ", ".join(takes))


def explained(settings: RunSettings) -> str:
    """A config file of the settings, with each one's meaning in a comment above it."""
    text, known = to_yaml(settings), {one.key: one for one in entries(settings)}
    lines = text.split("\n")
    for key, mark in reversed(list(_keys(yaml.compose(text)))):
        if (entry := known.get(key)) and entry.meaning:
            start = " " * mark.column + "# "
            words = entry.meaning + f" [{entry.unit}]" * bool(entry.unit)
            wrapped = textwrap.wrap(words, 100, initial_indent=start, subsequent_indent=start)
            lines[mark.line : mark.line] = wrapped
    return "\n".join(lines)


def _keys(mapping: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, node in mapping.value:
        yield prefix + key.value, key.start_mark
        if isinstance(node, yaml.MappingNode):
            yield from _keys(node, f"{prefix}{key.value}.")
