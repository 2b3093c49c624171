"""Straight-line C, built one scalar at a time, with loops of a fixed count over wide tensors.

A value is a Python number where it is known already, and otherwise the text of a C expression.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

LOOPED = 16  # with so many values, a loop is smaller than a statement for each
DENSE_WEIGHTS = 64  # with more than this, and mostly filled, a matrix is looped over

HELPERS = {
    "dense": """\
static void dense(float *out, const float *in, const float *weights, int rows, int columns)
{
    for (int column = 0; column < columns; column++) out[column] = 0.0f;
    for (int row = 0; row < rows; row++, weights += columns) {
        const float value = in[row];
        for (int column = 0; column < columns; column++) out[column] += value * weights[column];
    }
}""",
    "sigmoid": "static float sigmoid(float x) { return 1.0f / (1.0f + expf(-x)); }",
}

_LARGEST = float(np.finfo(np.float32).max)
_ELEMENT = re.compile(r"(\w+)\[(\d+)\]")
_NAMES = re.compile(r"\b(?:[fiw]\d+|dense|sigmoid)\b")


class Program:
    def __init__(self) -> None:
        self._statements: dict[str, str] = {}  # by the name that each defines
        self._tables: dict[str, str] = dict(HELPERS)
        self._known: dict[Any, str] = {}
        self._elements: dict[str, str] = {}  # what a loop gives each array's element `at`

    def let(self, expression: str, *, whole: bool = False) -> str:
        """A name for an expression. Truth values and steps are `whole`."""
        if expression not in self._known:
            name = self._known[expression] = self._name("i" if whole else "f")
            self._statements[name] = f"const {'long' if whole else 'float'} {name} = {expression};"
        return self._known[expression]

    def table(self, values: np.ndarray) -> str:
        key = values.astype(np.float32).tobytes()
        if key not in self._known:
            name = self._known[key] = self._name("w")
            self._tables[name] = (
                f"static const float {name}[{values.size}] = {braced(values.ravel())};"
            )
        return self._known[key]

    def loop(self, form: str, operands: Sequence[Sequence[Any]], *, whole: bool) -> list[str]:
        """`form` for each element. An operand that another loop gives is worked out in this one."""
        count, element = max(map(len, operands)), form.format(*map(self._element, operands))
        name = self._name("i" if whole else "f")
        self._elements[name] = f"({element})"
        self._statements[name] = (
            f"{'long' if whole else 'float'} {name}[{count}];\n"
            f"    for (int at = 0; at < {count}; at++) {name}[at] = {element};"
        )
        return [f"{name}[{at}]" for at in range(count)]

    def stored(self, array: str, values: Sequence[Any]) -> list[str]:
        """The statements that put the values in an array, on which they may depend."""
        if len(values) >= LOOPED and not re.search(
            rf"{array}\[(?!at\])", one := self._element(values)
        ):
            return [f"for (int at = 0; at < {len(values)}; at++) {array}[at] = {one};"]
        return [f"{array}[{at}] = {self.let(text(one))};" for at, one in enumerate(values)]

    def reduced(self, form: str, values: Sequence[Any]) -> str:
        element, name = self._element(values), self._name("f")
        self._statements[name] = (
            f"float {name} = 0.0f;\n    for (int at = 0; at < {len(values)}; at++) {{\n"
            f"        const float value = {element};\n"
            f"        {name} = at == 0 ? value : ({form.format(name, 'value')});\n    }}"
        )
        return name

    def dense(self, inputs: Sequence[Any], weights: str, columns: int) -> list[str]:
        array, first = self._array(inputs)
        name, start = self._name("f"), f"&{array}[{first}]" if first else array
        self._statements[name] = (
            f"float {name}[{columns}];\n"
            f"    dense({name}, {start}, {weights}, {len(inputs)}, {columns});"
        )
        return [f"{name}[{column}]" for column in range(columns)]

    def product(self, inputs: Sequence[Any], weights: np.ndarray) -> list[Any]:
        """A row times a constant matrix. Zeros cost nothing in a sparse one."""
        if np.count_nonzero(weights) > max(DENSE_WEIGHTS, weights.size / 2):
            return self.dense(inputs, self.table(weights), weights.shape[1])
        found: list[Any] = []
        for column in weights.T:
            terms = [
                text(value) if weight == 1 else f"{text(value)} * {text(float(weight))}"
                for value, weight in zip(inputs, column, strict=True)
                if weight != 0 and value != 0
            ]
            found.append(self.let(" + ".join(terms)) if terms else 0.0)
        return found

    def source(self, last_lines: Sequence[str]) -> tuple[str, str]:
        """The tables and helpers, and the statements, less all that those lines do not need."""
        needed = set(_NAMES.findall(" ".join(last_lines)))
        kept = list(last_lines)[::-1]
        for name, statement in reversed(self._statements.items()):
            if name in needed:
                needed.update(_NAMES.findall(statement))
                kept.append(statement)
        tables = "\n\n".join(table for name, table in self._tables.items() if name in needed)
        return tables, "\n".join(f"    {statement}" for statement in reversed(kept))

    def _element(self, values: Sequence[Any]) -> str:
        if len(set(values)) == 1:
            return operand(values[0])
        array, first = self._array(values)
        if first:
            return f"{array}[at + {first}]"
        return self._elements.get(array, f"{array}[at]")

    def _array(self, values: Sequence[Any]) -> tuple[str, int]:
        """The name of an array that holds the values in a row, and where they begin."""
        if not any(isinstance(one, str) for one in values):
            return self.table(np.array(values, np.float32)), 0
        if found := _ELEMENT.fullmatch(str(values[0])):
            name, first = found[1], int(found[2])
            if all(one == f"{name}[{at}]" for at, one in enumerate(values, first)):
                return name, first
        if (key := tuple(values)) not in self._known:
            name = self._known[key] = self._name("f")
            self._statements[name] = f"const float {name}[] = {braced(values, 4)};"
        return self._known[key], 0

    def _name(self, kind: str) -> str:
        return f"{kind}{len(self._statements) + len(self._tables)}"


def is_whole(value: Any) -> bool:
    if isinstance(value, str):
        return value == "step" or bool(re.fullmatch(r"i\d+(\[\d+\])?", value))
    return isinstance(value, bool | int | np.bool_ | np.integer)


def text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if is_whole(value):
        return str(int(value))
    single = np.clip(value, -_LARGEST, _LARGEST).astype(np.float32)
    # Too small to matter, and a compiler would warn that it is lost.
    return "0.0f" if abs(single) < 1e-37 else f"{single!s}f"


def operand(value: Any) -> str:
    return f"({word})" if (word := text(value))[0] == "-" else word


def braced(values: Any, indent: int = 0) -> str:
    words = [text(value if isinstance(value, str) else float(value)) for value in values]
    lines = [", ".join(words[at : at + 6]) for at in range(0, len(words), 6)]
    margin = "\n" + " " * indent
    return f"{{{margin}    " + f",{margin}    ".join(lines) + f"{margin}}}"
