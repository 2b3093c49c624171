"""Recordings as a summary, a picture and a clean CSV file."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data.trace import Recording
from cacc.support.errors import UserError
from cacc.support.files import write_atomically, write_csv

MAX_DRAWN_FILES = 12
MAX_DRAWN_TRACES = 40  # of each file


def describe(recording: Recording, period_s: float, horizon: int) -> str:
    traces = recording.traces
    durations_s = [(len(trace.speed) - 1) * period_s for trace in traces]
    speed = np.concatenate([trace.speed for trace in traces])
    accel = np.concatenate([np.diff(trace.speed) for trace in traces]) / period_s
    each = f" in all, {min(durations_s):.1f} to {max(durations_s):.1f} s each" * (len(traces) > 1)
    facts = [
        ("layout", recording.layout),
        ("columns", recording.columns),
        ("units", recording.units),
        ("events", len(traces)),
        ("duration", f"{sum(durations_s):.1f} s{each}"),
        ("speed", f"{speed.min():.3f} to {speed.max():.3f} m/s"),
        ("acceleration", f"{accel.min():.2f} to {accel.max():.2f} m/s²"),
        *(("warning", note) for note in recording.notes),
    ]
    if short := sum(len(trace.speed) <= horizon for trace in traces):
        facts.append(("warning", f"{short} events are shorter than an episode, so go unused."))
    return "\n".join([str(recording.path), *(f"  {name:14}{fact}" for name, fact in facts)])


def write_traces(path: Path, recordings: Sequence[Recording], period_s: float) -> None:
    def rows() -> Iterator[Sequence[object]]:
        yield "event", "time_s", "speed_mps"
        for number, recording in enumerate(recordings, 1):
            # Numbered, since files in different folders may share a name.
            prefix = f"{number} {recording.path.stem}: " if len(recordings) > 1 else ""
            for trace in recording.traces:
                for sample, speed in enumerate(trace.speed.round(9).tolist()):
                    yield prefix + trace.name, round(sample * period_s, 6), speed

    write_csv(path, rows())


def draw(path: Path, recordings: Sequence[Recording], period_s: float) -> None:
    from matplotlib.figure import Figure

    if len(recordings) > MAX_DRAWN_FILES:
        raise UserError(f"A plot holds up to {MAX_DRAWN_FILES} files. Name fewer.")
    figure = Figure((11, 2.6 * len(recordings)), layout="constrained")
    grid = figure.subplots(len(recordings), 2, squeeze=False)
    for (speed_axes, accel_axes), recording in zip(grid, recordings, strict=True):
        drawn = recording.traces[:MAX_DRAWN_TRACES]
        for trace in drawn:
            time_s = np.arange(trace.start, trace.stop) * period_s
            speed_axes.plot(time_s, trace.speed, linewidth=0.8)
            accel_axes.plot(time_s[1:], np.diff(trace.speed) / period_s, linewidth=0.5)
        part = f", the first {len(drawn)} events" * (len(drawn) < len(recording.traces))
        speed_axes.set_title(recording.path.name + part, loc="left", fontsize=10, parse_math=False)
        speed_axes.set(xlabel="time (s)", ylabel="speed (m/s)")
        accel_axes.set(xlabel="time (s)", ylabel="acceleration (m/s²)")
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=120)
    write_atomically(path, picture.getbuffer())


def describe_routes(sources: Sequence[str], settings: ReadSettings) -> str | None:
    """None unless the files are routes."""
    from cacc.data.route_files import read_routes

    try:
        read_routes(sources, settings, notes := list[str]())
    except UserError:
        return None
    return "\n".join(notes)


def describe_circuits(sources: Sequence[str]) -> str | None:
    """None unless every file is a circuit's centre line."""
    from cacc.data.centre_lines import read_circuits

    try:
        circuits = read_circuits(sources)
    except UserError:
        return None
    return "\n".join(
        f"{one.name}: a circuit of {one.length_m:,.0f} m, at least "
        f"{one.samples[:, 2:].sum(1).min():.1f} m wide, with bends down to a radius of "
        f"{1 / np.abs(one.curvature).max():.0f} m"
        for one in circuits
    )
