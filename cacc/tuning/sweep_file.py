"""Read a standard W&B sweep file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cacc.config import yaml_file
from cacc.config.assignments import CONFIGS
from cacc.support.errors import UserError, suggest

METRICS = ("validation/best_return", "validation/return")
MAX_SETTINGS = 10_000

_KEYS = ("program", "command", "method", "metric", "parameters", "run_cap")
_W_AND_B_KEYS = ("name", "description", "project", "entity", "early_terminate")
_RANGES = ("uniform", "int_uniform", "q_uniform", "log_uniform", "log_uniform_values")


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    whole: bool = False
    log: bool = False
    step: float | None = None


@dataclass(frozen=True)
class Sweep:
    path: Path
    method: str
    metric: str
    maximize: bool
    parameters: dict[str, list[Any] | Range]  # by dotted key
    fit_arguments: list[str]  # those that `command` gives before the swept ones
    run_cap: int | None
    notes: list[str]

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
    values = yaml_file.to_python(yaml_file.read_mapping(path))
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
        raise UserError(f"run_cap must be a whole number above 0, not {cap}.")
    parameters = dict(_parameters(values.get("parameters"), ""))
    notes = ["early_terminate is not applied: every trial runs in full."] * (
        "early_terminate" in values
    )
    arguments = _fit_arguments(values.get("command") or [])
    maximize = metric["goal"] == "maximize"
    sweep = Sweep(path, method, metric["name"], maximize, parameters, arguments, cap, notes)
    if method == "grid" and not 0 < (sweep.grid_size or 0) <= MAX_SETTINGS:
        raise UserError(
            f"a grid takes lists of values, with up to {MAX_SETTINGS:,} settings in all."
        )
    return sweep


def _parameters(section: Any, prefix: str) -> Iterator[tuple[str, list[Any] | Range]]:
    if not isinstance(section, dict) or not section:
        raise UserError(f"list the swept settings under {prefix}parameters.")
    for name, form in section.items():
        key = prefix + name
        if not isinstance(form, dict):
            raise UserError(f"give {key} a value, values, or a min and max.")
        if "parameters" in form:
            yield from _parameters(form["parameters"], f"{key}.")
        elif "value" in form:
            yield key, [form["value"]]
        elif isinstance(form.get("values"), list) and form["values"]:
            yield key, form["values"]
        else:
            yield key, _range(key, form)


def _range(key: str, form: dict[str, Any]) -> Range:
    low: Any = form.get("min")
    high: Any = form.get("max")
    step = form.get("q", 1)
    if not (
        all(type(one) in (int, float) for one in (low, high, step)) and low < high and step > 0
    ):
        raise UserError(f"give {key} a list of values, or a min below a max, with decimal points.")
    are_whole = type(low) is type(high) is int
    kind = form.get("distribution", "int_uniform" if are_whole else "uniform")
    if kind not in _RANGES or (kind == "log_uniform_values" and low <= 0):
        raise UserError(f"give {key} a distribution from {', '.join(_RANGES)}; logs need min > 0.")
    if kind == "log_uniform":
        return Range(math.exp(min(low, 700)), math.exp(min(high, 700)), log=True)
    whole, log = kind == "int_uniform", kind == "log_uniform_values"
    return Range(low, high, whole, log, step if kind == "q_uniform" else None)


def _fit_arguments(command: Any) -> list[str]:
    if not isinstance(command, list):
        raise UserError("command must be a list, with one word of the command line in each item.")
    words = [str(word) for word in command]
    starts = [at for at, word in enumerate(words, 1) if word in ("${program}", "cacc.fit", "fit")]
    if words and not starts:
        raise UserError("command must run cacc.fit.")
    return [word for word in words[starts[0] if starts else 0 :] if not word.startswith("${")]
