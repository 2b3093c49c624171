"""Whether a table holds raw CAN frames, and in which of its columns."""

import re
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from cacc.data.cells import is_value
from cacc.data.columns import likely
from cacc.data.headers import TIME, squash

Row = Sequence[str]

_BASE = "(hex|dec|h)?"
_OF = "(can|frame|message|msg|raw|arbitration|arb|hex)?"
_NAMES = {
    "id": rf"{_OF}(id|identifier|addr|address){_BASE}",
    "data": rf"{_OF}(data|payload|message|bytes|databytes|dat){_BASE}",
    "byte": rf"(d|b|db|byte|data|databyte)\d\d?{_BASE}",
    "length": rf"{_OF}(data)?(len|length|size|dlc)",
    "bus": "(can)?(bus|channel|ch|interface|network|src)(channel|id|no)?|can",
    "skip": "(is)?(rtr|remote|error|err?)(frame)?",
    "extended": "(is)?(ide|xtd|ext|extended)(id|frame)?",
}
_HEX = re.compile(r"(0x)?[0-9A-F]+[hx]?", re.IGNORECASE)
_BYTE = re.compile(r"(0x)?[0-9A-F]{1,2}|[12]\d\d", re.IGNORECASE)
_PAYLOAD = re.compile(r"(0x)?([0-9A-F]{2}){2,}|\W*(\w{1,4}[\s,:;-]+)+\w{1,4}\W*", re.IGNORECASE)
_BASE_64 = re.compile(r"[\w+/]{2,}=+")
_MOST_TITLES = 150  # Vehicle Spy lists every network that it could have


class Columns(NamedTuple):
    header: Row  # with no names where the file has none
    first_row: int
    time: int | None
    id: int
    data: slice  # one column, or one for each byte
    length: int | None = None
    bus: int | None = None
    skip: Sequence[int] = ()  # true for a frame with no data
    extended: int | None = None


def frame_columns(rows: Sequence[Row]) -> Columns | None:
    for at, row in enumerate(rows[:_MOST_TITLES]):
        if not re.search("(?i)id|addr", "".join(row)):
            continue
        first = next((n for n in range(at + 1, len(rows)) if rows[n][:2] != row[:2]), at + 1)
        if (found := _by_names(row, first)) and _holds_frames(found, rows[first:]):
            return found
    return _by_content(rows)


def _by_names(header: Row, first_row: int) -> Columns | None:
    names = [squash(name.removeprefix("field.")) for name in header]
    found = {
        role: [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]
        for role, pattern in _NAMES.items()
    }
    each = found["byte"] if found["byte"][3:] else []
    if not found["id"] or not (each or found["data"]):
        return None
    # Beside a column that is called data, one that is called message has the message's name.
    first = each[0] if each else max(found["data"], key=lambda at: names[at] != "message")
    # As the last column, data may run on through several cells.
    last = first + len(each) if each else None if first == len(names) - 1 else first + 1
    times = likely({at: name.lstrip("%") for at, name in enumerate(header)}, TIME)
    # In CAN FD, a length code is no length.
    lengths = sorted(found["length"], key=lambda at: names[at].endswith("dlc"))
    choices = times, lengths, found["bus"], found["extended"]
    time, length, bus, wide = (next(iter(one), None) for one in choices)
    data = slice(first, last)
    return Columns(header, first_row, time, found["id"][0], data, length, bus, found["skip"], wide)


def _holds_frames(columns: Columns, rows: Sequence[Row]) -> bool:
    def is_frame(row: Row) -> bool:
        cells = [one.strip() for one in row[columns.data] if one.strip()]
        if len(row) <= columns.id or not _HEX.fullmatch(row[columns.id].strip()) or not cells:
            return False
        if cells[1:]:
            return all(map(_BYTE.fullmatch, cells[:8]))
        short_number = cells[0].isdecimal() and len(cells[0]) < 8 and cells[0][0] != "0"
        return not short_number and bool(_PAYLOAD.fullmatch(cells[0]) or _BASE_64.match(cells[0]))

    return sum(map(is_frame, rows := [one for one in rows if one])) > len(rows) / 2


def _by_content(rows: Sequence[Row]) -> Columns | None:
    """With no header, the data shows by its hex digits, or by the length that stands before it."""
    rows = [[cell.strip() for cell in row] for row in rows if any(row)]
    if len(rows) < 5 or sum(map(is_value, rows[0])) < 2:
        return None
    rows = [row[:-1] if not row[-1] else row for row in rows[:-1]]  # the last may be cut short
    columns = list(zip(*rows, strict=False))
    data = length = None
    for at, cells in enumerate(columns):
        long = all(map(_HEX.fullmatch, cells)) and median(map(len, cells)) >= 12
        if long and any(one[0] == "0" or not one.isdecimal() for one in cells):
            data, sizes = (
                slice(at, at + 1),
                tuple(str(len(one.removeprefix("0x")) // 2) for one in cells),
            )
            length = next((other for other, one in enumerate(columns) if one == sizes), None)
            break
        rests = [row[at + 1 :] for row in rows]
        counted = cells == tuple(str(len(rest)) for rest in rests) and max(map(len, rests)) > 3
        if counted and all(_BYTE.fullmatch(one) for rest in rests for one in rest):
            data, length = slice(at + 1, None), at
            break
    if data is None:
        return None
    rest = [
        at
        for at in range(len(columns) if data.stop else data.start)
        if at not in (data.start, length)
    ]
    time = next((at for at in rest if _is_clock(columns[at])), None)
    whole = [at for at in rest if at != time and all(map(_HEX.fullmatch, columns[at]))]
    whole = [at for at in whole if len(set(columns[at])) < len(rows)]  # which leaves out a counter
    if not whole:
        return None
    number = max(whole, key=lambda at: median(int(one.rstrip("hHxX"), 16) for one in columns[at]))
    others = [at for at in rest if at not in (time, number) and len(set(columns[at])) <= 8]
    bus = next((at for at in others if re.fullmatch(r"(v?can)?\d", columns[at][0])), None)
    return Columns([""] * len(columns), 0, time, number, data, length, bus)


def _is_clock(cells: Sequence[str]) -> bool:
    if not all(map(is_value, cells)) or len(set(cells)) < 3:
        return False
    if not all(one.isdecimal() for one in cells):
        return True
    numbers = list(map(int, cells))
    return numbers == sorted(numbers) and numbers != list(range(numbers[0], numbers[-1] + 1))
