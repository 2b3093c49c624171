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
    "accelerometer's does on hills. So the pull was taken from the speed. On the vehicle, give the "
    "controller the rate of change of speed."
)


@dataclass(frozen=True)
class IdentifiedVehicle:
    estimate: "Estimate"
    text: str  # of the vehicle file
    notes: list[str]
    file: Path | None
    page: Path | None


def identify_vehicle(
    logs: PathLike | Sequence[PathLike], settings: Settings = None, *, out: PathLike | None = None
) -> IdentifiedVehicle:
    """Find a vehicle's delay, lag, gain, noise and hills from its logs, as `cacc.identify` does.

    Args:
        logs: Files, folders or globs.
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
    if not names:
        raise UserError("Name a log, a folder or a glob. See --help.")
    file, page_file = _targets(options.out)

    from cacc.data.read import read_each
    from cacc.identification.estimate import estimate
    from cacc.identification.response import Response
    from cacc.identification.stretches import read_stretches

    notes: list[str] = []
    sources = [os.path.expanduser(name) for name in names]  # noqa: PTH111
    read = read_each(
        sources, lambda path, several: read_stretches(path, options.data, several, notes), notes
    )
    notes = list(dict.fromkeys(notes))
    car = vehicle.vehicle
    found = estimate(
        [one for some in read for one in some], Response(car.delay_s, car.lag_s, car.usual_gain)
    )

    from cacc.identification import page
    from cacc.identification.vehicle_file import as_yaml, vehicle_lines

    remarks = [_GRAVITY] * found.feels_gravity + [
        f"The log has too little {side} to fit that alone, so it is taken to be like the rest."
        for side in ("driving", "braking")
        if side not in found.fits
    ]
    lines = vehicle_lines(found, base, typed)
    text = as_yaml(lines, found.duration_s)
    say(
        "\n".join(
            [
                *notes,
                "",
                page.fits_table(found).text(),
                page.prediction(found, options.preset),
                *remarks,
                "",
                text,
            ]
        )
    )
    if file and page_file:
        write_atomically(
            page_file, page.page(file.stem, found, lines, options.preset, notes + remarks)
        )
        write_atomically(file, text)
        say(f"Wrote {file} and {page_file}")
    else:
        say("Nothing was written. Add out=my-car.yaml to keep this.")
    return IdentifiedVehicle(found, text, notes + remarks, file, page_file)


def _targets(out: str | None) -> tuple[Path, Path] | tuple[None, None]:
    if out is None:
        return None, None
    if (file := Path(out)).suffix not in (".yaml", ".yml"):
        raise UserError(f"out={file.name} is no vehicle file's name. End it in .yaml.")
    for one in (file, file.with_suffix(".html")):
        if one.exists():  # it may hold the user's own corrections
            raise UserError(f"{one} exists already. Remove it, or choose another out.")
    return file, file.with_suffix(".html")
