"""Readers of a single file, which now have no caller."""

from pathlib import Path

from cacc.data.clean import Samples
from cacc.data.formats.ngsim_events import events_in, matlab_variables
from cacc.data.layouts import logs_in
from cacc.data.opening import open_file
from cacc.identification.settings import LogSettings
from cacc.identification.stretches import Stretch, stretches_in
from cacc.support.errors import UserError


def read_events(raw: bytes, path: Path) -> list[Samples]:
    if events := events_in(matlab_variables(raw, path)):
        return events
    raise UserError(f"{path} holds no cell array of events. Read it with `read_recording`.")


def read_stretches(
    path: Path, settings: LogSettings, several: bool, notes: list[str]
) -> list[Stretch]:
    logs = list(logs_in(open_file(path, settings, several), settings))
    return stretches_in(path, logs, settings, notes)
