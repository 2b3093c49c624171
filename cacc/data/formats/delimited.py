"""Tables saved as text: CSV, TSV and columns parted by spaces."""

import csv
import io
import re
from itertools import islice

import pandas as pd

from cacc.data.cells import decimal_mark, is_missing, is_value
from cacc.data.table import SAMPLE_ROWS, Table, find_header
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

_SAMPLE_BYTES = 1_000_000
_SPACES = " "
_MAX_COLUMNS = 2000


def read_delimited(text: bytes, source: str) -> Table:
    """`text` is UTF-8."""
    if b"\n" not in text[:_SAMPLE_BYTES]:
        text = text.replace(b"\r", b"\n")
    text = text.removesuffix(b"\x1a")
    lines = list(islice(io.BytesIO(text[:_SAMPLE_BYTES]), SAMPLE_ROWS))
    decoded = [line.decode(errors="replace") for line in lines]
    delimiter = _delimiter(decoded, source)
    rows, ends = _split(decoded, delimiter, source)
    titles, header, first = find_header(rows, source)
    body = [row for row in rows[first:] if any(map(is_value, row))]
    width = max(map(len, [header, *rows[first:]]))
    if width > _MAX_COLUMNS:
        raise UserError(f"{source} has over {_MAX_COLUMNS} columns. Save just the time and speed.")
    _refuse_cut_short(text, body, delimiter, source)

    skipped = ends[first - 1] if first else 0
    decimal = decimal_mark(cell for row in body[:50] for cell in row)
    decimal = decimal or (
        "," if delimiter == ";" and b"." not in b"".join(lines[skipped:]) else "."
    )
    stream = io.BytesIO(text)
    stream.seek(sum(map(len, lines[:skipped])))
    try:
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == _SPACES else delimiter,
            header=None,
            names=range(width),
            decimal=decimal,
            # Asked for only where it is needed, since it halves the parser's speed.
            skipinitialspace=delimiter == _SPACES
            or f"{delimiter} ".encode() in text[:_SAMPLE_BYTES],
        )
    except ValueError as error:
        if line := re.search(r"in line (\d+), saw", str(error)):
            raise UserError(
                f"{source}, line {skipped + int(line[1])}: more cells than the rows above. "
                "Mend it; a decimal comma needs quotes or semicolons."
            ) from None
        raise UserError(f"{source} has a quote that is never closed. Mend it.") from None

    # Cells beyond the header mean that every name may stand over the wrong column.
    named = max((number for number, name in enumerate(header, 1) if name), default=0)
    beyond = frame.iloc[:, len(header) :]
    if named > 1 and delimiter != _SPACES and beyond.notna().any(axis=None):
        raise UserError(
            f"{source} has rows with more cells than its header. "
            "Name every column; a decimal comma needs quotes or semicolons."
        )
    if header and delimiter == _SPACES and len(header) != width:
        titles, header = [*titles, header], []  # names with spaces cannot be told apart
    return Table(source, titles, header + [""] * (width - len(header)), frame, decimal)


def _delimiter(lines: list[str], source: str) -> str:
    filled = [line for line in lines if line.strip(" \t\r\n,;")]
    tail = filled[len(filled) // 2 :][:40]

    def value_share(delimiter: str) -> float:
        rows = _split(tail, delimiter, source)[0]
        if sum(len(row) > 1 and any(map(is_value, row)) for row in rows) <= len(rows) / 2:
            return 0.0
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        return sum(map(is_value, cells)) / len(cells)

    # Commas and spaces also occur inside values, so they count only where nothing else fits.
    if found := next((one for one in "\t;|" if value_share(one)), None):
        return found
    comma, spaces = value_share(","), value_share(_SPACES)
    if comma or spaces:
        has_commas = all("," in line for line in filled[: len(filled) // 2][:2])
        return "," if comma >= spaces or (comma and has_commas and spaces < 1) else _SPACES
    raise NotARecording(f"{source} holds no table of times and speeds. Check the path.")


def _split(lines: list[str], delimiter: str, source: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines have been used up by the end of each."""
    if delimiter == _SPACES:
        lines = [line.strip().lstrip("#% ").replace("\t", " ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(row, reader.line_num) for row in reader]
    except csv.Error:
        raise NotARecording(
            f"{source} holds no table of times and speeds. Check the path."
        ) from None
    return [row for row, _ in numbered], [end for _, end in numbered]


def _refuse_cut_short(text: bytes, body: list[list[str]], delimiter: str, source: str) -> None:
    last_line = text[text.rfind(b"\n") + 1 :].decode(errors="replace")
    if last_line.strip() and len(body) > 1:
        last = _split([last_line], delimiter, source)[0][0]
        if len(last) < min(map(len, body[:-1])) and any(map(is_value, last)):
            raise UserError(f"{source} is cut short in its last row. Save or download it again.")
