"""Recognise a table's layout from its content, and take each vehicle's samples out of it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cacc.config.schema import ReadSettings
from cacc.data import by_distance, plausible
from cacc.data.clean import Found, Samples
from cacc.data.columns import candidates, choose_column, event_columns, speed_columns, speed_unit
from cacc.data.headers import ACCEL, SPEED, TIME, read_name, squash
from cacc.data.log import Log, from_table
from cacc.data.table import Table
from cacc.data.times import clock_of, seconds
from cacc.support.errors import UserError

NGSIM, OPENACC = "NGSIM trajectories", "OpenACC platoon"
NGSIM_FRAME_S = 0.1

# The first columns of the original files, which have 18 on freeways and 24 on streets.
_NGSIM_COLUMNS = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y "
    "v_Length v_Width v_Class v_Vel v_Acc Lane_ID"
)
_NGSIM_LAST_COLUMNS = "Preceding Following Space_Headway Time_Headway"
_SHORTEST_TYPICAL_CAR_FT = 8.0
_UNITS = {  # the first two names tell each layout
    "FASTSim drive cycle": {
        "cycsecs": "cycSecs (s)",
        "cycmps": "cycMps (m/s)",
        "cycgrade": "cycGrade (ratio)",
    },
    "SUMO floating-car data": {
        "timesteptime": "time (s)",
        "vehiclespeed": "speed (m/s)",
        "vehicleslope": "slope (deg)",
    },
}
_EPA_HEADER = re.compile(r"testtimesecs?(?:target)?speed(mph|kph|kmh)")


def layout_of(table: Table) -> str | None:
    """Which set of trajectories it is from, if any. NGSIM's original files get their names."""
    _name_original_ngsim(table)
    names = {squash(name) for name in table.header}
    if {"vehicleid", "frameid", "vvel"} <= names:
        return NGSIM
    titled = re.search("vehicleorder|numberofvehicles", _above(table))
    return OPENACC if titled and any(re.fullmatch(r"speed\d+", one) for one in names) else None


def _above(table: Table) -> str:
    return squash("".join(cell for row in (*table.titles, table.header) for cell in row))


def name_units(table: Table) -> str | None:
    """The layout, if it is one whose units go without saying. Its names then get them."""
    names = [squash(name) for name in table.header]
    for layout, known in _UNITS.items():
        if set([*known][:2]) <= set(names):
            table.header = [known.get(*pair) for pair in zip(names, table.header, strict=True)]
            return layout
    return None


def recognise(table: Table, settings: ReadSettings) -> Found:
    layout, names = layout_of(table), [squash(name) for name in table.header]
    if layout == NGSIM:
        return _ngsim(table, settings, {name: column for column, name in enumerate(names)})
    if layout == OPENACC:
        speeds = ((c, name) for c, name in enumerate(names) if re.fullmatch(r"speed\d+", name))
        return _openacc(table, settings, dict(sorted((int(name[5:]), c) for c, name in speeds)))
    if (epa := _EPA_HEADER.search(_above(table))) and len(names) > 1:
        table.header = ["Test Time (s)", f"Target Speed ({epa[1]})", *[""] * (len(names) - 2)]
        return _plain(table, settings, "EPA drive cycle")
    if layout := name_units(table):
        return _plain(table, settings, layout)
    return by_distance.timed(table, settings) or _plain(table, settings, table.layout)


def recognise_log(log: Log, settings: ReadSettings) -> Found:
    given = settings.speed_column
    named = given if isinstance(given, list) else [given] * (given is not None)
    channels = (
        [log.choose(SPEED, one) for one in named] or log.vehicles or [log.choose(SPEED, None)]
    )
    found = []
    for channel in channels:
        own = replace(settings, time_column=None, speed_column=None, event_column=None)
        found.append(_plain(log.table_of(channel), own, log.layout, channel.series[0]))
    if not found[1:]:
        accels, event = log.likely(ACCEL), found[0].events[0]
        if (
            len(accels) == 1
            and (unit := accels[0].unit_as(ACCEL))
            and (read := log.peek(accels[0]))
        ):
            felt = read[0], read[1] * ACCEL.factors[unit]
            log.notes += plausible.unlike_acceleration(event[1:3], felt, accels[0].name)
        return found[0]
    pairs = zip(found, channels, strict=True)
    events = [one.events[0]._replace(name=c.path, together=True) for one, c in pairs]
    return found[0]._replace(columns=f"speed: {log.listed(channels)}", events=events)


def logs_in(parts: Sequence[object], settings: ReadSettings) -> Iterator[Log]:
    """Each drive in an opened file, as named signals."""
    tables = [part for part in parts if isinstance(part, Table)]
    yield from (part for part in parts if isinstance(part, Log))
    if tables[1:] and tables[0].layout != "table":  # vectors of one drive, at several rates
        logs = [
            from_table(table, replace(settings, time_column=None), slice(None)) for table in tables
        ]
        yield replace(logs[0], channels=[one for log in logs for one in log.channels])
        return
    for table in tables:
        for _, rows in event_rows(table, event_columns(table, settings.event_column)):
            yield from_table(table, settings, rows)


def _plain(
    table: Table, settings: ReadSettings, layout: str, clock_s: np.ndarray | None = None
) -> Found:
    """`clock_s` has the times of a log's signal, to which the keys for times do not apply."""
    vehicles = speed_columns(table, settings.speed_column)
    time_s, time_unit, time_column = (
        clock_of(table, settings) if clock_s is None else (clock_s, "s", 0)
    )
    clock = "the rows" if time_column is None else table.name(time_column)
    if time_column in vehicles:
        raise UserError(
            f"{table.source}: {clock} cannot be both the time and the speed. "
            "Set data.time_column and data.speed_column."
        )
    units = [speed_unit(table, column, settings.speed_unit) for column in vehicles]
    columns = f"time: {clock}; speed: {', '.join(map(table.name, vehicles))}"
    separators = event_columns(table, settings.event_column)
    columns += f"; events: {', '.join(map(table.name, separators))}" * bool(separators)
    parts, several = event_rows(table, separators), len(vehicles) > 1
    events, marks = [], 0
    for column, unit in zip(vehicles, units, strict=True):
        values, factor = plausible.speeds(table, column), SPEED.factors[unit]
        for name, rows in parts:
            kept = plausible.without_marks(time_s[rows], values[rows], factor)
            marks += int(np.isnan(kept).sum() - np.isnan(values[rows]).sum())
            name = (f"{name} " * bool(separators) + table.name(column)) if several else name
            events.append(Samples(name, time_s[rows], kept * factor, several and not separators))
    if marks:
        table.notes.append(f"{marks} rows leap to a value that means none; they count as holes.")
    events = _forwards(table, vehicles[0], events)
    accels = [one for one in candidates(table, ACCEL) if table.frame[one].dtype.kind == "f"]
    if not several and len(accels) == 1 and (own := read_name(table.header[accels[0]], ACCEL).unit):
        felt = events[0].time_s, table.numbers(accels[0])[parts[0][1]] * ACCEL.factors[own]
        table.notes += plausible.unlike_acceleration(events[0][1:3], felt, table.name(accels[0]))
    if not several and (places := plausible.positions(table)) is not None:
        found = [
            plausible.ratios(event.time_s, event.speed, places[rows])
            for event, (_, rows) in zip(events[:200], parts, strict=False)
        ]
        plausible.refuse_wrong_scale(table, np.concatenate(found), units[0])
        pairs = zip(events, parts, strict=True)
        events = [_fixes(table, event, places[rows]) for event, (_, rows) in pairs]
    return Found(
        layout, columns, f"time: {time_unit}; speed: {', '.join(dict.fromkeys(units))}", events
    )


def event_rows(table: Table, separators: Sequence[int]) -> list[tuple[str, np.ndarray | slice]]:
    """Each event's name and rows."""
    if not separators:
        return [("1", slice(None))]
    labels = [table.labels(column) for column in separators]
    return [
        (" ".join(names[codes[rows[0]]] for codes, names in labels), rows)
        for rows in _groups([codes for codes, _ in labels])
    ]


def _fixes(table: Table, event: Samples, places: np.ndarray) -> Samples:
    """A logger that is quicker than its GPS repeats each fix, which would make steps of a ramp."""
    if not (repeated := plausible.repeats_a_fix(event.speed, places)).any():
        return event
    table.notes.append(f"Dropped {repeated.sum()} rows that repeat a GPS fix.")
    return event._replace(time_s=event.time_s[~repeated], speed=event.speed[~repeated])


def _forwards(table: Table, column: int, events: list[Samples]) -> list[Samples]:
    """Turn round the vehicles that drive against the axis of a velocity."""
    turned = [plausible.is_reversed(event.speed) for event in events]
    has_axis = {"x", "y"} & set(read_name(table.header[column], SPEED).qualifiers)
    if not any(turned) or (all(turned) and not has_axis):
        return events
    table.notes.append(
        f"{sum(turned)} vehicles drive the other way; their speeds' sign is dropped."
    )
    pairs = zip(events, turned, strict=True)
    return [event._replace(speed=-event.speed) if turn else event for event, turn in pairs]


def _openacc(table: Table, settings: ReadSettings, vehicles: dict[int, int]) -> Found:
    columns = list(vehicles.values())
    if settings.speed_column is not None:
        columns = speed_columns(table, settings.speed_column)
    elif absent := [f"Speed{n}" for n in range(1, max(vehicles)) if n not in vehicles][:20]:
        table.notes.append(f"The file has no {', '.join(absent)}.")
    time_column = choose_column(table, TIME, settings.time_column)
    time_s, time_unit = seconds(table, time_column, settings.time_unit, layout_unit="s")
    unit = speed_unit(table, columns[0], settings.speed_unit, layout_unit="m/s")
    events = [
        Samples(table.name(column), time_s, table.numbers(column) * SPEED.factors[unit], True)
        for column in columns
    ]
    names = f"time: {table.name(time_column)}; speed: {', '.join(map(table.name, columns))}"
    return Found(OPENACC, names, f"time: {time_unit}; speed: {unit}", events)


def _name_original_ngsim(table: Table) -> None:
    if any(table.header) or len(table.header) not in (18, 24):
        return
    if all(dtype.kind in "fiu" for dtype in table.frame.dtypes[:4]):
        ids, clock_ms = table.frame[[0, 1, 2]].to_numpy(float), table.numbers(3)
        if np.all(ids % 1 == 0) and np.nanmedian(clock_ms) > 1e9:
            names = _NGSIM_COLUMNS.split()
            table.header[: len(names)], table.header[-4:] = names, _NGSIM_LAST_COLUMNS.split()


def _ngsim(table: Table, settings: ReadSettings, named: dict[str, int]) -> Found:
    vehicle, frame = table.numbers(named["vehicleid"]), table.numbers(named["frameid"])
    # Ids and frames both start again in each recording, so more must tell the vehicles apart.
    keys = [table.labels(named["location"])[0]] if "location" in named else []
    if "globaltime" in named:
        began_ms = table.numbers(named["globaltime"]) - frame * NGSIM_FRAME_S * 1000
        began_ms = np.round(began_ms, -2)
        if len(pd.unique(began_ms)) <= max(len(pd.unique(vehicle)) * 4, 4):
            keys.append(began_ms)
        else:
            table.notes.append("Global_Time does not follow the frames; it may have been rounded.")
    keys.append(vehicle)
    keys += [table.numbers(named["totalframes"])] if "totalframes" in named else []
    groups = _groups(keys, within=frame)

    column = speed_columns(
        table, named["vvel"] if settings.speed_column is None else settings.speed_column
    )[0]
    speed = table.numbers(column)
    in_feet = column == named["vvel"] and _still_in_feet(table, named, groups, frame, speed)
    if not (in_feet or settings.speed_unit):
        raise UserError(
            f"{table.source} has NGSIM's names, but its values are no longer NGSIM's feet. "
            f"Set data.speed_unit for {table.name(column)}: one of {', '.join(SPEED.factors)}."
        )
    unit = speed_unit(table, column, settings.speed_unit, "ft/s" if in_feet else None)
    time_column, time_s, time_unit = named["frameid"], frame * NGSIM_FRAME_S, "frames of 0.1 s"
    if settings.time_column is not None:
        chosen = choose_column(table, TIME, settings.time_column)
        if chosen != time_column:
            time_column, (time_s, time_unit) = (
                chosen,
                seconds(table, chosen, settings.time_unit, None, settings.frame_rate_hz),
            )

    uses: dict[float, int] = {}
    events = []
    for rows in groups:
        if not np.isnan(number := vehicle[rows[0]]):
            uses[number] = uses.get(number, 0) + 1
            name = f"vehicle {number:.0f}" + (f" ({uses[number]})" if uses[number] > 1 else "")
            events.append(Samples(name, time_s[rows], speed[rows] * SPEED.factors[unit]))
    if reused := sum(count > 1 for count in uses.values()):
        table.notes.append(f"Told apart the vehicles that share {reused} ids.")
    columns = f"time: {table.name(time_column)}; speed: {table.name(column)}; events: Vehicle_ID"
    return Found(NGSIM, columns, f"time: {time_unit}; speed: {unit}", events)


def _still_in_feet(
    table: Table,
    named: dict[str, int],
    groups: list[np.ndarray],
    frame: np.ndarray,
    speed: np.ndarray,
) -> bool:
    """False where cars are too short for feet, or the speeds do not match the distances driven."""
    if (
        "vlength" in named
        and np.nanmedian(table.numbers(named["vlength"])) < _SHORTEST_TYPICAL_CAR_FT
    ):
        return False
    if not {"localx", "localy"} <= named.keys():
        return True
    rows = np.concatenate(groups[:200])
    moved = np.hypot(*(np.diff(table.numbers(named[axis])[rows]) for axis in ("localx", "localy")))
    driving = (np.diff(frame[rows]) == 1) & (speed[rows][1:] > 3) & (moved > 0)
    if not driving.any():
        return True
    return bool(0.8 < np.median(moved[driving] / NGSIM_FRAME_S / speed[rows][1:][driving]) < 1.25)


def _groups(keys: Sequence[np.ndarray], within: np.ndarray | None = None) -> list[np.ndarray]:
    """The row numbers that share all keys, in the keys' order. Each is sorted by `within`."""
    # Hashing the keys into one rank, and sorting once, is several times quicker than np.lexsort.
    group = np.zeros(len(keys[0]), int)
    for key in keys:
        if np.any(key != key[:1]):
            group = _ranks(_paired(group, key))
    order = (
        np.argsort(group, kind="stable") if within is None else np.argsort(_paired(group, within))
    )
    return np.split(order, np.cumsum(np.bincount(group))[:-1])


def _ranks(values: np.ndarray) -> np.ndarray:
    return pd.factorize(values, sort=True, use_na_sentinel=False)[0]


def _paired(ranks: np.ndarray, then: np.ndarray) -> np.ndarray:
    """Numbers that sort by `ranks`, and then by another key."""
    minor = _ranks(then)
    return ranks * (minor.max(initial=0) + 1) + minor
