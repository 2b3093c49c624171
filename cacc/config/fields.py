"""How a settings class declares a field's limits, its paths, and its factors for training."""

import ast
import inspect
import math
import textwrap
from dataclasses import field, fields, is_dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any


def within(default: Any, low: float, high: float = math.inf) -> Any:
    """A field whose number, or each of whose numbers, lies in [low, high]."""
    wanted = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
    return _field(default, rule=(lambda value: low <= value <= high, wanted))


def positive(default: Any) -> Any:
    """A field whose number lies above zero."""
    return _field(default, rule=(lambda value: value > 0, "above 0"))


def path() -> Any:
    """A field that holds paths. In a config file they are relative to that file."""
    return _field(None, path=True)


def emphasis(*weights: str) -> Any:
    """A field that multiplies the named weights of its section, in training only."""
    return _field(1.0, rule=(lambda value: value >= 0, "at least 0"), emphasises=weights)


def emphasised(section: Any) -> Any:
    """Settings as training uses them, with every `emphasis` applied and then set to 1."""
    changes = {}
    for one in fields(section):
        value = getattr(section, one.name)
        if is_dataclass(value) and (inner := emphasised(value)) is not value:
            changes[one.name] = inner
        elif (weights := one.metadata.get("emphasises")) and value != 1:
            changes |= {name: value * getattr(section, name) for name in weights} | {one.name: 1.0}
    return replace(section, **changes) if changes else section


def _field(default: Any, **metadata: Any) -> Any:
    if isinstance(default, list):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def meaning_of(section: Any, name: str) -> str:
    """The docstring below a field."""
    texts = (_docstrings(owner).get(name) for owner in type(section).__mro__)
    return next(filter(None, texts), "")


@cache
def _docstrings(owner: type) -> dict[str, str]:
    try:
        tree: Any = ast.parse(textwrap.dedent(inspect.getsource(owner)))
    except (OSError, TypeError, SyntaxError):  # `object`, or a class typed into a notebook
        return {}
    found = {}
    for pair in pairwise(tree.body[0].body):
        match pair:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found
