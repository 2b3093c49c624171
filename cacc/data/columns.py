"""Choose a table's columns and units. Where the file does not settle one, ask for it by its key."""

from cacc.data.headers import SPEED, Quantity, is_event, read_name, squash
from cacc.data.table import Table
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError


def choose_column(table: Table, quantity: Quantity, given: int | str | None) -> int:
    key = f"data.{quantity.noun}_column"
    if given is not None:
        return given_column(table, key, given)
    readings = {
        column: read_name(name, quantity)
        for column, name in enumerate(table.header)
        if table.frame[column].notna().any()
    }
    named = [column for column, reading in readings.items() if reading.named]
    preferences = (
        [column for column in named if squash(table.header[column]) in ("time", "zeit")],
        [column for column in named if not readings[column].qualifiers],
        [column for column in named if "lead" in "".join(readings[column].qualifiers)],
        named,
        [column for column, reading in readings.items() if reading.unit],
    )
    found = next((columns for columns in preferences if columns), [])
    if len(found) == 1:
        return found[0]
    if found:
        names = ", ".join(table.name(column) for column in found[:8])
        raise UserError(f"{table.source}: {names} could each be the {quantity.noun}. Set {key}.")
    if empty := [name for name in table.header if read_name(name, quantity).named]:
        raise UserError(f"{table.source}: {empty[0]} is empty. Fill it, or set {key} to another.")
    if not any(table.header):
        raise UserError(
            f"{table.source} has no header. Set data.time_column and data.speed_column "
            "to positions from 0, and data.speed_unit."
        )
    raise NotARecording(
        f"{table.source} has no {quantity.noun} among {_listed(table)}. "
        f"Set {key} to a name, or a position from 0."
    )


def given_column(table: Table, key: str, given: int | str) -> int:
    if isinstance(given, int):
        matches = [given] if 0 <= given < len(table.header) else []
    else:
        columns = list(enumerate(table.header))
        matches = (
            [column for column, name in columns if name == given]
            or [column for column, name in columns if squash(name) == squash(given)]
            or [
                c
                for c, name in columns
                if squash(name.split("(")[0].split("[")[0]) == squash(given)
            ]
        )
    if len(matches) != 1:
        raise UserError(
            f"{table.source}: {key}={given} names {'several' if matches else 'none'} of "
            f"{_listed(table)}. Give one name, or a position from 0."
        )
    return matches[0]


def event_columns(table: Table, given: int | str | None) -> list[int]:
    if given is not None:
        return [given_column(table, "data.event_column", given)]
    named = [column for column, name in enumerate(table.header) if is_event(name)]
    # A column with a new value in most rows counts rows, not events.
    return [one for one in named if 0 < table.frame[one].nunique() <= len(table.frame) / 2]


def speed_unit(table: Table, column: int, given: str | None, layout_unit: str | None = None) -> str:
    stated = read_name(table.header[column], SPEED).unit or layout_unit
    if given and stated and given != stated:
        table.notes.append(f"data.speed_unit={given} overrides the file's own {stated}.")
    if unit := given or stated:
        return unit
    raise UserError(
        f"{table.source} does not give a known unit for {table.name(column)}. "
        f"Set data.speed_unit to one of {', '.join(SPEED.factors)}."
    )


def _listed(table: Table) -> str:
    names = [table.name(column)[:30] for column in range(len(table.header))]
    return "its columns (" + ", ".join(names[:10]) + (", …)" if names[10:] else ")")
