"""Tables saved as Excel workbooks."""

import datetime
import io
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from cacc.data.cells import decimal_mark
from cacc.data.formats.libraries import reading
from cacc.data.table import SAMPLE_ROWS, Table, find_header
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

MAX_WORKBOOK_BYTES = 200_000_000  # unpacked
MAX_WORKBOOK_CELLS = 10_000_000


def read_workbook(raw: bytes, path: Path) -> list[Table]:
    """Every visible sheet that holds a table."""
    tables = []
    sheets = _sheets(raw, path)
    for title, rows in sheets.items():
        source = f"{path}, sheet {title}" if len(sheets) > 1 else str(path)
        sample = [["" if cell is None else str(cell) for cell in row] for row in rows[:SAMPLE_ROWS]]
        try:
            titles, header, first = find_header(sample, source)
        except NotARecording:
            continue
        frame = pd.DataFrame(rows[first:]).infer_objects()
        frame = frame.reindex(columns=range(max(frame.shape[1], len(header))))
        texts = (cell for row in rows[first:SAMPLE_ROWS] for cell in row if isinstance(cell, str))
        header += [""] * (frame.shape[1] - len(header))
        tables.append(Table(source, titles, header, frame, decimal_mark(texts) or "."))
    if not tables:
        raise NotARecording(
            f"{path} holds no table of times and speeds. If they are formulas, open and save it."
        )
    return tables


def _sheets(raw: bytes, path: Path) -> dict[str, list[list[Any]]]:
    import openpyxl

    too_large = UserError(
        f"{path} unpacks to over {MAX_WORKBOOK_BYTES // 10**6} MB or {MAX_WORKBOOK_CELLS:,} cells. "
        "Save it as CSV or Parquet."
    )
    sheets: dict[str, list[list[Any]]] = {}
    cells = 0
    with reading(path, "an xlsx workbook"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise too_large
        for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True):
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some writers declare a wrong size
            rows = sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                if (cells := cells + len(row) + 1) > MAX_WORKBOOK_CELLS:
                    raise too_large
                if any(cell is not None for cell in row):
                    rows.append([_plain(cell) for cell in row])
    return sheets


def _plain(cell: Any) -> Any:
    """Times as text, which is how the other formats bring them."""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cell.isoformat() if isinstance(cell, datetime.datetime | datetime.time) else cell
