"""Choose a table's columns and units. Where the file does not settle one, ask for it by its key."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from cacc.data import axes, keys
from cacc.data.cells import is_missing
from cacc.data.headers import (
    SPEED,
    TIME,
    Quantity,
    has_only_a_unit_of,
    is_counter,
    is_event,
    read_name,
    squash,
)
from cacc.data.table import Table
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

MOST_JUDGED = 12

_NUMBERED = re.compile(r"(car|veh|vehicle|truck)?\d+")


def likely(names: Mapping[int, str], quantity: Quantity) -> list[int]:
    """The columns whose names fit the quantity best."""
    readings = {column: read_name(name, quantity) for column, name in names.items()}
    named = [column for column, reading in readings.items() if reading.named]
    by_unit = [
        c
        for c, name in names.items()
        if quantity in (SPEED, TIME) and has_only_a_unit_of(name, quantity)
    ]
    # A name such as pump_speed, with no unit, is no better evidence than a unit with no name.
    unsure = by_unit if quantity is SPEED and not any(readings[c].unit for c in named) else []
    preferences = (
        [column for column in named if squash(names[column]) in ("time", "zeit")],
        [column for column in named if not readings[column].qualifiers],
        [column for column in named if readings[column].qualifiers in (("x",), ("accel",))],
        [column for column in named if "lead" in "".join(readings[column].qualifiers)],
        named and [*unsure, *named],
        by_unit,
        [
            column
            for column, name in names.items()
            if quantity is TIME and "frame" in name.lower() and is_counter(name)
        ],
    )
    return next((columns for columns in preferences if columns), [])


def likely_speeds(names: Mapping[int, str], values: Callable[[int], np.ndarray]) -> list[int]:
    """A clock, a counter or a column of zeros is passed over, unless it is plainly the speed."""
    found = likely(names, SPEED)
    if len(found) in (2, 3) and axes.are_parts([names[one] for one in found]):
        return found[:1]
    readings = [read_name(names[one], SPEED) for one in found]
    if len(found) == 1 and readings[0].named and not readings[0].qualifiers:
        return found
    # Each must be decoded to be judged, and more than these cannot be listed.
    if false := [one for one in found[:MOST_JUDGED] if _is_no_speed(values(one))]:
        return likely_speeds({c: name for c, name in names.items() if c not in false}, values)
    return found


def _is_no_speed(values: np.ndarray) -> bool:
    if not len(known := values[np.isfinite(values)]):
        return False
    steps = np.diff(known)
    counts = len(steps) > 20 and np.mean(steps == 1) > 0.7
    is_clock = len(steps) > 20 and steps.min() >= 0 and known[-1] > 1000
    return bool(not known.any() or counts or is_clock)


def candidates(table: Table, quantity: Quantity) -> list[int]:
    filled = {c: name for c, name in enumerate(table.header) if _is_filled(table, c)}
    if quantity is not SPEED:
        return likely(filled, quantity)
    if table.standard_speed is not None:
        return [table.standard_speed]
    return likely_speeds(filled, lambda c: pd.to_numeric(table.frame[c], "coerce").to_numpy(float))


def choose_column(table: Table, quantity: Quantity, given: int | str | None) -> int:
    key = f"data.{quantity.noun}_column"
    if given is not None and (matching(table.header, given) or not table.among_others):
        return given_column(table, key, given)
    found = candidates(table, quantity)
    if quantity is TIME and found[1:] and _one_clock(table, found):
        return max(found, key=lambda one: bool(read_name(table.header[one], TIME).unit))
    if len(found) == 1:
        return found[0]
    if found:
        names = ", ".join(_called(table, column) for column in found[:8])
        raise UserError(f"{table.source}: {names} could each be the {quantity.noun}. Set {key}.")
    for column, name in enumerate(table.header):
        if read_name(name, quantity).named:
            moves = pd.to_numeric(table.frame[column], "coerce").any()
            fault = "only counts" if moves else "is always 0"
            fault = fault if _is_filled(table, column) else "is empty"
            raise UserError(f"{table.source}: {name} {fault}. Fill it, or set {key} to another.")
    if not any(table.header):
        events = ", and no cell array of events" * table.layout.startswith("MATLAB")
        raise UserError(
            f"{table.source} has no header{events}. Set data.time_column and data.speed_column "
            "to positions from 0, and data.speed_unit."
        )
    raise NotARecording(
        f"{table.source} has no {quantity.noun} among {_listed(table)}. "
        f"Set {key} to a name, or a position from 0."
    )


def speed_columns(table: Table, given: int | str | list[str] | None) -> list[int]:
    """One for each vehicle."""
    if isinstance(given, list) and given:
        return list(dict.fromkeys(choose_column(table, SPEED, one) for one in given))
    if given in (None, []):
        given, found = None, candidates(table, SPEED)
        words = ["".join(read_name(table.header[one], SPEED).qualifiers) for one in found]
        if found[1:] and all(map(_NUMBERED.fullmatch, words)):
            return found
    return [choose_column(table, SPEED, given)]  # type: ignore[arg-type]


def matching(names: Sequence[str], given: int | str) -> list[int]:
    """The columns that a user's name or position could mean."""
    if isinstance(given, int) or (given.isdecimal() and given not in names):
        return [int(given)] if 0 <= int(given) < len(names) else []
    bare = [name.split("(")[0].split("[")[0].strip() for name in names]
    tests = (
        [name == given for name in names],
        [name == given for name in bare],
        [squash(name) == squash(given) for name in names],
        [squash(name) == squash(given) for name in bare],
    )
    return next(([c for c, fits in enumerate(test) if fits] for test in tests if any(test)), [])


def given_column(table: Table, key: str, given: int | str) -> int:
    keys.use(key)
    matches = matching(table.header, given)
    if len(matches) == 1 or (matches and key == "data.time_column" and _one_clock(table, matches)):
        return matches[0]
    if matches:
        names = ", ".join(_called(table, column) for column in matches[:8])
        raise UserError(
            f"{table.source}: {key}={given} names several of its columns: {names}. Give a position."
        )
    raise UserError(
        f"{table.source}: {key}={given} names none of {_listed(table)}. "
        "Give one name, or a position from 0."
    )


def event_columns(table: Table, given: int | str | None) -> list[int]:
    if given is not None and (matching(table.header, given) or not table.among_others):
        return [given_column(table, "data.event_column", given)]
    named = [column for column, name in enumerate(table.header) if is_event(name)]
    # A column with a new value in most rows counts rows, not events.
    return [one for one in named if 0 < table.frame[one].nunique() <= len(table.frame) / 2]


def speed_unit(table: Table, column: int, given: str | None, layout_unit: str | None = None) -> str:
    name = table.header[column]  # which may have words such as ENGINE, once it has been chosen
    last = name[max(name.rfind("("), 0) :]
    stated = read_name(name, SPEED).unit or read_name(last, SPEED).unit or layout_unit
    if unit := settled(table, "data.speed_unit", given, stated):
        return unit
    raise UserError(
        f"{table.source} does not give a known unit for {table.name(column)}. "
        f"Set data.speed_unit to one of {', '.join(SPEED.factors)}."
    )


def settled(table: Table, key: str, given: str | None, stated: str | None) -> str | None:
    """A key corrects a file that is read alone. Among others, it may be meant for another."""
    keys.use(key)
    if given and stated and given != stated:
        if table.among_others:
            table.notes.append(f"Kept the file's own {stated}, and not {key}={given}.")
            return stated
        table.notes.append(f"{key}={given} overrides the file's own {stated}.")
    return given or stated


def _is_filled(table: Table, column: int) -> bool:
    cells = table.frame[column]
    if cells.dtype.kind in "fiubmM":
        return bool(cells.notna().any())
    return any(not is_missing(str(cell)) for cell in cells.dropna())


def _one_clock(table: Table, columns: list[int]) -> bool:
    """Whether columns differ only in where they start, and state no different units."""
    cells = table.frame[columns]
    units = {read_name(table.header[one], TIME).unit for one in columns} - {None}
    if len(units) > 1 or any(one.kind not in "fiu" for one in cells.dtypes):
        return False
    steps = cells.diff().dropna().to_numpy(float)
    return bool(np.isclose(steps, steps[:, :1], rtol=0.01, atol=0.002).all(1).mean() > 0.99)


def _called(table: Table, column: int) -> str:
    shared = table.header.count(table.header[column]) > 1
    return table.name(column) + f" (position {column})" * shared


def _listed(table: Table) -> str:
    names = [table.name(column)[:30] for column in range(len(table.header))]
    return "its columns (" + ", ".join(names[:10]) + (", …)" if names[10:] else ")")
