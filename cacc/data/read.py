"""Find the files that a setting names, and read each by what it holds."""

import glob
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cacc.config.schema import ReadSettings
from cacc.data.clean import Cleaner
from cacc.data.trace import NotARecording, Recording
from cacc.support.errors import UserError
from cacc.support.files import as_utf8, read_bytes

if TYPE_CHECKING:
    from cacc.data.table import Table

MAX_FILE_BYTES = 500_000_000
# What is looked at in a folder or glob. A file that is named outright may have any suffix.
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".mat", ".parquet", ".pq", ".xlsx", ".xlsm")

_REMEDIES = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "is compressed. Unpack it first",
    b"version https://git-lfs": "is a Git LFS pointer. Download the file itself",
}


def read_recordings(
    source: str | Sequence[str], settings: ReadSettings, period_s: float, notes: list[str]
) -> list[Recording]:
    """Read a file, folder, glob or list of them. What is passed over is added to `notes`."""
    recordings: dict[Path, Recording] = {}
    for entry in [source] if isinstance(source, str) else source:
        named = Path(entry).is_file()
        files = [Path(entry)] if named else listed(entry)
        for path in files:
            if path.resolve() in recordings:
                continue
            try:
                if not (named or (path.is_file() and path.suffix.lower() in SUFFIXES)):
                    raise NotARecording
                recordings[path.resolve()] = read_recording(path, settings, period_s)
            except NotARecording:
                # Only a .txt may be prose. Any other file of ours that fails is a fault to mend.
                if named or (path.is_file() and path.suffix.lower() in set(SUFFIXES) - {".txt"}):
                    raise
                notes.append(f"Passed over {path.name}, which is not a recording.")
        if not any(path.resolve() in recordings for path in files):
            raise UserError(
                f"{entry} holds no recordings. Check the path; ** reaches into folders."
            )
    return list(recordings.values())


def read_recording(path: Path, settings: ReadSettings, period_s: float) -> Recording:
    raw = read_bytes(path, MAX_FILE_BYTES)
    if raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:32]:
        return _from_event_file(raw, path, settings, period_s)

    from cacc.data.layouts import recognise

    tables = read_tables(raw, path)
    del raw
    recording, skipped = None, []
    for table in tables:
        try:
            found = recognise(table, settings)
        except NotARecording as error:
            skipped.append((table.source, error))
            continue
        traces, notes = Cleaner(table.source, settings, period_s).clean(found.events)
        if len(tables) > 1:
            sheet = table.source.removeprefix(f"{path}, ")
            traces = [replace(trace, name=f"{sheet} {trace.name}") for trace in traces]
        recording = recording or Recording(path, found.layout, found.columns, found.units)
        recording.traces += traces
        recording.notes += table.notes + notes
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


def _from_event_file(raw: bytes, path: Path, settings: ReadSettings, period_s: float) -> Recording:
    from cacc.data.formats.ngsim_events import read_events

    traces, notes = Cleaner(str(path), settings, period_s).clean(read_events(raw, path))
    if settings.speed_unit not in (None, "m/s"):
        notes.append("data.speed_unit is not applied: event files are always in m/s.")
    # However long it is, a published event gives one test episode.
    traces = [replace(trace, long=False) for trace in traces]
    units = "time: rows of 0.1 s; speed: m/s"
    return Recording(
        path, "NGSIM events", "speed: the leader's, in the fourth", units, traces, notes
    )


def read_tables(raw: bytes, path: Path) -> "list[Table]":
    from cacc.data.formats.delimited import read_delimited
    from cacc.data.formats.excel import read_workbook
    from cacc.data.formats.parquet import read_parquet

    for mark, remedy in _REMEDIES.items():
        if raw.startswith(mark):
            raise UserError(f"{path} {remedy}.")
    if raw.startswith(b"PAR1"):
        return [read_parquet(raw, path)]
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, path)
    return [read_delimited(as_utf8(raw, path), str(path))]
