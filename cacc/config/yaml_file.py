"""YAML as people write and save it, with the line of every value kept for messages."""

import codecs
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from cacc.support.errors import UserError
from cacc.support.files import as_utf8, read_bytes

MAX_BYTES = 250_000
MAX_NODES = 20_000  # counted with every alias expanded
MAX_DEPTH = 20

# YAML 1.1 would read 010 as 8 and 1e-3 as text. W&B's agent writes Python's None and True.
_INTEGER = re.compile(r"[-+]?\d[\d_]{0,40}(?<!_)")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"": None, "~": None, "null": None, "none": None, "true": True, "false": False}
# Double quotes make \t and \n escapes, which is never what a Windows path means.
_QUOTED_PATH = re.compile(r'"((?:[^"\'\\\n]*\\(?![\\"]|u[0-9a-fA-F]{4}))+[^"\'\\\n]*)"')


def read_mapping(path: Path) -> yaml.MappingNode:
    """The top-level mapping of a YAML file."""
    text = as_utf8(raw := read_bytes(path, MAX_BYTES), path).decode()
    # Western words have an accent here and there. Whole words of them are another alphabet.
    guessed = b"\0" not in raw and text.encode() != raw.removeprefix(codecs.BOM_UTF8)
    if guessed and re.search("[À-ÿ\ufffd]{3}", re.sub("#.*", "", text)):
        raise UserError(
            f"{path} is neither UTF-8 nor Western Windows text; it may be in cp1251 or another "
            "code page. Save it as UTF-8."
        )
    text = re.sub(r"[ \t]+$", "", text.replace("\r\n", "\n"), flags=re.MULTILINE)
    text = text.replace(":\u00a0", ": ")  # as pasted from a web page
    root = parse(_QUOTED_PATH.sub(r"'\1'", text), str(path))
    if not isinstance(root, yaml.MappingNode):
        raise UserError(f"{path} holds no settings. Write them as lines of `key: value`.")
    return root


def parse(text: str, source: str) -> yaml.Node:
    """Parse YAML text. `source` names it in messages."""
    loader = None
    try:
        loader = yaml.SafeLoader(text)
        loader.name = source
        root = loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            cause = "YAML allows no tab here. Use spaces"
        else:
            cause = f"{error.problem}. Check the indentation, quotes and brackets"
        raise UserError(f"{source}, line {line + 1}: {cause}.") from None
    except (yaml.YAMLError, RecursionError):
        raise UserError(f"{source} is not YAML, or is nested too deeply. Check it.") from None
    if root is None:
        return yaml.ScalarNode("tag:yaml.org,2002:null", "")
    _refuse_unbounded(root, source)
    return root


@cache  # settings are applied more than once
def warn_of_blank(where: str, key: str, meaning: str) -> None:
    print(f"Warning: {where}: {key} has nothing after it. {meaning}", file=sys.stderr)


def blanks(node: yaml.Node) -> Iterator[tuple[str, str]]:
    """The place and the name of each key with nothing after it."""
    for key, value, where in entries(node) if isinstance(node, yaml.MappingNode) else ():
        yield from (
            [(where, key)]
            if value.value == "" and not getattr(value, "style", None)
            else blanks(value)
        )


def place(node: yaml.Node) -> str:
    """The file and line of a node."""
    return f"{node.start_mark.name}, line {node.start_mark.line + 1}"


def entries(node: yaml.MappingNode) -> Iterator[tuple[str, yaml.Node, str]]:
    """A mapping's keys, values and places, with `<<` merged and repeated keys refused."""
    merged: dict[str, tuple[str, yaml.Node, str]] = {}
    own: dict[str, tuple[str, yaml.Node, str]] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise UserError(f"{place(key)}: a key must be a plain name.")
        if key.value in own:
            raise UserError(f"{place(key)}: {key.value} is set twice. Keep one.")
        if key.value == "<<" and isinstance(value, yaml.MappingNode):
            merged |= {entry[0]: entry for entry in entries(value)}
        else:
            own[key.value] = (key.value, value, place(key))
    yield from (merged | own).values()


def to_python(node: yaml.Node) -> Any:
    """The plain dictionaries, lists and values that a node stands for."""
    if isinstance(node, yaml.MappingNode):
        return {key: to_python(value) for key, value, _ in entries(node)}
    if isinstance(node, yaml.SequenceNode):
        return [to_python(item) for item in node.value]
    return node.value if getattr(node, "style", None) else scalar(node.value)


def scalar(text: str) -> Any:
    """The value of unquoted text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    return float(text) if _DECIMAL.fullmatch(text) else text


def _refuse_unbounded(root: yaml.Node, source: str) -> None:
    waiting, seen = [(root, 0)], 0
    while waiting:
        node, depth = waiting.pop()
        seen += 1
        if seen > MAX_NODES or depth > MAX_DEPTH:
            raise UserError(
                f"{source} expands past {MAX_NODES:,} values or {MAX_DEPTH} levels. "
                "Remove its nested aliases."
            )
        if isinstance(node, yaml.MappingNode):
            waiting += [(part, depth + 1) for pair in node.value for part in pair]
        elif isinstance(node, yaml.SequenceNode):
            waiting += [(item, depth + 1) for item in node.value]
