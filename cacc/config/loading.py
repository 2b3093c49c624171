"""Turn assignments into checked, typed settings. The only module that knows OmegaConf."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import Field, asdict, fields, is_dataclass
from difflib import get_close_matches
from functools import reduce
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cacc.config import assignments, yaml_file
from cacc.config.assignments import Assignment
from cacc.config.fields import meaning_of
from cacc.config.periods import in_seconds
from cacc.config.registry import agent_type, task_settings_type
from cacc.config.schema import RunSettings, TaskSettings
from cacc.support.errors import UserError

Settings = TypeVar("Settings")

# Each ${reference} can repeat the text of another, so their number bounds the expansion.
MAX_REFERENCES = 16

_TYPE_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
# What other libraries call our settings.
_OTHER_NAMES = {
    "learning_rate": "lr",
    "gamma": "discount",
    "tau": "target_rate",
    "net_arch": "layers",
    "buffer_size": "capacity",
    "total_timesteps": "steps",
    "learning_starts": "warmup_steps",
    "n_envs": "envs",
    "device": "accelerator",
    "dt": "period_s",
    "headway": "time_gap_s",
    "headway_s": "time_gap_s",
}
_BOOLEAN_WORDS = {"yes": True, "on": True, "no": False, "off": False}


def load(source: str = assignments.DEFAULT_PRESET, overrides: Sequence[str] = ()) -> RunSettings:
    """The settings of a preset or config file, with `key=value` overrides applied."""
    given = assignments.from_sources([source])
    return resolve(assignments.on_default(given, assignments.from_arguments(overrides)))


def from_dict(values: Mapping[str, Any]) -> RunSettings:
    """The settings that `dataclasses.asdict` gave."""
    return resolve(assignments.from_mapping(values))


def to_yaml(settings: RunSettings) -> str:
    """A config file that repeats the run, in a new folder."""
    values = asdict(settings) | {"out": None, "resume": None}
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True).replace("${", r"\${")


def resolve(given: Sequence[Assignment], root: Any = RunSettings) -> Any:
    """Settings of the type `root`. A named task or agent brings the schema of its section."""
    sections: dict[str, Any] = {
        "task": task_settings_type(assignments.task_name(given) or TaskSettings.name)()
    }
    if root is RunSettings and (name := assignments.last_value(given, "agent.name")):
        agent = agent_type(name)
        sections["agent"] = agent.settings_type()
        given = [*given, Assignment("agent.kind", agent.kind)]
    settings = apply(root(**sections), given)
    if root is RunSettings and settings.task.keeps_seconds:
        return apply(root(**sections), [*given, *in_seconds(settings, given)])
    return settings


def apply(defaults: Settings, given: Sequence[Assignment]) -> Settings:
    """A copy of any settings dataclass with the assignments applied and checked."""
    schema = {key: (field, hint) for key, field, hint in _leaves(defaults)}
    latest = {assignment.key: assignment for assignment in given}
    if sum(str(one.value).count("${") for one in latest.values()) > MAX_REFERENCES:
        raise UserError(f"Settings may hold {MAX_REFERENCES} ${{references}}. Use fewer.")

    tree = OmegaConf.structured(defaults)
    for key, assignment in latest.items():
        is_blank = assignment.place and assignment.value is None and assignment.text == ""
        if key not in schema:
            if assignment.value is None and any(name.startswith(f"{key}.") for name in schema):
                if is_blank:  # its lines may all be commented out, or lack their indentation
                    yaml_file.warn_of_blank(assignment.place, key, "It changes no setting.")
                continue
            advice = getattr(getattr(defaults, "task", None), "advice", {})
            raise assignment.refusal(_unknown_key(key, list(schema), advice))
        hint = schema[key][1]
        try:
            OmegaConf.update(tree, key, _as_meant(assignment, hint), merge=False)
        except (OmegaConfBaseException, TypeError, ValueError, OverflowError):
            raise assignment.refusal(_wrong_type(assignment, hint)) from None
        if is_blank:
            yaml_file.warn_of_blank(assignment.place, key, _meaning_of_null(defaults, key))

    try:
        for key, assignment in latest.items():
            if key in schema:
                value = OmegaConf.select(tree, key, throw_on_missing=True)
                values = list(value) if OmegaConf.is_list(value) else [value]
                _check_limits(assignment, values, schema[key][0])
                if schema[key][0].metadata.get("path") and value is not None:
                    paths = [_absolute(one, assignment.folder) for one in values]
                    whole = paths if OmegaConf.is_list(value) else paths[0]
                    OmegaConf.update(tree, key, whole, merge=False)
    except (OmegaConfBaseException, RecursionError):
        raise assignment.refusal(f"{key}={assignment.value} has no value. Give it one.") from None
    return OmegaConf.to_object(tree)  # type: ignore[return-value]


def _meaning_of_null(defaults: Any, key: str) -> str:
    *sections, name = key.split(".")
    said = re.search(
        r"(With null|Without one|Null)[^.]*\.",
        meaning_of(reduce(getattr, sections, defaults), name),
    )
    return f"It is taken as null. {said[0] if said else 'That means no limit, or no such thing.'}"


def _leaves(section: Any, prefix: str = "") -> Iterator[tuple[str, Field, Any]]:
    hints = get_type_hints(type(section))
    for field in fields(section):
        value = getattr(section, field.name)
        if is_dataclass(value):
            yield from _leaves(value, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field, hints[field.name]


def _options(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _as_meant(assignment: Assignment, hint: Any) -> Any:
    """The value that the user meant, given the type that the key takes."""
    value, options = assignment.value, _options(hint)
    if value is None:
        return (
            "none"
            if (assignment.text or "").lower() == "none" and "none" in get_args(hint)
            else None
        )
    if str in options and int not in options and assignment.text is not None:
        return assignment.text  # out=007 is a folder's name
    if int in options and list[str] in options and isinstance(value, list):
        return [one if isinstance(one, list | dict) else str(one) for one in value]
    if bool in options and "${" not in str(value):
        meant = _BOOLEAN_WORDS.get(str(value).lower(), value)
        if meant not in (True, False):
            raise ValueError(value)
        return bool(meant)
    if int in options and isinstance(value, float) and value.is_integer():
        return int(value)  # train.steps=1e6
    if float in options and list[float] in options:  # in a union, OmegaConf converts nothing
        return [*map(_as_float, value)] if isinstance(value, list) else _as_float(value)
    return value


def _as_float(value: Any) -> Any:
    return float(value) if type(value) is int else value


def _check_limits(assignment: Assignment, values: list[Any], field: Field) -> None:
    allowed, wanted = field.metadata.get("rule", (math.isfinite, "finite"))
    for value in values:
        if isinstance(value, list | dict) or OmegaConf.is_config(value):
            raise assignment.refusal(f"{assignment.key} cannot hold nested lists. Flatten it.")
        if isinstance(value, int | float) and not (math.isfinite(value) and allowed(value)):
            raise assignment.refusal(f"{assignment.key} must be {wanted}, not {value}.")


def _absolute(text: str, folder: Path) -> str:
    if "\\" in text and not (folder / text).exists():
        text = text.replace("\\", "/")
    # Unlike Path.expanduser, this leaves an unknown ~name alone; abspath keeps links as typed.
    absolute = os.path.abspath(folder / os.path.expanduser(text))  # noqa: PTH100, PTH111
    return absolute.replace("${", r"\${")


def _unknown_key(key: str, known: list[str], advice: Mapping[str, str]) -> str:
    if inside := [name for name in known if name.startswith(f"{key}.")]:
        return f"{key} is a section. Set one of its keys, such as {inside[0]}."
    leaf = key.rpartition(".")[2]
    if leaf.isdigit():
        return f"{leaf} stands alone after a comma. Write decimals with a point, as in 0.5."
    for pattern, remedy in advice.items():
        if re.fullmatch(pattern, leaf):
            return f"Unknown key {key}. {remedy}"
    usual = _OTHER_NAMES.get(leaf, leaf)
    same_leaf = [name for name in known if name.endswith(f".{usual}")]
    same_leaf = same_leaf or [
        name for name in known if f".{usual}_" in name and name.count("_") == usual.count("_") + 1
    ]
    nearest = (
        get_close_matches(key, same_leaf, n=1, cutoff=0)
        or get_close_matches(key, known, n=1, cutoff=0)
    )[0]
    return f"Unknown key {key}. Did you mean {nearest}?"


def _wrong_type(assignment: Assignment, hint: Any) -> str:
    typed = assignment.text or assignment.value
    problem = f"{assignment.key} takes {describe_type(hint)}, not {typed}."
    if get_origin(hint) is not list and re.fullmatch(r"[-+]?[\d.]+,[\d,.eE+-]+", str(typed)):
        return f"{problem} Write a decimal point, and no comma."
    return problem


def describe_type(hint: Any) -> str:
    def one(option: Any) -> str:
        if get_origin(option) is Literal:
            return "one of " + ", ".join(get_args(option))
        if get_origin(option) is list:
            return f"a list in [brackets], each item {one(get_args(option)[0])}"
        return _TYPE_NAMES.get(option, str(option))

    return " or ".join(one(option) for option in _options(hint) if option is not NoneType)
