"""One path from logs to a vehicle file, for the command and for Python."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cacc import config
from cacc.config import assignments
from cacc.config.assignments import Assignment, Settings
from cacc.identification.settings import IdentifySettings
from cacc.support.cli import Say, quietly, silent
from cacc.support.errors import UserError
from cacc.support.files import write_atomically

if TYPE_CHECKING:
    from cacc.identification.estimate import Estimate

PathLike = str | os.PathLike[str]

_GRAVITY = (
    "The measured acceleration differs slowly from the rate of change of speed, as an "
    "accelerometer's does on hills. So the grade was taken from the speed. On the vehicle, give "
    "the controller the rate of change of speed."
)


@dataclass(frozen=True)
class IdentifiedVehicle:
    estimate: "Estimate | None"  # None without a log of commands
    text: str  # of the vehicle file
    notes: list[str]
    file: Path | None
    page: Path | None


def identify_vehicle(
    logs: PathLike | Sequence[PathLike], settings: Settings = None, *, out: PathLike | None = None
) -> IdentifiedVehicle:
    """Find a vehicle's delay, lag, gain, noise and hills from its logs, as `cacc.identify` does.

    Args:
        logs: Files, folders or globs. Any radio log among them gives the radio's settings,
            and any with the gap and the leader's speed gives the sensor's.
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
    if not names and not vehicle.radio.log and not vehicle.radar.log:
        raise UserError("Name a log, a folder or a glob. See --help.")
    file, page_file = _targets(options.out)

    from cacc.data.messages import read_message_logs
    from cacc.data.sensor import read_sensor_logs
    from cacc.identification import page
    from cacc.identification.doubts import doubts
    from cacc.identification.logs import read_logs
    from cacc.identification.radio import radio_lines
    from cacc.identification.sensor import sensor_lines, sensor_remarks
    from cacc.identification.sensor_plot import sensor_plot
    from cacc.identification.vehicle_file import as_yaml, vehicle_lines

    logs, period_s = read_logs(names, options.data, vehicle.period_s), vehicle.period_s
    radios = logs.radios or read_message_logs(vehicle.radio.log or [])
    logs.sensors = logs.sensors or read_sensor_logs(vehicle.radar.log or [], options.data, period_s)
    found, sensor = logs.measured(vehicle.vehicle)
    told, remarks = [], []
    if found:
        told = [page.fits_table(found).text(), page.prediction(found, options.preset)]
        remarks = [_GRAVITY] * found.feels_gravity + [
            f"The log has too little {side} to fit that alone, so it is taken to be like the rest."
            for side in ("driving", "braking")
            if side not in found.fits
        ]
        command = next(one for drive in logs.drives for one in drive).command_name
        remarks += doubts(command, found.response.gain, found.pulls)
    lines = vehicle_lines(
        found,
        base,
        typed,
        radio_lines(radios, period_s) if radios else [],
        sensor_lines(sensor, vehicle.radar) if sensor else [],
    )
    fault_s = next((one.value for one in lines if one.key == "radar.fault_s"), 0.0)
    remarks += sensor_remarks(sensor, fault_s) if sensor else []
    text = as_yaml(lines, found.duration_s if found else None, sensor.following_s if sensor else 0)
    say("\n".join([*logs.notes, "", *told, *remarks, "", text]))
    notes, page_file = logs.notes + remarks, page_file if found or sensor else None
    if page_file:
        plots = [sensor_plot(sensor, fault_s)] if sensor else []
        write_atomically(
            page_file, page.page(page_file.stem, found, lines, options.preset, notes, plots)
        )
    if file:
        write_atomically(file, text)
        say(f"Wrote {file} and {page_file}" if page_file else f"Wrote {file}")
    else:
        say("Nothing was written. Add out=my-car.yaml to keep this.")
    return IdentifiedVehicle(found, text, notes, file, page_file)


def _targets(out: str | None) -> tuple[Path, Path] | tuple[None, None]:
    if out is None:
        return None, None
    if (file := Path(out)).suffix not in (".yaml", ".yml"):
        raise UserError(f"out={file.name} is no vehicle file's name. End it in .yaml.")
    for one in (file, file.with_suffix(".html")):
        if one.exists():  # it may hold the user's own corrections
            raise UserError(f"{one} exists already. Remove it, or choose another out.")
    return file, file.with_suffix(".html")
