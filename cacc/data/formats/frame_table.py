"""Raw CAN frames in a table: a time, an id and the data. It is read a row at a time."""

import base64
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from cacc.config.schema import ReadSettings
from cacc.data.columns import given_column
from cacc.data.formats.can import Frame, signals_in
from cacc.data.formats.dbc import Database
from cacc.data.formats.frame_columns import Columns, Row, frame_columns
from cacc.data.headers import TIME, squash
from cacc.data.log import Log
from cacc.data.table import MAX_BAD_SHARE, Table
from cacc.data.times import clock_reader, seconds
from cacc.support.errors import UserError

TELLING_ROWS, SAMPLE_ROWS = 200, 20_000  # to tell frames from a table, and then their notation
LONGEST_LINE = 4096

_BETWEEN = re.compile(r"[\s,:;\[\]()'\"-]+")
_SAVVYCAN = "timestampidextended"  # how its header begins; it counts microseconds


def read_frame_file(path: Path, settings: ReadSettings, encoding: str) -> Log | None:
    """None if the file is anything else."""
    with path.open(encoding=encoding, errors="replace") as file:
        head = [line for _ in range(TELLING_ROWS) if (line := file.readline(LONGEST_LINE))]
        if any("\0" in line for line in head[:5]):
            return None
        for delimiter in "\t;|, ":
            if columns := frame_columns(list(_rows(head, delimiter))):
                return _read(_rows(chain(head, file), delimiter), columns, path, settings)
            if columns := frame_columns(list(_whole(_rows(head, delimiter)))):
                return _read(_whole(_rows(chain(head, file), delimiter)), columns, path, settings)
    return None


def read_frame_table(table: Table, settings: ReadSettings) -> Log | None:
    """The same for a sheet or a Parquet file."""

    def rows() -> Iterator[Row]:
        yield table.header
        for row in table.frame.itertuples(index=False):
            yield [_as_text(one) for one in row]

    columns = frame_columns(list(islice(rows(), TELLING_ROWS)))
    return _read(rows(), columns, Path(table.source), settings) if columns else None


def _whole(rows: Iterable[Row]) -> Iterator[Row]:
    """pandas saves the ids of a table with holes as 256.0."""
    return ([cell.removesuffix(".0") for cell in row] for row in rows)


def _as_text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.hex(" ")
    return "" if cell is None or str(cell) == "nan" else str(cell).removesuffix(".0")


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    for at, line in enumerate(lines):
        if delimiter == " ":  # in a header, "Time (ms)" is one name
            named = at < TELLING_ROWS and "time" in line.lower()
            yield re.split(r"(?i)\s+(?![\s(\[]|stamp)", line.strip()) if named else line.split()
        elif '"' in line:
            yield next(csv.reader([line.replace("\0", "")[:LONGEST_LINE]], delimiter=delimiter))
        else:
            yield line.rstrip("\n").split(delimiter)


def _read(rows: Iterator[Row], columns: Columns, path: Path, settings: ReadSettings) -> Log:
    database = Database(path, settings)
    rows = islice(rows, columns.first_row, None)
    first = list(islice(rows, SAMPLE_ROWS))
    sample = [row for row in first if len(row) > max(columns.id, columns.data.start)]
    time, clock = _clock(sample, columns, path, settings, database.notes)
    base, payload = (
        _id_base(sample, columns, path, database, settings),
        _payload(sample, columns, path),
    )
    counts: Counter[str] = Counter()

    def frames() -> Iterator[Frame]:
        ids: dict[str, tuple[int, bool]] = {}
        for row in chain(first, rows):
            try:
                if (cell := row[columns.id]) not in ids:
                    number = _number(cell, base) & 0x1FFFFFFF
                    ids[cell] = number, bool(database.messages(number, None))
                    if not ids[cell][1]:  # once, so that a message can list it
                        yield 0.0, "", number, False, b""
                number, is_known = ids[cell]
                counts["rows"] += 1
                if not is_known or (columns.skip and _has_no_data(row, columns)):
                    continue
                bus = "" if columns.bus is None else row[columns.bus].strip()
                extended: bool | None = cell.strip().endswith(("x", "X")) or None
                if columns.extended is not None:
                    extended = _is_true(row[columns.extended])
                yield clock(row[time]), bus, number, extended, payload(row)
            except (ValueError, IndexError):
                counts["unread"] += any(row)

    log = signals_in(frames(), path, "CAN frames in a table", database)
    if (unread := counts["unread"]) > max(MAX_BAD_SHARE * counts["rows"], 2):
        raise UserError(
            f"{path}: {unread} rows hold no whole CAN frame. If a spreadsheet has saved the file, "
            "use the logger's own."
        )
    log.notes += [f"Skipped {unread} rows that hold no whole CAN frame."] * bool(unread)
    return log


def _has_no_data(row: Row, columns: Columns) -> bool:
    return any(_is_true(row[at]) for at in columns.skip)


def _is_true(cell: str) -> bool:
    return cell.strip().lower() in ("1", "t", "true", "yes", "x")


def _number(cell: str, base: int) -> int:
    return int(cell.strip().rstrip("hHxX"), base)


def _stated_base(name: str, cells: Iterable[str]) -> int | None:
    if stated := re.search("(hex|dec)$", squash(name)):
        return 16 if stated[1] == "hex" else 10
    return 16 if any(re.fullmatch(r"(?i)0\w+|\d*[a-fh][\da-fhx]*", one) for one in cells) else None


def _id_base(
    sample: Sequence[Row], columns: Columns, path: Path, database: Database, settings: ReadSettings
) -> int:
    """Where the ids have only digits, the DBC and the user's keys show how they are meant."""
    cells = {row[columns.id].strip() for row in sample}
    cells = {one for one in cells if re.fullmatch(r"(?i)(0x)?[\da-f]+[hx]?", one)}
    if base := _stated_base(columns.header[columns.id], cells):
        return base
    named = {
        squash(str(one).rpartition(".")[2])
        for key, given in vars(settings).items()
        if key.endswith("_column")
        for one in (given if isinstance(given, list) else [given] * (given is not None))
    }

    def fit(base: int) -> tuple[int, int]:
        found = [database.messages(int(cell, base), None) for cell in cells]
        signals = {squash(s.name) for messages in found for m in messages for s in m.signals}
        return len(signals & named), sum(map(bool, found))

    as_decimal, as_hex = fit(10), fit(16)
    if as_decimal == as_hex > (0, 0) and max(map(int, cells)) > 9:
        raise UserError(
            f"{path} does not show whether its ids are in hex, and the DBC fits either way. "
            'Set data.speed_column, or end the name of their column in "(hex)" or "(dec)".'
        )
    return 16 if as_hex > as_decimal else 10


def _payload(sample: Sequence[Row], columns: Columns, path: Path) -> Callable[[Row], bytes]:
    def parts(row: Row) -> list[str]:
        return _BETWEEN.sub(" ", " ".join(row[columns.data])).split()

    each = [one for one in map(parts, sample) if one]
    parted = sum(len(one) > 1 for one in each) > len(each) / 2
    words = {word for one in each for word in one}
    base = _stated_base(columns.header[columns.data.start], words)
    if parted and not base:
        lengths = set(map(len, words))
        if not (base := 10 if 3 in lengths else 16 if lengths == {2} else None):
            raise UserError(
                f"{path} does not show whether its bytes are in hex. "
                'End the name of their first column in "(hex)" or "(dec)".'
            )
    cells = " ".join(cell for row in sample for cell in row[columns.data])
    is_plain = base == 16 and all(len(one) == 2 for one in set(cells.split()))
    is_base_64 = sum(one[0].endswith("=") for one in each) > len(each) / 2

    def read(row: Row) -> bytes:
        if parted and is_plain:  # ten times as quick
            data = bytes.fromhex(" ".join(row[columns.data]))
        elif parted:
            data = bytes([_number(one, base or 16) for one in parts(row)])
        elif is_base_64:
            data = base64.b64decode(row[columns.data.start], validate=True)
        else:
            data = bytes.fromhex(row[columns.data.start].strip().removeprefix("0x"))
        size = len(data) if columns.length is None else int(row[columns.length].strip("[] "))
        if size > len(data):
            raise ValueError
        return data if 8 < size < 16 and size < len(data) > 8 else data[:size]  # CAN FD's codes

    return read


def _clock(
    sample: Sequence[Row], columns: Columns, path: Path, settings: ReadSettings, notes: list[str]
) -> tuple[int, Callable[[str], float]]:
    """The unit shows in the rhythm of one id, and not in that of the whole bus."""
    usual, width = (
        Counter(row[columns.id] for row in sample).most_common(1)[0][0],
        len(columns.header),
    )
    own = [[*row, *[""] * width][:width] for row in sample if row[columns.id] == usual]
    table = Table(str(path), [], list(columns.header), pd.DataFrame(own), notes=notes)
    given = settings.time_column
    column = columns.time if given is None else given_column(table, "data.time_column", given)
    if column is None:
        raise UserError(f"{path} holds CAN frames, but shows no times. Set data.time_column.")
    whole = all(one.strip().isdecimal() for one in table.frame[column])
    is_savvycan = whole and squash("".join(columns.header)).startswith(_SAVVYCAN)
    unit = seconds(table, column, settings.time_unit, "us" if is_savvycan else None)[1]
    if unit == "date and time":
        return column, clock_reader()
    if unit not in TIME.factors:
        raise UserError(f"{path}: the times of frames must be numbers. Set data.time_unit.")
    factor = TIME.factors[unit]
    return column, lambda cell: float(cell.replace(",", ".")) * factor
