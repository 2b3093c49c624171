"""Find the files that a setting names, and read each by what it holds."""

import glob
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from cacc.config.schema import ReadSettings
from cacc.data import keys
from cacc.data.clean import Cleaner, Found, Samples
from cacc.data.trace import NotARecording, Recording
from cacc.support.errors import UserError

if TYPE_CHECKING:
    from cacc.data.log import Log
    from cacc.data.table import Table

Read = TypeVar("Read")

MOST_PROBLEMS = 20
# What is looked at in a folder or glob. A file that is named outright may have any suffix.
SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".mat", ".parquet", ".pq", ".xlsx", ".xlsm", ".npy", ".npz"),
    *(".mf4", ".mdf", ".log", ".asc", ".blf", ".trc", ".bag", ".db3", ".mcap"),
    *(".gpx", ".vbo", ".xml", ".vec", ".vdri"),
)


def read_recordings(
    source: str | Sequence[str],
    settings: ReadSettings,
    period_s: float,
    notes: list[str],
    among_others: bool = False,
) -> list[Recording]:
    """Read a file, folder, glob or list of them. What is passed over is added to `notes`."""

    def read(path: Path, several: bool) -> Recording:
        return read_recording(path, settings, period_s, among_others or several)

    with keys.reported(settings, notes):
        return read_each(source, read, notes)


def read_each(
    source: str | Sequence[str],
    read: Callable[[Path, bool], Read],
    notes: list[str],
    join: Callable[[list[Path]], Read] | None = None,
) -> list[Read]:
    """`read` is told whether there are several files. All their problems are raised at once.

    The files of a folder that lack something by themselves go to `join` together.
    """
    from cacc.data.opening import is_bag_folder

    entries = {
        entry: [Path(entry)]
        if Path(entry).is_file() or is_bag_folder(Path(entry))
        else listed(entry)
        for entry in ([source] if isinstance(source, str) else source)
    }
    named = {Path(entry) for entry in entries}
    wanted = {
        path.resolve()
        for files in entries.values()
        for path in files
        if path in named
        or is_bag_folder(path)
        or (path.is_file() and path.suffix.lower() in SUFFIXES)
    }
    found: dict[Path, Read] = {}
    problems: dict[Path, str] = {}
    lacking: dict[Path, tuple[Path, str]] = {}
    for path in (one for files in entries.values() for one in files):
        if (place := path.resolve()) not in wanted:
            notes.append(f"Passed over {path.name}, which is not a recording.")
        elif not any(place in one for one in (found, problems, lacking)):
            try:
                found[place] = read(path, len(wanted) > 1)
            except NotARecording as error:
                lacking[place] = path, str(error)
            except UserError as error:
                problems[place] = str(error)
    joined: list[Path] = []
    for folder in dict.fromkeys(one.parent for one in lacking):
        places = [one for one in lacking if one.parent == folder]
        try:
            if join and places[1:]:
                found[places[0]] = join([lacking[one][0] for one in places])
                joined += places
        except NotARecording:
            continue
        except UserError as error:
            problems[places[0]] = str(error)
            joined += places
    for place, (path, reason) in lacking.items():
        if place not in joined and path in named:
            problems[place] = reason
        elif place not in joined:
            why = f" {reason}" * (path.suffix.lower() not in (".txt", ".log"))
            notes.append(f"Passed over {path.name}, which is not a recording.{why}")
    for entry, files in entries.items():
        places = [one.resolve() for one in files]
        if not any(one in found or one in problems or one in joined for one in places):
            reasons = [lacking[one][1] for one in places if one in lacking]
            nothing = f"{entry} holds no recordings. Check the path; ** reaches into folders."
            problems[Path(entry)] = "\n".join([nothing, *reasons[:3]])
    if problems:
        lines = list(problems.values())
        more = [f"{len(lines) - MOST_PROBLEMS} more files have problems."] * (
            len(lines) > MOST_PROBLEMS
        )
        raise UserError("\n".join(lines[:MOST_PROBLEMS] + more))
    return list(found.values())


def read_recording(
    path: Path, settings: ReadSettings, period_s: float, among_others: bool = False
) -> Recording:
    from cacc.data.opening import open_file

    parts = open_file(path, settings, among_others)
    recording, skipped = None, []
    for part in parts:
        if isinstance(part, list):
            return _from_events(part, path, settings, period_s)
        try:
            found = _speeds_in(part, settings)
        except NotARecording as error:
            skipped.append((part.source, error))
            continue
        traces, notes = Cleaner(part.source, settings, period_s).clean(found.events)
        if len(parts) > 1:
            sheet = part.source.removeprefix(f"{path}, ")
            traces = [replace(trace, name=f"{sheet} {trace.name}") for trace in traces]
        recording = recording or Recording(path, found.layout, found.columns, found.units)
        recording.traces += traces
        recording.notes += part.notes + notes
    if recording is None:
        raise skipped[0][1]
    recording.notes += [f"Passed over {source}: no times and speeds." for source, _ in skipped]
    return recording


def listed(entry: str) -> list[Path]:
    if Path(entry).is_dir():
        found = list(Path(entry).iterdir())
    else:
        found = [Path(name) for name in glob.glob(entry, recursive=True)]  # noqa: PTH207
        if not found:
            raise UserError(f"{entry} does not exist, or matches no file. Check the path.")
    return sorted(path for path in found if not path.name.startswith((".", "~$")))


def versions(entries: Sequence[str]) -> tuple[tuple[int, int], ...]:
    """A cache's key, which changes whenever one of the files does."""
    files = [
        one for name in entries for one in ([Path(name)] if Path(name).is_file() else listed(name))
    ]
    return tuple((one.stat().st_mtime_ns, one.stat().st_size) for one in files)


def read_tables(raw: bytes, path: Path) -> "list[Table]":
    from cacc.data import opening  # pandas is imported only once there is a file to read

    return opening.read_tables(raw, path)


def _speeds_in(part: "Table | Log", settings: ReadSettings) -> Found:
    from cacc.data.layouts import recognise, recognise_log
    from cacc.data.log import Log

    return recognise_log(part, settings) if isinstance(part, Log) else recognise(part, settings)


def _from_events(
    events: list[Samples], path: Path, settings: ReadSettings, period_s: float
) -> Recording:
    traces, notes = Cleaner(str(path), settings, period_s).clean(events)
    keys.use("speed_unit")
    if settings.speed_unit not in (None, "m/s"):
        notes.append("data.speed_unit is not applied: event files are always in m/s.")
    # However long it is, a published event gives one test episode.
    traces = [replace(trace, long=False) for trace in traces]
    units = "time: rows of 0.1 s; speed: m/s"
    return Recording(
        path, "NGSIM events", "speed: the leader's, in the fourth", units, traces, notes
    )
