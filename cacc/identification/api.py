"""One path from logs to a vehicle file, for the command and for Python."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cacc import config
from cacc.config import assignments
from cacc.config.assignments import Assignment, Settings
from cacc.identification.settings import IdentifySettings, LogSettings
from cacc.support.cli import Say, quietly, silent
from cacc.support.errors import UserError
from cacc.support.files import write_atomically

if TYPE_CHECKING:
    from cacc.data.messages import MessageLog
    from cacc.identification.estimate import Estimate
    from cacc.identification.stretches import Stretch

PathLike = str | os.PathLike[str]

_GRAVITY = (
    "The measured acceleration differs slowly from the rate of change of speed, as an "
    "accelerometer's does on hills. So the pull was taken from the speed. On the vehicle, give the "
    "controller the rate of change of speed."
)


@dataclass(frozen=True)
class IdentifiedVehicle:
    estimate: "Estimate | None"  # None from a radio log alone
    text: str  # of the vehicle file
    notes: list[str]
    file: Path | None
    page: Path | None


def identify_vehicle(
    logs: PathLike | Sequence[PathLike], settings: Settings = None, *, out: PathLike | None = None
) -> IdentifiedVehicle:
    """Find a vehicle's delay, lag, gain, noise and hills from its logs, as `cacc.identify` does.

    Args:
        logs: Files, folders or globs. Any radio log among them gives the radio's settings.
        settings: The command's keys, as in `{"data.command_column": "ACCEL_CMD"}`.
        out: The vehicle file to write. Its page goes beside it.
    """
    names = [logs] if isinstance(logs, str | os.PathLike) else logs
    given = assignments.from_settings(settings) + assignments.from_mapping(
        {"out": out} if out else {}
    )
    with quietly():
        return identify_named([os.fspath(name) for name in names], given, silent)


def identify_named(
    names: Sequence[str], given: Sequence[Assignment], say: Say
) -> IdentifiedVehicle:
    typed = [one for one in given if one.key.startswith("task.")]
    options = config.apply(IdentifySettings(), [one for one in given if one not in typed])
    base = assignments.from_sources([options.preset])
    vehicle = config.resolve([*base, *typed]).task
    if not getattr(vehicle, "memory", False):
        raise UserError(
            f"preset={options.preset} is no vehicle file. Choose one such as vehicles/truck."
        )
    if not names and not vehicle.radio.log:
        raise UserError("Name a log, a folder or a glob. See --help.")
    file, page_file = _targets(options.out)

    from cacc.data.messages import read_message_logs
    from cacc.identification import page
    from cacc.identification.estimate import estimate
    from cacc.identification.radio import radio_lines
    from cacc.identification.response import Response
    from cacc.identification.vehicle_file import as_yaml, vehicle_lines

    drives, radios, notes = _read(names, options.data)
    radios = radios or read_message_logs(vehicle.radio.log or [])
    car, found, told, remarks = vehicle.vehicle, None, [], []
    if drives:
        usual = Response(car.delay_s, car.lag_s, car.usual_gain)
        found = estimate([one for drive in drives for one in drive], usual)
        told = [page.fits_table(found).text(), page.prediction(found, options.preset)]
        remarks = [_GRAVITY] * found.feels_gravity + [
            f"The log has too little {side} to fit that alone, so it is taken to be like the rest."
            for side in ("driving", "braking")
            if side not in found.fits
        ]
    lines = vehicle_lines(
        found, base, typed, radio_lines(radios, vehicle.period_s) if radios else []
    )
    text = as_yaml(lines, found.duration_s if found else None)
    say("\n".join([*notes, "", *told, *remarks, "", text]))
    if file and page_file and found:
        write_atomically(
            page_file, page.page(file.stem, found, lines, options.preset, notes + remarks)
        )
    if file:
        write_atomically(file, text)
        say(f"Wrote {file} and {page_file}" if found else f"Wrote {file}")
    else:
        say("Nothing was written. Add out=my-car.yaml to keep this.")
    return IdentifiedVehicle(found, text, notes + remarks, file, page_file if found else None)


def _read(
    names: Sequence[str], settings: LogSettings
) -> tuple[list[list["Stretch"]], list["MessageLog"], list[str]]:
    """The drives, the radio logs, and what there is to say of them."""
    from cacc.data.messages import MessageLog, read_message_log
    from cacc.data.read import read_each
    from cacc.data.trace import NotARecording
    from cacc.identification.stretches import read_stretches

    def either(path: Path, several: bool) -> "list[Stretch] | MessageLog":
        try:
            return read_stretches(path, settings, several, notes)
        except UserError as as_a_drive:
            try:
                log = read_message_log(path)
            except NotARecording:
                raise as_a_drive from None
        notes.append(
            f"{path.name}: a radio log, in which {log.lost_share:.1%} of messages are lost."
        )
        return log

    notes: list[str] = []
    read = read_each([os.path.expanduser(name) for name in names], either, notes)  # noqa: PTH111
    drives = [one for one in read if isinstance(one, list)]
    return drives, [one for one in read if isinstance(one, MessageLog)], list(dict.fromkeys(notes))


def _targets(out: str | None) -> tuple[Path, Path] | tuple[None, None]:
    if out is None:
        return None, None
    if (file := Path(out)).suffix not in (".yaml", ".yml"):
        raise UserError(f"out={file.name} is no vehicle file's name. End it in .yaml.")
    for one in (file, file.with_suffix(".html")):
        if one.exists():  # it may hold the user's own corrections
            raise UserError(f"{one} exists already. Remove it, or choose another out.")
    return file, file.with_suffix(".html")
