"""Reading users' text, and writing files so that a crash never leaves half of one."""

import codecs
import csv
import io
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cacc.support.errors import UserError
from cacc_export.writing import put_in_place

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """A whole file, refused if it is missing, empty or larger than `limit` bytes."""
    if not path.is_file():
        cause = "is not a regular file" if path.exists() else "does not exist"
        raise UserError(f"{path} {cause}. Check the path.")
    size = path.stat().st_size
    if size == 0:
        raise UserError(f"{path} is empty. Save or download it again.")
    if size > limit:
        raise UserError(
            f"{path} is {size / 1e6:,.1f} MB, past the limit of {limit / 1e6:,g} MB "
            "for a file of its kind. Check the path, or split the file."
        )
    return path.read_bytes()


def text_encoding(head: bytes) -> str:
    """For a file that is too large to decode at once: its mark's encoding, or else UTF-8."""
    return next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")


def as_utf8(raw: bytes, path: Path) -> bytes:
    """Text in any usual encoding, as UTF-8 with no byte-order mark."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2048]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding).encode() if encoding else raw.removeprefix(codecs.BOM_UTF8)
    except UnicodeDecodeError as error:
        fault = "is cut short" if error.end == len(raw) else f"is not {encoding} text"
        raise UserError(f"{path} {fault}. Save it again as UTF-8.") from None
    if sum(byte < 9 or 13 < byte < 26 for byte in text[:2048]) > 4:
        raise UserError(f"{path} is not a kind of file that can be read here. Check the path.")
    if not text.isascii():
        try:
            text.decode()
        except UnicodeDecodeError:
            # Digits and separators are the same in every Windows code page; only names differ.
            text = text.decode("cp1252", errors="replace").encode()
    return text


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        put_in_place(path, content.encode() if isinstance(content, str) else content)
    except OSError as error:
        mend = "Close what uses it" if isinstance(error, PermissionError) else "Free some space"
        raise UserError(
            f"Could not write {path}: {error.strerror}. Any earlier version is intact. "
            f"{mend} or choose another place."
        ) from None


def write_json(path: Path, value: Any) -> None:
    write_atomically(path, json.dumps(_finite(value), indent=2) + "\n")


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(one) for one in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write rows in which text stays text, even when a spreadsheet opens them."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    write_atomically(path, buffer.getvalue())


def _inert(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell
