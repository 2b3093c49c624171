"""What one cell of a table holds, however a locale spells it."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_CLOCK = re.compile(r"\d:\d[\d:]")


def is_missing(text: str) -> bool:
    return text.strip().lower() in _MISSING


def is_value(text: str) -> bool:
    """Whether a cell holds a number or a time, as opposed to a name or nothing."""
    if _PLAIN.fullmatch(text) or any(math.isfinite(to_number(text, mark)) for mark in ".,"):
        return True
    return bool(_CLOCK.search(text)) and sum(map(str.isalpha, text)) <= 11


def to_number(text: str, decimal: str) -> float:
    """The number in a cell whose decimal mark is `decimal`, or NaN."""
    text = unicodedata.normalize("NFKC", text)  # full-width digits, and every kind of space
    text = _SPACED_THOUSANDS.sub("", text.strip().lstrip("'").replace("−", "-"))
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace("," if decimal == "." else ".", "")
    # The other mark, where it cannot be grouping thousands, is a decimal mark too.
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else math.nan


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells prove, if they prove just one. 1,234 proves nothing."""
    proven = set()
    for text in cells:
        readings = {mark: to_number(text, mark) for mark in ".,"}
        valid = [mark for mark, number in readings.items() if not math.isnan(number)]
        if len(valid) == 1:
            proven.add(valid[0])
        elif valid and readings["."] == readings[","]:
            proven.update(mark for mark in ".," if mark in text)
    return proven.pop() if len(proven) == 1 else None
