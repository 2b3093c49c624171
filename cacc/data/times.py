"""A time column as seconds: numbers in any unit, Unix time, times of day, and dates with times."""

import re

import numpy as np
import pandas as pd

from cacc.data.cells import is_missing
from cacc.data.headers import TIME, read_name
from cacc.data.table import SAMPLE_ROWS, Table
from cacc.support.errors import UserError

# With no unit given, only rows this far apart are taken for seconds.
_USUAL_STEP_S = (0.001, 2.0)
_UNIX_S = (6e8, 4.2e9)  # 1989 to 2103
_DAY_S, _HOUR_S = 86_400, 3600
_MOMENT = re.compile(
    r"(?:(?P<date>.*?\d)[T ,_]+)??(?:(?P<h>\d+):)?(?P<m>\d{1,2}):(?P<s>\d\d(?:[.,]\d+)?)"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|GMT)?\s*(?:(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d)?)?",
    re.IGNORECASE,
)


def seconds(
    table: Table, column: int, given_unit: str | None, layout_unit: str | None = None
) -> tuple[np.ndarray, str]:
    """The column in seconds from any origin, and what it was."""
    cells = table.frame[column]
    if cells.dtype.kind in "mM":
        return (cells - cells.min()).dt.total_seconds().to_numpy(float), "date and time"
    sample = cells.dropna()[:SAMPLE_ROWS]
    if sum(":" in str(cell) for cell in sample) > len(sample) / 2:
        return _from_text(table, column), "date and time"
    values = table.numbers(column)
    reading = read_name(table.header[column], TIME)
    stated = reading.unit or layout_unit
    if given_unit and stated and given_unit != stated:
        table.notes.append(f"data.time_unit={given_unit} overrides the file's own {stated}.")
    unit = given_unit or stated or _evident_unit(table, column, values, reading.unknown_unit)
    finite = values[np.isfinite(values)]
    return (values - (finite[0] if len(finite) else 0)) * TIME.factors[unit], unit


def _evident_unit(table: Table, column: int, values: np.ndarray, has_other_unit: bool) -> str:
    finite = values[np.isfinite(values)]
    steps = np.diff(np.unique(finite))
    if not len(steps):
        return "s"  # nothing to measure, which cleaning will refuse
    middle, step = np.median(finite), float(np.median(steps))
    unix = [
        unit
        for unit, factor in TIME.factors.items()
        if factor <= 1 and _UNIX_S[0] < middle * factor < _UNIX_S[1]
    ]
    unit = unix[0] if unix else "s"
    is_usual = _USUAL_STEP_S[0] * 0.99 <= step * TIME.factors[unit] <= _USUAL_STEP_S[1]
    if not is_usual or (has_other_unit and not unix):
        raise UserError(
            f"{table.source} does not give a known unit for {table.name(column)}, whose rows are "
            f"{step:g} apart. Set data.time_unit to one of {', '.join(TIME.factors)}."
        )
    kind = f"Unix time in {unit}" if unix else "seconds"
    table.notes.append(
        f"{table.name(column)} has no unit. Read as {kind}; data.time_unit overrides."
    )
    return unit


def _from_text(table: Table, column: int) -> np.ndarray:
    texts = table.frame[column].fillna("").astype(str).tolist()
    moments = [_MOMENT.fullmatch(text.strip()) for text in texts]
    unread = [
        text for text, one in zip(texts, moments, strict=True) if not (one or is_missing(text))
    ]
    if unread:
        table.report_unread(column, len(unread), unread[0], "time")
    found = [moment for moment in moments if moment]
    if any(moment["date"] and not moment["h"] for moment in found):
        raise UserError(f"{table.source}: {table.name(column)} has no seconds. Save it with them.")
    times = np.array([_time_of_day(moment) for moment in found])
    if found and all(moment["date"] for moment in found):
        times = _with_dates(table, column, times, [moment["date"] for moment in found])
    elif found:
        # A clock that falls back by nearly its whole range has passed midnight or the hour.
        turn = _DAY_S if any(moment["h"] for moment in found) else _HOUR_S
        times[1:] += turn * np.cumsum(np.diff(times) < -0.99 * turn)
    result = np.full(len(texts), np.nan)
    result[[moment is not None for moment in moments]] = times
    return result


def _time_of_day(moment: re.Match[str]) -> float:
    hours = int(moment["h"] or 0)
    if moment["half"]:
        hours = hours % 12 + 12 * (moment["half"].upper() == "PM")
    minutes = int(moment["m"])
    if zone := moment["zone"]:
        minutes -= int(zone) * 60 + int(zone[0] + (moment["zone_m"] or "0"))
    return hours * _HOUR_S + minutes * 60 + float(moment["s"].replace(",", "."))


def _with_dates(table: Table, column: int, times: np.ndarray, dates: list[str]) -> np.ndarray:
    """01/02 is read both ways. They differ only past midnight, where one leaves no gap."""
    codes, distinct = pd.factorize(pd.Series(dates))
    readings = []
    for day_first in (False, True):
        days = pd.to_datetime(distinct, dayfirst=day_first, format="mixed", errors="coerce")
        if not days.hasnans:
            readings.append(times + (days - days.min()).total_seconds().to_numpy()[codes])
    if not readings:
        raise UserError(
            f"{table.source}: the dates of {table.name(column)}, such as {distinct[0][:40]!r}, "
            "cannot be read. Write them as 2024-12-31."
        )
    return min(readings, key=np.ptp)
