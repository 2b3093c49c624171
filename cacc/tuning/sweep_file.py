"""Read a standard W&B sweep file."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cacc.config import yaml_file
from cacc.config.assignments import CONFIGS
from cacc.support.errors import UserError, suggest
from cacc.tuning.distributions import Parameter, Range, parameter
from cacc.tuning.hyperband import Hyperband, read_hyperband

METRICS = ("validation/best_return", "validation/return")
MAX_SETTINGS = 10_000

_KEYS = ("program", "command", "method", "metric", "parameters", "run_cap", "early_terminate")
_W_AND_B_KEYS = ("name", "description", "project", "entity")
_VARIABLE = re.compile(r"\$\{envvar:([A-Z0-9_]*)\}")


@dataclass(frozen=True)
class Sweep:
    path: Path
    method: str
    metric: str
    maximize: bool
    parameters: dict[str, Parameter]  # by dotted key
    fit_arguments: list[str]  # those that `command` gives before the swept ones
    run_cap: int | None
    notes: list[str]
    early_terminate: Hyperband | None = None

    @property
    def grid_size(self) -> int | None:
        """How many settings there are; None if a parameter is a range."""
        sizes = [len(one) for one in self.parameters.values() if isinstance(one, list)]
        return math.prod(sizes) if len(sizes) == len(self.parameters) else None


def read_sweep(name: str) -> Sweep:
    """The sweep in a file, or in the shipped file of that name."""
    path = Path(name).expanduser()
    shipped = CONFIGS / "sweeps" / f"{path.stem}.yaml"
    if not path.exists() and shipped.exists() and str(path.parent) in (".", "configs/sweeps"):
        path = shipped
    values = yaml_file.to_python(root := yaml_file.read_mapping(path))
    for where, key in yaml_file.blanks(root):
        yaml_file.warn_of_blank(where, key, "It is taken as null, which means none, or no limit.")
    try:
        return _parse(path, values)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def _parse(path: Path, values: dict[str, Any]) -> Sweep:
    for key in values:
        if key not in _KEYS + _W_AND_B_KEYS:
            raise UserError(f"{key} is no key of a sweep. {suggest(key, _KEYS + _W_AND_B_KEYS)}")
    if (method := values.get("method")) not in ("grid", "random", "bayes"):
        raise UserError("set method to grid, random or bayes.")
    metric = values.get("metric") or {"name": METRICS[0], "goal": "maximize"}
    if not isinstance(metric, dict) or metric.get("name") not in METRICS:
        raise UserError(f"set metric.name to {' or '.join(METRICS)}. Test events choose nothing.")
    if metric.get("goal") not in ("maximize", "minimize"):
        raise UserError("set metric.goal; a return is to maximize.")
    cap = values.get("run_cap")
    if cap is not None and not (type(cap) is int and cap > 0):
        raise UserError(f"run_cap must be a whole number above 0, with no quotes, not {cap!r}.")
    parameters = dict(_parameters(values.get("parameters"), ""))
    if method == "grid":
        parameters = {key: _on_a_grid(key, one) for key, one in parameters.items()}
    maximize, stopping = metric["goal"] == "maximize", values.get("early_terminate")
    arguments = _fit_arguments(values.get("command") or [])
    arguments += [f"wandb.{key}={values[key]}" for key in ("project", "entity") if key in values]
    hyperband = None if stopping is None else read_hyperband(stopping, maximize)
    sweep = Sweep(path, method, metric["name"], maximize, parameters, arguments, cap, [], hyperband)
    if method == "grid" and (sweep.grid_size or 0) > MAX_SETTINGS:
        raise UserError(f"a grid has up to {MAX_SETTINGS:,} settings. Take fewer, or use random.")
    return sweep


def _on_a_grid(key: str, found: Parameter) -> list[Any]:
    values = found.grid(MAX_SETTINGS + 1) if isinstance(found, Range) else found
    if type(values) is not list:
        raise UserError(
            "a grid takes lists of values without probabilities, ranges of whole numbers and "
            f"q_uniform. Change {key}, or set method to random."
        )
    return values


def _parameters(section: Any, prefix: str) -> Iterator[tuple[str, Parameter]]:
    if not isinstance(section, dict) or not section:
        raise UserError(f"list the swept settings under {prefix}parameters.")
    for name, form in section.items():
        key = f"{prefix}{name}"
        if not isinstance(form, dict):
            raise UserError(f"give {key} a value, values, or a min and max.")
        if "parameters" in form:
            yield from _parameters(form["parameters"], f"{key}.")
        else:
            yield key, parameter(key, form)


def _fit_arguments(command: Any) -> list[str]:
    if not isinstance(command, list):
        raise UserError("command must be a list, with one word of the command line in each item.")
    words = [str(word) for word in command]
    starts = [at for at, word in enumerate(words, 1) if word in ("${program}", "cacc.fit", "fit")]
    if words and not starts:
        raise UserError("command must run cacc.fit.")
    words = [_VARIABLE.sub(_from_environment, word) for word in words[starts[0] if starts else 0 :]]
    return [word for word in words if not word.startswith("${")]


def _from_environment(macro: re.Match[str]) -> str:
    if macro[1] not in os.environ:
        raise UserError(f"command uses the environment variable {macro[1]}. Set it.")
    return os.environ[macro[1]]
