"""Tables whose axis is a distance along the road. Their times follow from their speeds."""

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data.clean import Found, Samples
from cacc.data.columns import candidates, event_columns, matching, speed_columns, speed_unit
from cacc.data.headers import DISTANCE, SPEED, TIME, distance_unit
from cacc.data.table import Table
from cacc.support.errors import UserError

CRAWL_MPS = 0.5  # between two rows that both stand still, and yet lie apart
LONGEST_STEP_S = 1.0
_VECTO = {"<s>": "distance (m)", "<v>": "speed (km/h)", "<grad>": "grade (%)", "<stop>": "stop (s)"}


def distance_column(table: Table) -> int | None:
    """VECTO's columns get their names and units here."""
    if "<s>" in (names := [one.strip().lower().split(" ")[0] for one in table.header]):
        table.header = [_VECTO.get(*pair) for pair in zip(names, table.header, strict=True)]
        table.layout = "VECTO route"
    return next((at for at, name in enumerate(table.header) if distance_unit(name)), None)


def distances_m(table: Table, column: int) -> np.ndarray:
    return table.numbers(column) * DISTANCE.factors[distance_unit(table.header[column]) or "m"]


def seconds_along(distance_m: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """With a constant acceleration from each row to the next."""
    known = np.isfinite(distance_m + speed)
    distance_m, speed, time_s = distance_m[known], np.abs(speed[known]), np.full(len(known), np.nan)
    steps_s = np.abs(np.diff(distance_m)) / ((speed[1:] + speed[:-1]) / 2).clip(CRAWL_MPS)
    time_s[known] = np.append(0, steps_s.cumsum())[: len(speed)]
    return time_s


def timed(table: Table, settings: ReadSettings) -> Found | None:
    """None unless the table has a distance, and no clock."""
    along, given = distance_column(table), settings.time_column
    stops = matching(table.header, _VECTO["<stop>"])
    clocks = matching(table.header, given) if given is not None else candidates(table, TIME)
    if along is None or set(clocks) - {along, *stops} or (settings.frame_rate_hz and not clocks):
        return None
    column, *others = speed_columns(table, settings.speed_column)
    if others or event_columns(table, settings.event_column):
        raise UserError(f"{table.source} holds several drives by distance. Give each a file.")
    unit = speed_unit(table, column, settings.speed_unit)
    speed = table.numbers(column) * SPEED.factors[unit]
    time_s = seconds_along(distance_m := distances_m(table, along), speed)
    if (known := np.isfinite(time_s)).sum() < 2 or not 0 < np.nanmax(time_s) < 1e7:
        raise UserError(f"{table.source} covers no usable distance. Check {table.name(along)}.")
    time_s, speed = time_s[known], speed[known]
    if stops:  # each row is reached, and then left after its stop
        waits_s = np.nan_to_num(table.numbers(stops[0]))[known].clip(0, 86_400)
        waits_s[[0, -1]] = 0  # before and after the drive
        time_s = np.c_[time_s + waits_s.cumsum() - waits_s, time_s + waits_s.cumsum()].ravel()
        speed = speed.repeat(2)
    step_s = np.clip(time_s[-1] / known.sum(), 0.01, LONGEST_STEP_S)
    even_s = np.linspace(0, time_s[-1], int(time_s[-1] / step_s) + 2)
    table.notes.append(
        f"{table.name(along)} is a distance, so the times follow from the speeds: "
        f"{np.ptp(distance_m[known]):.0f} m in {time_s[-1]:.0f} s."
    )
    columns = f"distance: {table.name(along)}; speed: {table.name(column)}"
    events = [Samples("1", even_s, np.interp(even_s, time_s, speed))]
    return Found(table.layout, columns, f"speed: {unit}", events)
