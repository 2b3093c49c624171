"""Speeds that a table holds and no vehicle drove: marks for "none", and a wrong scale."""

import re

import numpy as np

from cacc.data import axes
from cacc.data.headers import SPEED, read_name, squash
from cacc.data.table import Table
from cacc.support.errors import UserError

EARTH_RADIUS_M = 6_371_000.0
MARKS = (0, -1, 99, 99.9, 255, 327.67, 511, 655.35, 999)  # in the column's own unit
LEAP_MPS, LEAP_MPS2 = 5.0, 12.0  # no vehicle changes its speed by more than both
STRIDE_S = 2.0  # positions are compared this far apart, since many repeat between fixes
AGREEING = 1.3  # the most that speeds and positions may differ by, as a ratio

_LEADER_SEEN = re.compile(
    r"(has|is)lead(er)?|lead(er)?(valid|present|detected|status|exists|id)|preceding(id)?"
)
_LATITUDE = re.compile(r"(gps|gnss|pos)?lat(itude)?(deg|degrees)?")
_LONGITUDE = re.compile(r"(gps|gnss|pos)?(lon|long|lng|longitude)(deg|degrees)?")


def speeds(table: Table, column: int) -> np.ndarray:
    """The column, with NaN where another says that it holds nothing."""
    values, words = table.numbers(column), read_name(table.header[column], SPEED).qualifiers
    at = axes.across(table.header[column], table.header)
    if (
        at is not None
        and table.frame[at].dtype.kind in "fiu"
        and axes.is_in_world_axes(values, table.numbers(at))
    ):
        table.notes.append(axes.NOTE.format(table.name(column), table.name(at)))
        values = np.hypot(values, table.numbers(at))
    is_leaders = any(word.startswith(("lead", "preced")) for word in words)
    valid = squash(table.header[column].split("(")[0]) + "valid"
    for other, name in enumerate(map(squash, table.header)):
        if name == valid or (is_leaders and _LEADER_SEEN.fullmatch(name)):
            absent = table.flags(other) <= 0
            if name.endswith("id") and "valid" not in name:  # a vehicle may have the id 0
                absent &= values == 0
            if absent.any():
                table.notes.append(f"{absent.sum()} rows are holes, as {table.name(other)} says.")
                values = np.where(absent, np.nan, values)
    return values


def without_marks(time_s: np.ndarray, values: np.ndarray, factor: float) -> np.ndarray:
    """NaN for each run of a mark that is reached and left only by leaps."""
    marked = np.isin(values, MARKS)
    if not marked.any():
        return values
    change = np.abs(np.diff(values)) * factor
    leaps = (change > LEAP_MPS) & (change > LEAP_MPS2 * np.abs(np.diff(time_s)))
    changes = np.flatnonzero(change != 0)
    run = np.searchsorted(changes, np.arange(len(values)))
    edges = np.concatenate([[True], leaps[changes], [True]])
    # A hole beside a run is no evidence either way.
    unknown = np.concatenate([[True], np.isnan(change[changes]), [True]])
    false = (edges | unknown)[:-1] & (edges | unknown)[1:] & ~(unknown[:-1] & unknown[1:])
    return np.where(marked & false[run], np.nan, values)


def is_reversed(speed: np.ndarray) -> bool:
    """Whether it is a velocity along an axis, of a vehicle that drives the other way."""
    known = speed[~np.isnan(speed)]
    return bool(len(known) and known.max() <= 0.5 and -SPEED.largest < np.median(known) < -1.5)


def positions(table: Table) -> np.ndarray | None:
    """In metres [row, 2], where the table has them in a known unit."""
    numeric = [c for c, dtype in enumerate(table.frame.dtypes) if dtype.kind in "fiu"]

    def column(pattern: re.Pattern[str] | str) -> np.ndarray | None:
        found = [c for c in numeric if re.fullmatch(pattern, squash(table.header[c]))]
        return table.numbers(found[0]) if found else None

    north, east = column(_LATITUDE), column(_LONGITUDE)
    if north is not None and east is not None and not np.any(np.abs(north) > 90):
        return (
            np.radians([east * np.cos(np.radians(np.nanmedian(north))), north]).T * EARTH_RADIUS_M
        )
    x, y = (column(f"(pos|position|local)?{axis}(pos|position)?m") for axis in "xy")
    if x is None:
        x = column("(position|pos|odometer)m")
    return None if x is None else np.stack([x, 0 * x if y is None else y], 1)


def repeats_a_fix(speed: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each row. A vehicle that moves cannot be in one place twice."""
    stays, same = (np.diff(places, axis=0) == 0).all(1), np.diff(speed) == 0
    moving = speed[1:] > 1
    held = moving.any() and stays[moving].mean() > 0.3 and same[stays & moving].mean() > 0.95
    return np.concatenate([[False], stays & same & moving & held])[: len(speed)]


def ratios(time_s: np.ndarray, speed: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The speed by one vehicle's positions over that by its speeds, wherever it drives."""
    steps = np.diff(time_s)
    if not np.any(steps > 0):
        return np.zeros(0)
    stride = int(np.clip(STRIDE_S / np.median(steps[steps > 0]), 1, max(len(steps) // 4, 1)))
    said_m = np.diff(time_s[::stride]) * (speed[::stride][1:] + speed[::stride][:-1]) / 2
    moved_m = np.linalg.norm(np.diff(places[::stride], axis=0), axis=1)
    driving = (said_m > 0) & (moved_m > 0) & (speed[::stride][1:] > 2)
    return moved_m[driving] / said_m[driving]


def unlike_acceleration(
    speed: tuple[np.ndarray, np.ndarray], accel: tuple[np.ndarray, np.ndarray], name: str
) -> list[str]:
    """A warning, if the two rise and fall together, but not by the same amounts."""
    speed, accel = (
        (time_s[known], values[known])
        for time_s, values in (speed, accel)
        for known in [np.isfinite(time_s + values)]
    )
    if any(len(one) < 20 or (np.diff(one) < 0).any() for one, _ in (speed, accel)):
        return []
    start_s, stop_s = max(speed[0][0], accel[0][0]), min(speed[0][-1], accel[0][-1])
    if not 6 * STRIDE_S < stop_s - start_s < 1e6:
        return []
    edges_s = np.arange(start_s, stop_s, STRIDE_S)
    gained = np.append(0, np.cumsum(np.diff(accel[0]) * (accel[1][1:] + accel[1][:-1]) / 2))
    said, felt = (np.diff(np.interp(edges_s, *one)) for one in (speed, (accel[0], gained)))
    if not (said.std() > 0.1 and felt.std() > 0 and np.corrcoef(said, felt)[0, 1] > 0.9):
        return []
    if 1 / AGREEING < (ratio := said.std() / felt.std()) < AGREEING:
        return []
    return [
        f"The speed changes {ratio:.3g} times as fast as {name} says. "
        "Check data.speed_column, data.time_column and their units."
    ]


def refuse_wrong_scale(table: Table, found: np.ndarray, unit: str) -> None:
    if len(found) < 4:
        return
    low, ratio, high = np.percentile(found, [25, 50, 75])
    # Ratios that scatter come from positions that are not this vehicle's path.
    if 1 / AGREEING < ratio < AGREEING or high > AGREEING * low:
        return
    wanted = ratio * SPEED.factors[unit]
    fitting = [name for name, factor in SPEED.factors.items() if abs(wanted / factor - 1) < 0.04]
    remedy = (
        f"If the times are right, set data.speed_unit={fitting[0]} and read this file alone."
        if fitting
        else "Check data.time_column, data.time_unit and data.frame_rate_hz."
    )
    raise UserError(
        f"{table.source}: by its positions the vehicle drives {ratio:.3g} times as fast as by its "
        f"speeds in {unit}. {remedy}"
    )
