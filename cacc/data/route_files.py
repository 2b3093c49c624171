"""Routes from a table by distance, a recording with a grade or a height, or a GPX track."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from cacc.config.schema import ReadSettings
from cacc.data import by_distance, plausible
from cacc.data.columns import candidates, given_column
from cacc.data.formats import gpx
from cacc.data.headers import GRADE, HEIGHT, SPEED, Quantity, read_name
from cacc.data.layouts import name_units
from cacc.data.log import Log, from_table
from cacc.data.opening import MAX_FILE_BYTES, open_file
from cacc.data.read import read_each
from cacc.data.route import Route
from cacc.data.table import Table
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError
from cacc.support.files import as_utf8, read_bytes

LENGTH_M = (200.0, 2_000_000.0)
STEEPEST = 0.25
ROUGHEST = 0.002  # RMS change of grade from one cell to the next; built roads have less
SMOOTHING_M = (25, 50, 75, 100, 150, 200, 300)

Profile = tuple[np.ndarray, np.ndarray, str, Quantity]
"""Distances in metres, the grades or heights there, their name and unit, and which they are."""


def read_routes(
    source: str | Sequence[str], settings: ReadSettings, notes: list[str]
) -> list[Route]:
    def read(path: Path, several: bool) -> Route:
        own: list[str] = []
        route = _route(path, _profile(path, settings, several, own), settings, own)
        notes.extend([str(route), *(f"{path.name}: {note}" for note in own)])
        return route

    return read_each(source, read, notes)


def _profile(path: Path, settings: ReadSettings, several: bool, notes: list[str]) -> Profile:
    if path.suffix.lower() == ".gpx":
        return (
            *gpx.elevations(as_utf8(read_bytes(path, MAX_FILE_BYTES), path), path),
            "elevation (m)",
            HEIGHT,
        )
    for part in open_file(path, settings, several):
        if isinstance(part, Table):
            name_units(part)
        if not isinstance(part, list) and (found := _in_part(part, settings)):
            notes += part.notes
            return found
    raise NotARecording(
        f"{path} has no grade and no height with values. Give it columns such as distance_m and "
        "grade_percent, or set data.grade_column."
    )


def _in_part(part: Table | Log, settings: ReadSettings) -> Profile | None:
    if isinstance(part, Table):
        along, key = by_distance.distance_column(part), settings.grade_column
        grades = (
            candidates(part, GRADE)
            if key is None
            else [given_column(part, "data.grade_column", key)]
        )
        if not (columns := grades or candidates(part, HEIGHT)):
            return None
        about = part.numbers(columns[0]), part.name(columns[0]), GRADE if grades else HEIGHT
        if along is not None:
            return by_distance.distances_m(part, along), *about
        if not candidates(part, SPEED) and settings.speed_column is None:
            if (places := plausible.positions(part)) is None:
                raise UserError(
                    f"{part.source} does not show how far along each row is. Give it a column "
                    "distance_m, or times and speeds."
                )
            steps_m = np.nan_to_num(np.linalg.norm(np.diff(places, axis=0), axis=1))
            return np.append(0, steps_m.cumsum()), *about
        part = from_table(part, settings, slice(None))
    quantity = GRADE if settings.grade_column is not None or part.likely(GRADE) else HEIGHT
    if quantity is HEIGHT and not part.likely(HEIGHT):
        return None
    channel = part.choose(quantity, settings.grade_column)
    given = settings.speed_column
    speeds = part.choose(SPEED, given[0] if isinstance(given, list) else given, own=True)
    if (unit := part.unit(speeds, SPEED, settings.speed_unit)) is None:
        raise part.no_unit(speeds, SPEED)
    time_s, speed = (one[np.isfinite(np.add(*speeds.series))] for one in speeds.series)
    if (np.diff(time_s) < -1).any() or len(time_s) < 2:
        raise UserError(f"{part.source} holds no single drive. Give each drive a file.")
    driven_m = np.append(0, np.cumsum(np.diff(time_s) * np.abs(speed[1:] + speed[:-1]) / 2))
    distance_m = np.interp(channel.series[0], time_s, driven_m * SPEED.factors[unit])
    return distance_m, channel.series[1], channel.titled(channel.name), quantity


def _route(path: Path, profile: Profile, settings: ReadSettings, notes: list[str]) -> Route:
    distance_m, values, name, quantity = profile
    steps_m = np.diff(distance_m[np.isfinite(distance_m)])
    if (steps_m < 0).sum() > len(steps_m) / 10 or steps_m.min(initial=0) < -100:
        raise UserError(f"{path}: its distance runs backwards. Put the rows in driving order.")
    known = np.isfinite(distance_m + values)
    distance_m, first = np.unique(distance_m[known], return_index=True)
    length_m = np.ptp(distance_m) if len(distance_m) else 0
    if not LENGTH_M[0] <= length_m <= LENGTH_M[1]:
        raise UserError(
            f"{path} has {name} over {length_m / 1000:,.3f} km, and a route takes "
            f"{LENGTH_M[0] / 1000:g} to {LENGTH_M[1] / 1000:g}. Check the unit of its distance."
        )
    values = _in_si(values[known][first], name, quantity, settings, notes)
    grid_m = distance_m[0] + Route.spacing_m * np.arange(round(length_m / Route.spacing_m) + 1)
    if quantity is GRADE:  # each holds until the next row
        heights = np.interp(
            grid_m, distance_m, np.append(0, np.cumsum(values[:-1] * np.diff(distance_m)))
        )
    else:
        heights = _smoothed(np.interp(grid_m, distance_m, values), notes)
    route = Route(path.stem, heights)
    if (steepest := np.abs(route.grades).max()) > STEEPEST:
        raise UserError(
            f"{path}: {name} gives a grade of {steepest:.0%}, which no truck drives. "
            "Check data.grade_unit, and the unit of its distance."
        )
    return route


def _in_si(
    values: np.ndarray, name: str, quantity: Quantity, settings: ReadSettings, notes: list[str]
) -> np.ndarray:
    unit = read_name(name.replace("%", "percent").replace("°", "deg"), quantity).unit
    if quantity is GRADE:
        unit = settings.grade_unit or unit
    if not unit:
        unit = (
            "m" if quantity is HEIGHT else "percent" if np.abs(values).max() > STEEPEST else "ratio"
        )
        other = "data.grade_unit overrides" if quantity is GRADE else "end its name in _ft for feet"
        notes.append(f"{name} has no unit. Read as {unit}; {other}.")
    values = values * quantity.factors[unit]
    return np.tan(values) if unit in ("deg", "rad") else values


def _smoothed(heights: np.ndarray, notes: list[str]) -> np.ndarray:
    """No more than it takes to be as smooth as a road, since noise would pass for hills."""

    def is_smooth(values: np.ndarray) -> bool:
        return bool(np.sqrt(np.mean(np.diff(values, 2) ** 2)) <= ROUGHEST * Route.spacing_m)

    if is_smooth(heights):
        return heights
    spare = round(4 * SMOOTHING_M[-1] / Route.spacing_m)
    padded = np.pad(median_filter(heights, 5, mode="mirror"), spare, "reflect", reflect_type="odd")
    for width_m in SMOOTHING_M:
        if is_smooth(smooth := gaussian_filter1d(padded, width_m / Route.spacing_m)[spare:-spare]):
            break
    change_m = np.sqrt(np.mean((smooth - heights) ** 2))
    notes.append(
        f"The heights are noisy. They were smoothed over {2 * width_m} m, "
        f"which moved them by {change_m:.1f} m RMS."
    )
    return smooth
