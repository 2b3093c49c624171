"""One step as a list of values, each a number or a row of numbers that is computed once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cacc_export.names import Origin

# The kinds that do not work element by element.
INPUT, TABLE, JOINED, REDUCED, DENSE, ROW = "input", "table", "joined", "reduced", "dense", "row"


@dataclass(eq=False)
class Value:
    kind: str  # one of those, or a key of `FORMS`
    operands: "list[Span | Constant]"
    count: int
    type: str  # float, bool or long
    origin: Origin
    detail: Any = None  # an input's name, a table's numbers, or how a row is reduced
    names: list[tuple[int, str]] = field(default_factory=list)  # in Python, each with its call

    def __post_init__(self) -> None:
        self.elements = [Element(self, at) for at in range(self.count)]


@dataclass(eq=False, slots=True)
class Element:
    value: Value
    at: int


class Span(NamedTuple):
    """Elements in a row. A single one stands for every element of a wider result."""

    value: Value
    first: int
    length: int


class Constant(NamedTuple):
    number: Any
    written: str = ""  # in Python
    length: int = 1


class Values:
    """A tensor is a list of `Element`s and plain numbers, so moving them about costs nothing."""

    def __init__(self) -> None:
        self.all: list[Value] = []
        self.origin = Origin()  # of those that are added next
        self._rows: dict[tuple, Value] = {}

    def add(self, kind: str, operands: list, count: int, type: str, detail: Any = None) -> Value:
        self.all.append(Value(kind, operands, count, type, self.origin, detail))
        return self.all[-1]

    def each(self, kind: str, type: str, *rows: Sequence[Any]) -> list[Element]:
        return self.add(kind, [self.operand(row) for row in rows], len(rows[0]), type).elements

    def operand(self, row: Sequence[Any]) -> Span | Constant:
        return self.runs(row[:1])[0] if len(set(row)) == 1 else self.array(row)

    def array(self, row: Sequence[Any]) -> Span:
        """The row, as a part of one value."""
        known = not any(isinstance(one, Element) for one in row)
        if not known and len(runs := self.runs(row)) == 1 and isinstance(runs[0], Span):
            return runs[0]
        if (key := (type_of(row[0]), *row)) not in self._rows:
            parts = (TABLE, []) if known else (JOINED, runs)
            self._rows[key] = self.add(*parts, len(row), key[0], row if known else None)
        return Span(self._rows[key], 0, len(row))

    def runs(self, row: Sequence[Any]) -> list[Any]:
        found: list[Any] = []
        for one in row:
            last = found[-1] if found else None
            if isinstance(one, Element):
                goes_on = (
                    isinstance(last, Span) and last[0] is one.value and sum(last[1:]) == one.at
                )
            else:
                goes_on = isinstance(last, Constant) and last.number == one
            if last and goes_on:
                found[-1] = last._replace(length=last.length + 1)
            else:
                found.append(
                    Span(one.value, one.at, 1) if isinstance(one, Element) else self._constant(one)
                )
        return found

    def named(self, row: Sequence[Any], names: list[tuple[int, str]], own: bool) -> Sequence[Any]:
        """What has a name of its `own` in Python, and not only as a parameter, becomes a value."""
        known = not any(isinstance(one, Element) for one in row)
        if known and len(set(row)) < 2:
            return row
        value = (span := self.array(row)).value
        if span.length < value.count:
            if not own:
                return row
            value = self.add("Identity", [span], span.length, value.type)
        value.names = [*value.names, *names]
        return row if known else value.elements

    def _constant(self, number: Any) -> Constant:
        with np.errstate(over="ignore"):
            found = (k for k, one in self.origin.constants if np.float32(one) == np.float32(number))
            return Constant(number, next(found, ""))


def type_of(one: Any) -> str:
    if isinstance(one, Element):
        return one.value.type
    return "bool" if isinstance(one, bool) else "long" if isinstance(one, int) else "float"
