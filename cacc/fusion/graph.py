"""Arithmetic on the numbers of one lane, as a graph, and its reverse-mode derivative."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from numpy import float32


class Untraceable(Exception):
    """The step mixes lanes, branches on a value, or uses an operation that the machine lacks."""


class Value:
    """A node. Truth values are 0 and 1, and whole numbers are exact up to 2²⁴."""

    __slots__ = "detail", "graph", "inputs", "kind", "number"

    def __init__(self, graph: "Graph", kind: str, inputs: tuple["Value", ...], detail: Any) -> None:
        self.graph, self.kind, self.inputs, self.detail = graph, kind, inputs, detail
        self.number = len(graph.values)

    def then(self, kind: str, *others: Any) -> "Value":
        return self.graph.apply(kind, self, *others)

    def __add__(self, other: Any) -> "Value":
        return self.then("add", other)

    def __sub__(self, other: Any) -> "Value":
        return self.then("sub", other)

    def __rsub__(self, other: Any) -> "Value":
        return self.graph.apply("sub", other, self)

    def __mul__(self, other: Any) -> "Value":
        return self.then("mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self.then("div", other)

    def __rtruediv__(self, other: Any) -> "Value":
        return self.graph.apply("div", other, self)

    def __lt__(self, other: Any) -> "Value":
        return self.then("less", other)

    def __gt__(self, other: Any) -> "Value":
        return self.graph.apply("less", other, self)

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    """Its values stand in an order in which they can be computed, and each only once."""

    def __init__(self) -> None:
        self.values: list[Value] = []
        self._known: dict[tuple, Value] = {}

    def node(self, kind: str, inputs: tuple[Value, ...] = (), detail: Any = None) -> Value:
        if (found := self._known.get(key := (kind, inputs, detail))) is None:
            found = self._known[key] = Value(self, kind, inputs, detail)
            self.values.append(found)
        return found

    def constant(self, number: Any) -> Value:
        """Its detail is the number's bits, since NaN equals nothing."""
        if isinstance(number, Value):
            return number
        return self.node("constant", (), int(float32(number).view("int32")))

    def apply(self, kind: str, *operands: Any) -> Value:
        inputs = tuple(map(self.constant, operands))
        if inputs[-1].kind == "constant" and inputs[-1].detail == _NEUTRAL.get(kind):
            return inputs[0]
        return self.node(kind, inputs)


_ONE = int(float32(1).view("int32"))
_NEUTRAL = {"add": 0, "sub": 0, "mul": _ONE, "div": _ONE}

# From the slope at a result y, and y and its inputs, the slope at each input.
_SLOPES: dict[str, tuple[Callable[..., Value] | None, ...]] = {
    "add": (lambda g, y, a, b: g, lambda g, y, a, b: g),
    "sub": (lambda g, y, a, b: g, lambda g, y, a, b: g * -1),
    "mul": (lambda g, y, a, b: g * b, lambda g, y, a, b: g * a),
    "div": (lambda g, y, a, b: g / b, lambda g, y, a, b: g / b * y * -1),
    "max": (
        lambda g, y, a, b: (a < b).then("where", 0, g),
        lambda g, y, a, b: (a < b).then("where", g, 0),
    ),
    "min": (
        lambda g, y, a, b: (a > b).then("where", 0, g),
        lambda g, y, a, b: (a > b).then("where", g, 0),
    ),
    "where": (
        None,
        lambda g, y, c, a, b: c.then("where", g, 0),
        lambda g, y, c, a, b: c.then("where", 0, g),
    ),
    "fabs": (lambda g, y, a: g * ((a > 0) - (a < 0)),),
    "sqrt": (lambda g, y, a: g / (y + y),),
    "exp": (lambda g, y, a: g * y,),
    "log": (lambda g, y, a: g / a,),
    "sin": (lambda g, y, a: g * a.then("cos"),),
    "cos": (lambda g, y, a: g * a.then("sin") * -1,),
    "tanh": (lambda g, y, a: g * (1 - y * y),),
    "sigmoid": (lambda g, y, a: g * y * (1 - y),),
    "silu": (lambda g, y, a: g * (y + a.then("sigmoid") * (1 - y)),),
}


def differentiable_inputs(value: Value) -> list[Value]:
    """Those of its inputs that a gradient goes back to."""
    if value.kind == "dot":
        return list(value.inputs)
    rules = _SLOPES.get(value.kind, ())
    return [one for one, rule in zip(value.inputs, rules, strict=False) if rule]


def gradients(seeds: Mapping[Value, list[Value]], active: set[Value]) -> dict[Value, Value]:
    """The slope at each active value, from the terms of the gradients at some."""
    terms: dict[Value, list[Value]] = defaultdict(list, seeds)
    weighted: dict[Value, list[tuple[int, Value]]] = defaultdict(list)
    found: dict[Value, Value] = {}
    for value in sorted(active, key=lambda one: -one.number):
        if pairs := weighted.get(value):
            cells, inputs = zip(*pairs, strict=True)
            terms[value].append(value.graph.node("dot", inputs, cells))
        if not terms.get(value):
            continue
        slope = found[value] = reduce(Value.__add__, terms[value])
        if value.kind == "dot":
            for cell, one in zip(value.detail, value.inputs, strict=True):
                weighted[one].append((cell, slope))
        for one, rule in zip(value.inputs, _SLOPES.get(value.kind, ()), strict=False):
            if rule and one in active:
                terms[one].append(rule(slope, value, *value.inputs))
    return found
