"""From the values that are wanted of a graph to the machine's instructions."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cacc.fusion.graph import Value
from cacc.fusion.machine import KINDS, REGISTER_BYTES


class Program(NamedTuple):
    code: np.ndarray
    terms: np.ndarray
    registers: int


def program_for(effects: Iterable[Value]) -> Program:
    """A register is used again as soon as it is free, so that most stay in the cache."""
    order = _in_order(effects)
    last_use = {_source(one): at for at, value in enumerate(order) for one in value.inputs}
    places: dict[Value, int] = {}
    free: list[int] = []
    code, terms, count = [], list[tuple[int, int]](), 0
    for at, value in enumerate(order):
        sources = [_source(one) for one in value.inputs]
        operands = [places[one] for one in sources]
        if value.kind in ("dot", "outer"):  # an outer's last input is the dot's slope
            size = len(value.detail)
            terms += zip(value.detail, operands, strict=False)
            operands = [len(terms) - size, size, *operands[size:]]
        elif value.detail is not None:
            operands += value.detail if isinstance(value.detail, tuple) else [value.detail]
        free += [places[one] for one in dict.fromkeys(sources) if last_use[one] == at]
        if value in last_use:
            places[value] = free.pop() if free else REGISTER_BYTES * count
            count = max(count, places[value] // REGISTER_BYTES + 1)
        code.append([KINDS[value.kind], places.get(value, 0), *operands, 0, 0, 0][:5])
    return Program(
        np.array(code, np.int32).reshape(-1, 5), np.array(terms, np.int32).reshape(-1, 2), count
    )


def _in_order(effects: Iterable[Value]) -> list[Value]:
    """Only what they need. Inputs are fetched when first used, and results put away at once."""
    effects = list(effects)
    needed, waiting = set(effects), list(effects)
    while waiting:
        new = set(map(_source, waiting.pop().inputs)) - needed
        needed |= new
        waiting += new
    due = {one: max(_source(part).number for part in one.inputs) for one in effects}
    order: dict[Value, None] = {}
    for value in sorted(needed, key=lambda one: (due.get(one, one.number), one.number)):
        if value.inputs:
            order |= dict.fromkeys([*map(_source, value.inputs), value])
    return list(order)


def _source(value: Value) -> Value:
    while value.kind == "detach":
        value = value.inputs[0]
    return value
