"""`key = value` pairs from presets, config files and the command line, in the order they apply."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from cacc.config import yaml_file
from cacc.config.registry import BUILT_IN, is_gym
from cacc.support.errors import UserError, suggest

DEFAULT_PRESET, GYM_PRESET = "platoon/td3", "gym/td3"

Settings = Mapping[str, Any] | Sequence[str] | None
"""A dictionary with dotted or nested keys, or the `key=value` words of a command."""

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

    @property
    def source(self) -> str:
        """The file that it is from; empty if it was typed."""
        return (self.place or "").rpartition(", line")[0]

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
    return on_default(_read(source, chain, folder))


def from_sources(sources: Sequence[str]) -> list[Assignment]:
    """The assignments of several presets or files, in order, with no default beneath them."""
    return [assignment for source in sources for assignment in _read(source, (), Path())]


def is_source(name: str) -> bool:
    """Whether a word on a command line is a preset or a config file, and not a folder."""
    return name.endswith((".yaml", ".yml")) or (name in presets() and not Path(name).exists())


def names_settings(task: Any) -> bool:
    """Whether what Python gives as a task is a preset or a config file, and no Gymnasium id."""
    if not isinstance(task, str):
        return isinstance(task, os.PathLike)
    folders = {name.partition("/")[0] for name in presets()}
    return task.endswith((".yaml", ".yml")) or ("/" in task and task.partition("/")[0] in folders)


def on_default(given: list[Assignment], typed: Sequence[Assignment] = ()) -> list[Assignment]:
    """Files and then typed settings, over a default preset if no file names the task."""
    in_files, in_all = (task_name(some) for some in (given, [*given, *typed]))
    if in_files in BUILT_IN and _only_vehicles(given):
        given = _read(f"{in_files}/td3", (), Path()) + given
    elif in_files is None or is_gym(in_files):
        given = _read(GYM_PRESET if is_gym(in_all) else DEFAULT_PRESET, (), Path()) + given
    return [*given, *typed]


def _only_vehicles(given: Sequence[Assignment]) -> bool:
    """A vehicle file says nothing of how to train, so by itself it gets its task's preset."""
    keys = {one.key for one in given}
    return "task.memory" in keys and all(key.startswith("task.") for key in keys)


def task_name(given: Sequence[Assignment]) -> str | None:
    return last_value(given, "task.name")


def last_value(given: Sequence[Assignment], key: str) -> str | None:
    value = next((one.value for one in reversed(given) if one.key == key), None)
    return None if value is None else str(value)


def _read(source: str, chain: tuple[Path, ...], folder: Path) -> list[Assignment]:
    file = _locate(source, folder).resolve()
    if file in chain:
        raise UserError(f"{file} builds on itself through `preset`. Remove that key.")
    own = list(flatten(yaml_file.read_mapping(file), "", file.parent))
    named = {assignment.key: assignment for assignment in own}
    for assignment in own:
        if named[assignment.key] is not assignment:
            raise named[assignment.key].refusal(f"{assignment.key} is set twice. Keep one.")
    bases = named["preset"].value if "preset" in named else []
    beneath = [
        assignment
        for base in (bases if isinstance(bases, list) else [bases])
        for assignment in _read(str(base), (*chain, file), file.parent)
    ]
    return beneath + [assignment for assignment in own if assignment.key != "preset"]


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
    """The assignments of a dictionary, whose keys may be nested or dotted."""
    found = []
    for key, value in values.items():
        if isinstance(value, Mapping):
            found += from_mapping(value, f"{prefix}{key}.")
        else:
            found.append(Assignment(f"{prefix}{key}", _plain(value)))
    return found


def from_settings(settings: Settings) -> list[Assignment]:
    """The assignments of what the Python API takes as settings."""
    if isinstance(settings, Mapping):
        return from_mapping(settings)
    if isinstance(settings, list | tuple | None) and all("=" in str(s) for s in settings or ()):
        return from_arguments(settings or ())
    raise UserError(f'Give the settings as a dictionary, such as {{"seed": 1}}, not {settings!r}.')


def _plain(value: Any) -> Any:
    """Paths, tuples, and numpy's and torch's values, as YAML would give them."""
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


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
