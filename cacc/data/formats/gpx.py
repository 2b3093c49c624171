"""GPX tracks, read by gpxpy. Where the points have no speeds, their positions give them."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cacc.data.formats.libraries import reading
from cacc.data.table import Table
from cacc.data.trace import NotARecording

LONGEST_STEP_S = 60.0  # between two positions; any longer is a hole


def read_gpx(text: bytes, path: Path) -> Table:
    with reading(path, "a GPX file"):
        import gpxpy

        tracks = gpxpy.parse(text.decode()).tracks
        timed = [[p for p in one.points if p.time] for track in tracks for one in track.segments]
    segments = [[point for _, point in sorted({p.time: p for p in one}.items())] for one in timed]
    if not (segments := [one for one in segments if len(one) > 1]):
        raise NotARecording(
            f"{path} has no track with times. Export a recorded track, and not a route."
        )
    rows, notes = [], []
    for number, points in enumerate(segments, 1):
        time_s = np.array([point.time.timestamp() for point in points])  # type: ignore[union-attr]
        speed = np.array(list(map(_speed, points)), float)
        if np.isnan(speed).mean() > 0.5:
            driven_m = np.cumsum([0, *(one.distance_2d(last) for last, one in pairwise(points))])
            speed = np.gradient(driven_m) / np.gradient(time_s)  # its integral is the distance
            notes.append(
                f"Took the speeds from {len(points)} positions, {np.diff(time_s).min():g} to "
                f"{np.diff(time_s).max():g} s apart: "
                f"{driven_m[-1]:.0f} m in {np.ptp(time_s):.0f} s."
            )
            time_s, speed = _every_second(time_s, speed)
        rows.append(np.column_stack([np.full(len(time_s), number), time_s, speed]))
    names = "segment", "time (s)", "speed (m/s)"
    table = Table.of(str(path), dict(zip(names, np.vstack(rows).T, strict=True)), "GPX track")
    table.notes += notes[:10]
    return table


def elevations(text: bytes, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The distances and heights along its tracks, or else along its planned routes."""
    with reading(path, "a GPX file"):
        import gpxpy

        file = gpxpy.parse(text.decode())
    points: list[Any] = [p for track in file.tracks for one in track.segments for p in one.points]
    points = points or [point for route in file.routes for point in route.points]
    heights = np.array([point.elevation for point in points], float)
    if np.isfinite(heights).sum() < 2:
        raise NotARecording(f"{path} has no elevations. Export it with them.")
    return np.cumsum([0, *(one.distance_2d(last) for last, one in pairwise(points))]), heights


def _every_second(time_s: np.ndarray, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Receivers store fewer points in steady driving. The distance between them is still known."""
    between = [np.arange(a + 1, b - 0.5) for a, b in pairwise(time_s) if b - a <= LONGEST_STEP_S]
    filled = np.sort(np.concatenate([time_s, *between]))
    return filled, np.interp(filled, time_s, speed)


def _speed(point: Any) -> float | None:
    """GPX 1.1 leaves it to each maker's extension."""
    extended = (one for extension in point.extensions for one in extension.iter())
    texts = (one.text for one in extended if one.tag.lower().rpartition("}")[2] == "speed")
    try:
        return float(next(texts, "nan")) if point.speed is None else point.speed
    except (TypeError, ValueError):
        return None
