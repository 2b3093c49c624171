"""A table of any format, with its header found and its columns ready to be read as numbers."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cacc.data.cells import decimal_mark, is_missing, is_value, to_number
from cacc.data.codes import means_on
from cacc.data.headers import TIME, is_unit, read_name
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

SAMPLE_ROWS = 300  # in which the header is looked for
MAX_BAD_SHARE = 0.1  # of a column's cells; past it, the column was misunderstood

_HEADER_ROWS = 4  # names, and below them such as descriptions, units and sources
_RUN_OF_DATA = 5  # rows, more than a title's figures ever fill


@dataclass
class Table:
    source: str  # the file, and any sheet, for messages
    titles: list[list[str]]  # the other rows above the data
    header: list[str]  # "" for a column with no name
    frame: pd.DataFrame  # its columns are numbered from 0
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    layout: str = "table"
    among_others: bool = False  # the keys then settle only what it leaves open
    standard_speed: int | None = None  # where the format has a column for the vehicle's own

    @classmethod
    def of(cls, source: str, columns: Mapping[str, Any], layout: str) -> "Table":
        frame = pd.DataFrame(dict(enumerate(columns.values())))
        return cls(source, [], list(columns), frame, layout=layout)

    def name(self, column: int) -> str:
        return " ".join(self.header[column].split()) or f"column {column}"

    def numbers(self, column: int) -> np.ndarray:
        """A column as floats, with NaN where a cell holds none."""
        cells = self.frame[column]
        if cells.dtype.kind in "fiub":
            return cells.to_numpy(float, na_value=np.nan)
        codes, distinct = pd.factorize(cells)
        values = distinct.tolist()
        texts = [value for value in values if isinstance(value, str)]
        decimal = decimal_mark(texts[:SAMPLE_ROWS]) or self.decimal
        numbers = np.array([*(_as_float(value, decimal) for value in values), math.nan])
        unread = [
            i for i in np.flatnonzero(np.isnan(numbers[:-1])) if not is_missing(str(values[i]))
        ]
        if unread:
            self.report_unread(
                column, int(np.isin(codes, unread).sum()), values[unread[0]], "number"
            )
        return numbers[codes]

    def flags(self, column: int) -> np.ndarray:
        """The same for a column that may say true and false in words."""
        cells = self.frame[column]
        if cells.dtype.kind in "fiub":
            return self.numbers(column)
        codes, distinct = pd.factorize(cells)
        texts = [str(one).strip() for one in distinct.tolist()]
        words = [one for one in texts if not (is_missing(one) or is_value(one))]
        # Many numbers and a few words are a quantity, with names for its holes.
        if len(texts) > len(words) + 3 or all(means_on(one) is None for one in words):
            return self.numbers(column)
        states = [
            to_number(one, self.decimal) if one not in words else means_on(one) or 0
            for one in texts
        ]
        return np.array([*states, math.nan], float)[codes]

    def report_unread(self, column: int, count: int, example: object, kind: str) -> None:
        problem = (
            f"{count} cells of {self.name(column)} hold no {kind}, such as {str(example)[:40]!r}"
        )
        if count > max(MAX_BAD_SHARE * len(self.frame), 2):
            raise UserError(
                f"{self.source}: {problem}. Mend them, or choose other columns with "
                "data.time_column and data.speed_column."
            )
        self.notes.append(f"{problem}; they count as holes.")

    def labels(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A column as codes and their names. A blank cell continues the label above it."""
        codes, distinct = pd.factorize(self.frame[column])
        names = [_as_label(value) for value in distinct.tolist()]
        merged, merged_names = pd.factorize(pd.Series([name or None for name in (*names, "")]))
        filled = pd.Series(merged[codes]).replace(-1, np.nan).ffill().fillna(len(merged_names))
        return filled.to_numpy(int), [*merged_names, "unnamed"]


def find_header(
    rows: Sequence[Sequence[str]], source: str
) -> tuple[list[list[str]], list[str], int]:
    """From a table's first rows: its titles, its header, and the number of its first data row."""
    filled = [(number, row) for number, row in enumerate(rows) if any(map(str.strip, row))]
    tail = [row for _, row in filled[len(filled) // 2 :]]
    counts = Counter(column for row in tail for column, cell in enumerate(row) if is_value(cell))
    numeric = {column for column, count in counts.items() if count > len(tail) / 4}
    if not numeric:
        raise NotARecording(f"{source} holds no table of times and speeds. Check the path.")

    def tally(row: Sequence[str]) -> tuple[int, int]:
        cells = [
            cell for column, cell in enumerate(row) if column in numeric and not is_missing(cell)
        ]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    tallies = [tally(row) for _, row in filled]
    is_data = [values > words for values, words in tallies]
    runs = (at for at in range(len(filled)) if all(is_data[at : at + _RUN_OF_DATA]))
    first = next(runs, len(filled) // 2)
    worded = [at for at in range(first) if tallies[at][0] == 0 < tallies[at][1]]
    if not worded:
        return [], [], filled[first][0] if filled[first:] else 0
    # A remark between the header and the data names fewer columns than the header does.
    most = max(tallies[at][1] for at in worded[-3:])
    at = last = max(
        at for at in worded if tallies[at][1] >= min(most, 2) or _is_units(filled[at][1])
    )
    rows_above = [one for one in worded[-_HEADER_ROWS:] if tallies[one][1] >= min(len(numeric), 2)]
    units = next((one for one in worded[::-1][:_HEADER_ROWS] if _is_units(filled[one][1])), None)
    timed = [one for one in rows_above if one != units and _names_a_time(filled[one][1])]
    if units is not None and (names := [one for one in timed or rows_above if one < units]):
        at, last = names[0] if timed and names[0] == units - 2 else names[-1], max(last, units)
        header = [cell.strip() for cell in filled[at][1]]
        below = [cell.strip(" ()[]") for cell in (*filled[units][1], *[""] * len(header))]
        header = [
            f"{name} ({unit})" if unit else name for name, unit in zip(header, below, strict=False)
        ]
    else:
        full = [one for one in timed if tallies[one][1] == len(numeric)]
        at = full[-1] if full and at not in timed else at
        header = [cell.strip() for cell in filled[at][1]]
    titles = [list(row) for _, row in filled[:at] + filled[last + 1 : worded[-1] + 1]]
    return titles, header, filled[worded[-1]][0] + 1


def _is_units(row: Sequence[str]) -> bool:
    """Whether a row gives the units of the names above it."""
    cells = [cell for cell in row if cell.strip()]
    count = sum(map(is_unit, cells))
    return count > 1 or (count == 1 and not any("time" in cell.lower() for cell in cells))


def _names_a_time(row: Sequence[str]) -> bool:
    return any(read_name(cell, TIME).named for cell in row)


def _as_float(value: object, decimal: str) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return to_number(str(value), decimal)


def _as_label(value: object) -> str:
    is_whole = isinstance(value, float) and value.is_integer()
    return str(value).removesuffix(".0") if is_whole else str(value).strip()
