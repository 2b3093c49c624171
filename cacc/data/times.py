"""A time column as seconds: numbers in any unit, frames, Unix and GPS time, clocks and dates."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from cacc.config.schema import ReadSettings
from cacc.data import keys
from cacc.data.cells import is_missing
from cacc.data.columns import choose_column, settled
from cacc.data.headers import TIME, is_counter, read_name
from cacc.data.table import SAMPLE_ROWS, Table
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

# With no unit given, only rows this far apart are taken for seconds.
_USUAL_STEP_S = (0.001, 2.0)
_UNIX_S = (6e8, 4.2e9)  # 1989 to 2103
_WEEK_S, _DAY_S, _HOUR_S = 604_800, 86_400, 3600
_GPS_WEEK = re.compile(r"^(\d{3,4}):(\d{3,6}(?:\.\d+)?)$")
# As in "Wed Feb 23 06:37:13 GMT+08:00 2022". A zone's bare name is the same in every row.
_YEAR_LAST = re.compile(
    r"(?:[A-Za-z]{3},? )?([A-Za-z]{3} +\d\d?) ([\d:.]+) (?:[A-Z]{0,5}([-+][\d:]+)? )?(\d{4})"
)
_MOMENT = re.compile(
    r"(?:(?P<date>.*?\d)[T ,_]+)??(?:(?P<h>\d+):)?(?P<m>\d{1,2}):(?P<s>\d\d?(?:[.,]\d+)?)"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|GMT)?\s*(?:(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d)?)?",
    re.IGNORECASE,
)


def clock_of(
    table: Table, settings: ReadSettings, absolute: bool = False
) -> tuple[np.ndarray, str, int | None]:
    """A table's times, what they were, and their column. With no such column, rows are frames."""
    try:
        column = choose_column(table, TIME, settings.time_column)
    except UserError as error:
        if settings.time_column is not None or (
            any(table.header) and not isinstance(error, NotARecording)
        ):
            raise
        if not (rate_hz := settings.frame_rate_hz):
            rows = " If its rows are evenly spaced in time, give their rate in data.frame_rate_hz."
            raise type(error)(str(error) + rows * any(table.header)) from None
        keys.use("frame_rate_hz")
        return np.arange(len(table.frame)) / rate_hz, f"rows at {rate_hz:g} Hz", None
    if table.header[column].strip("<> ") == "s" and not settings.time_unit:
        table.notes.append("s is read as seconds. If it is a distance, call it distance_m.")
    given = settings.time_unit, None, settings.frame_rate_hz
    return *seconds(table, column, *given, absolute), column


def seconds(
    table: Table,
    column: int,
    given_unit: str | None,
    layout_unit: str | None = None,
    frame_rate_hz: float | None = None,
    absolute: bool = False,
) -> tuple[np.ndarray, str]:
    """The column in seconds, and what it was. If `absolute`, other files share its origin."""
    cells = table.frame[column]
    if cells.dtype.kind in "mM":
        first_s = cells.min().value / 1e9 * absolute
        return first_s + (cells - cells.min()).dt.total_seconds().to_numpy(float), "date and time"
    sample = [str(cell).strip() for cell in cells.dropna()[:SAMPLE_ROWS]]
    if sum(bool(_GPS_WEEK.fullmatch(cell)) for cell in sample) > len(sample) / 2:
        week, second = cells.astype(str).str.strip().str.extract(_GPS_WEEK).to_numpy(float).T
        return (week - np.nanmin(week) * (not absolute)) * _WEEK_S + second, "GPS week and seconds"
    if sum(":" in cell for cell in sample) > len(sample) / 2:
        return _from_text(table, column, absolute), "date and time"
    values, name = table.numbers(column), table.header[column]
    finite = values[np.isfinite(values)]
    origin, reading = finite[0] if len(finite) and not absolute else 0, read_name(name, TIME)
    stated = reading.unit or layout_unit
    if not stated and (is_counter(name) or not reading.named) and not np.any(finite % 1):
        if frame_rate_hz:
            keys.use("frame_rate_hz")
            return (values - origin) / frame_rate_hz, f"frames at {frame_rate_hz:g} Hz"
        # Unnamed beside named columns, it is the index that pandas writes.
        is_count = is_counter(name) or (any(table.header) and not name)
        if is_count and (table.among_others or not given_unit):
            raise UserError(
                f"{table.source}: {table.name(column)} counts frames or rows, and not seconds. "
                "Set data.frame_rate_hz to how many there are in a second."
            )
    if not stated and (clock := _from_digits(values)) is not None:
        return clock, "hours, minutes and seconds as HHMMSS"
    unit = settled(table, "data.time_unit", given_unit, stated)
    unit = unit or _evident_unit(table, column, values, reading.unknown_unit)
    return _unwrapped((values - origin) * TIME.factors[unit], _WEEK_S), unit


def clock_reader() -> Callable[[str], float]:
    """For times of day that come one by one, with any date. Midnight may pass."""
    last_s, days = 0.0, 0

    def read(text: str) -> float:
        nonlocal last_s, days
        if not (moment := _MOMENT.fullmatch(text.strip())):
            raise ValueError(text)
        before, last_s = last_s, _time_of_day(moment)
        turn_s = _DAY_S if moment["h"] else _HOUR_S
        days += last_s < before - turn_s / 2
        return last_s + days * turn_s

    return read


def hhmmss(values: np.ndarray) -> np.ndarray:
    """Seconds from a clock that writes 12:00:45.5 as 120045.5."""
    return _unwrapped(values // 10_000 * _HOUR_S + values // 100 % 100 * 60 + values % 100, _DAY_S)


def _from_digits(values: np.ndarray) -> np.ndarray | None:
    """Such a clock is known by its leap at each minute. Within a minute, it reads as seconds."""
    finite = values[np.isfinite(values)]
    if len(finite) < 3 or not 0 <= finite.min() <= finite.max() < 240_000:
        return None
    if np.any(finite % 100 >= 60) or np.any(finite // 100 % 100 >= 60):
        return None
    steps, new_minute = np.diff(hhmmss(finite)), np.diff(finite // 100) != 0
    if not new_minute.any() or new_minute.mean() > 0.2:
        return None
    usual = np.median(steps[steps > 0]) if np.any(steps > 0) else 0
    return hhmmss(values) if 0 < np.median(steps[new_minute]) <= 3 * usual else None


def _unwrapped(times: np.ndarray, turn: float) -> np.ndarray:
    """A clock that falls back by nearly its whole range has passed the hour, midnight or a week."""
    steps = np.diff(times, prepend=times[:1])
    return times + turn * np.cumsum((steps < -0.99 * turn) & (steps >= -turn))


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


def _from_text(table: Table, column: int, absolute: bool) -> np.ndarray:
    texts = table.frame[column].fillna("").astype(str).tolist()
    moments = [_MOMENT.fullmatch(_YEAR_LAST.sub(r"\1 \4 \2\3", text.strip())) for text in texts]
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
        times = _with_dates(table, column, times, [moment["date"] for moment in found], absolute)
    elif found:
        times = _unwrapped(times, _DAY_S if any(moment["h"] for moment in found) else _HOUR_S)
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


def _with_dates(
    table: Table, column: int, times: np.ndarray, dates: list[str], absolute: bool
) -> np.ndarray:
    """01/02 is read both ways. They differ only past midnight, where one leaves no gap."""
    codes, distinct = pd.factorize(pd.Series(dates))
    readings = []
    for day_first in (False, True):
        days = pd.to_datetime(distinct, dayfirst=day_first, format="mixed", errors="coerce")
        if not days.hasnans:
            days_s = (days - days.min()).total_seconds() + days.min().timestamp() * absolute
            readings.append(times + days_s.to_numpy()[codes])
    if not readings:
        raise UserError(
            f"{table.source}: the dates of {table.name(column)}, such as {distinct[0][:40]!r}, "
            "cannot be read. Write them as 2024-12-31."
        )
    return min(readings, key=np.ptp)
