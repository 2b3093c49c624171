"""`key = value` pairs from presets, config files and the command line, in the order they apply."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from cacc.config import yaml_file
from cacc.support.errors import UserError, suggest

DEFAULT_PRESET = "platoon/td3"

_NOT_PRESETS = ("scenarios", "sweeps")
_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it alongside.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


@dataclass(frozen=True)
class Assignment:
    key: str  # dotted
    value: Any
    text: str | None = None  # a single value as typed, for settings that hold text
    place: str | None = None  # file and line
    folder: Path = Path()  # where its relative paths start

    def refusal(self, message: str) -> UserError:
        return UserError(f"{self.place}: {message}" if self.place else message)


def presets() -> dict[str, Path]:
    """Every shipped preset's file, by its `TASK/ALGORITHM` name."""
    files = [file for file in CONFIGS.glob("*/*.yaml") if file.parent.name not in _NOT_PRESETS]
    return dict(sorted((f"{file.parent.name}/{file.stem}", file) for file in files))


def from_source(
    source: str, chain: tuple[Path, ...] = (), folder: Path = Path()
) -> list[Assignment]:
    """The assignments of a preset or config file, after those of the preset it builds on."""
    file = _locate(source, folder).resolve()
    if file in chain:
        raise UserError(f"{file} builds on itself through `preset`. Remove that key.")
    own = list(flatten(yaml_file.read_mapping(file), "", file.parent))
    named = {assignment.key: assignment for assignment in own}
    for assignment in own:
        if named[assignment.key] is not assignment:
            raise named[assignment.key].refusal(f"{assignment.key} is set twice. Keep one.")
    if "preset" in named:
        base = from_source(str(named["preset"].value), (*chain, file), file.parent)
    else:
        base = [] if "task.name" in named else from_source(DEFAULT_PRESET)
    return base + [assignment for assignment in own if assignment.key != "preset"]


def from_arguments(arguments: Sequence[str]) -> list[Assignment]:
    """The assignments of `key=value` arguments."""
    found = []
    for argument in arguments:
        key, _, text = argument.partition("=")
        if text.startswith(("'", '"', "{")) or (text.startswith("[") and text.endswith("]")):
            node = yaml_file.parse(text, argument)
            found += [replace(one, place=None) for one in _assign(key, node, "", Path())]
        else:
            found.append(Assignment(key, yaml_file.scalar(text), text))
    return found


def from_mapping(values: Mapping[str, Any], prefix: str = "") -> list[Assignment]:
    """The assignments of a nested dictionary."""
    found = []
    for key, value in values.items():
        if isinstance(value, Mapping):
            found += from_mapping(value, f"{prefix}{key}.")
        else:
            found.append(Assignment(prefix + key, value))
    return found


def _locate(source: str, folder: Path) -> Path:
    known = presets()
    if source in known:
        return known[source]
    file = folder / Path(source).expanduser()
    if file.is_file() or file.suffix in (".yaml", ".yml"):
        return file
    raise UserError(f"There is no preset or config file {source}. {suggest(source, known)}")


def flatten(mapping: yaml.MappingNode, prefix: str, folder: Path) -> Iterator[Assignment]:
    for key, node, place in yaml_file.entries(mapping):
        yield from _assign(prefix + key, node, place, folder)


def _assign(key: str, node: yaml.Node, place: str, folder: Path) -> Iterator[Assignment]:
    if isinstance(node, yaml.MappingNode):
        yield from flatten(node, f"{key}.", folder)
    else:
        text = node.value if isinstance(node, yaml.ScalarNode) else None
        yield Assignment(key, yaml_file.to_python(node), text, place, folder)
