"""A table that prints in a terminal and in the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    formats: Sequence[str]  # of the numbers in each column; "" marks a column of text

    def cells(self) -> list[list[str]]:
        return [
            [_cell(value, spec) for value, spec in zip(row, self.formats, strict=True)]
            for row in self.rows
        ]

    def text(self) -> str:
        lines = [self.header, *self.cells()]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = (
            "  ".join(
                cell.rjust(width) if spec else cell.ljust(width)
                for cell, width, spec in zip(line, widths, self.formats, strict=True)
            ).rstrip()
            for line in lines
        )
        return "\n".join([self.title, *aligned])


def _cell(value: Any, spec: str) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else format(value, spec)
