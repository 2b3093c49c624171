"""Torch's operations, by their names in ATen, in terms of the machine's."""

from collections.abc import Callable
from typing import Any

from cacc.fusion.graph import Untraceable, Value

_LARGEST = 3.4028234663852886e38
_INFINITY = float("inf")


def _own(kind: str) -> Callable[..., Value]:
    return lambda first, *others: first.then(kind, *others)


def _not(x: Value) -> Value:
    return x.then("equal", 0)


def _clamp(x: Value, min: Value | None = None, max: Value | None = None) -> Value:
    x = x if min is None else x.then("max", min)
    return x if max is None else x.then("min", max)


def _pow(x: Value, exponent: Value) -> Value:
    known = {2: lambda: x * x, 3: lambda: x * x * x, 0.5: lambda: x.then("sqrt")}
    for power, result in known.items():
        if exponent is x.graph.constant(power):
            return result()
    raise Untraceable("a power other than 2, 3 or 1/2")


def _nan_to_num(x: Value, nan: Any = 0, posinf: Any = _LARGEST, neginf: Any = -_LARGEST) -> Value:
    finite = x.then("equal", _INFINITY).then("where", posinf, x)
    finite = x.then("equal", -_INFINITY).then("where", neginf, finite)
    return x.then("equal", x).then("where", finite, nan)


LANEWISE: dict[str, Callable[..., Value]] = {
    **{name: _own(name) for name in ("mul", "div", "where", "sqrt", "exp", "log", "sin", "cos")},
    **{name: _own(name) for name in ("tanh", "sigmoid", "silu", "floor", "trunc")},
    "add": lambda x, y, alpha=1: x + y * alpha,
    "sub": lambda x, y, alpha=1: x - y * alpha,
    "rsub": lambda x, y, alpha=1: y - x * alpha,
    "addcmul": lambda x, y, z, value=1: x + y * value * z,
    "neg": lambda x: x * -1,
    "reciprocal": lambda x: 1 / x,
    "pow": _pow,
    "abs": _own("fabs"),
    "round": _own("rint"),
    "remainder": lambda x, y: x - y * (x / y).then("floor"),
    "maximum": _own("max"),
    "minimum": _own("min"),
    "clamp": _clamp,
    "clamp_min": _clamp,
    "relu": lambda x: x.graph.apply("max", 0, x),  # in this order, there is no slope at 0
    "masked_fill": lambda x, mask, value: mask.then("where", value, x),
    "nan_to_num": _nan_to_num,
    "lt": lambda x, y: x < y,
    "gt": lambda x, y: x > y,
    "le": _own("at_most"),
    "ge": lambda x, y: y.then("at_most", x),
    "eq": _own("equal"),
    "ne": lambda x, y: _not(x.then("equal", y)),
    "isnan": lambda x: _not(x.then("equal", x)),
}
LOGICAL = {"bitwise_and": _own("mul"), "bitwise_or": _own("max"), "bitwise_not": _not}
REDUCTIONS = {"sum": "add", "mean": "add", "amax": "max", "amin": "min", "any": "max", "all": "min"}

# These only move values about. Each names the places of the arguments that hold them.
MOVES = {
    **dict.fromkeys(("cat", "stack", "clone", "repeat", "roll", "flip"), (0,)),
    **dict.fromkeys(("index", "index_select", "gather"), (0,)),
    "constant_pad_nd": (0, 2),
    "index_fill": (0, 3),
}
# These take only the shape of what they are given.
BLANKS = ("zeros_like", "ones_like", "full_like", "new_zeros", "new_ones", "new_full")
