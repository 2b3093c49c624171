"""A released builder of straight-line C. Export no longer uses it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cacc_export.c.graph import DENSE_WEIGHTS
from cacc_export.c.literals import braced, text

__all__ = ["DENSE_WEIGHTS", "HELPERS", "Program", "braced", "is_whole", "text"]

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
    "softplus": "static float softplus(float x) "
    "{ return (x > 0.0f ? x : 0.0f) + log1pf(expf(-fabsf(x))); }",
    "sigmoid": "static float sigmoid(float x) { return 1.0f / (1.0f + expf(-x)); }",
}

_NAMES = re.compile(r"\b(?:[fiw]\d+|dense|sigmoid|softplus)\b")


class Program:
    def __init__(self) -> None:
        self._statements: dict[str, str] = {}  # by the name that each defines
        self._tables: dict[str, str] = dict(HELPERS)
        self._known: dict[Any, str] = {}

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

    def dense(self, inputs: Sequence[Any], weights: str, columns: int) -> list[str]:
        name = self._name("f")
        self._statements[name] = (
            f"float {name}[{columns}];\n    {{\n"
            f"        const float in[] = {braced(inputs, 8)};\n"
            f"        dense({name}, in, {weights}, {len(inputs)}, {columns});\n    }}"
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

    def _name(self, kind: str) -> str:
        return f"{kind}{len(self._statements) + len(self._tables)}"


def is_whole(value: Any) -> bool:
    if isinstance(value, str):
        return value == "step" or bool(re.fullmatch(r"i\d+", value))
    return isinstance(value, bool | int | np.bool_ | np.integer)
