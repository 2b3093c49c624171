"""Sort the files that `identify` is given by what each can show."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cacc.data import keys
from cacc.data.formats.dbc import RawFrames
from cacc.data.headers import GAP
from cacc.data.joining import joined
from cacc.data.layouts import logs_in
from cacc.data.log import Log
from cacc.data.messages import MessageLog, read_message_log
from cacc.data.opening import open_file
from cacc.data.read import read_each
from cacc.data.sensor import SensorLog, sensor_logs_in
from cacc.data.trace import NotARecording
from cacc.identification.estimate import Estimate, estimate
from cacc.identification.response import Response
from cacc.identification.sensor import SensorEstimate, measure_sensor
from cacc.identification.settings import LogSettings
from cacc.identification.stretches import Stretch, stretches_in
from cacc.support.errors import UserError
from cacc.tasks.highway.plant_settings import VehicleSettings


@dataclass
class Logs:
    """A problem with the response or the sensor is only a note if the other can be measured.

    It stays an error if the user's keys ask for that part.
    """

    settings: LogSettings
    period_s: float
    drives: list[list[Stretch]] = field(default_factory=list)
    sensors: list[SensorLog] = field(default_factory=list)
    radios: list[MessageLog] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, path: Path, several: bool) -> None:
        said = len(self.notes)
        try:
            parts = open_file(path, self.settings, several)
            self._add_drive(path, list(logs_in(parts, self.settings)), several)
        except UserError as as_a_drive:
            del self.notes[said:]
            try:
                self.radios.append(log := read_message_log(path))
            except (NotARecording, RawFrames):
                raise as_a_drive from None
            longest_s = log.silences(self.period_s).max(initial=0) * self.period_s
            self.notes.append(
                f"{path.name}: a radio log, in which {log.lost_share:.1%} of messages are lost."
                + f" Its longest outage or stall lasts {longest_s:.1f} s." * bool(longest_s >= 1)
            )

    def join(self, files: list[Path]) -> None:
        self._add_drive(files[0].resolve().parent, joined(files, self.settings), several=False)

    def measured(self, car: VehicleSettings) -> tuple[Estimate | None, SensorEstimate | None]:
        found = sensor = None
        try:
            sensor = measure_sensor(self.sensors) if self.sensors else None
        except UserError as error:
            if not self.drives or self._asks_for_sensor:
                raise
            self.notes.append(f"The sensor is assumed. {error}")
        try:
            if self.drives:
                usual = Response(car.delay_s, car.lag_s, car.usual_gain)
                found = estimate([one for drive in self.drives for one in drive], usual)
        except UserError as error:
            if not sensor or self.settings.command_column is not None:
                raise
            self.notes.append(f"The vehicle's response is assumed. {error}")
        return found, sensor

    @property
    def _asks_for_sensor(self) -> bool:
        return (self.settings.gap_column, self.settings.lead_speed_column) != (None, None)

    def _add_drive(self, path: Path, logs: list[Log], several: bool) -> None:
        settings, no_command = self.settings, None
        try:
            self.drives.append(stretches_in(path, logs, settings, self.notes))
        except NotARecording as error:
            no_command = error
        try:
            self.sensors += sensor_logs_in(path, logs, settings, self.period_s, self.notes)
        except UserError as error:
            asked = self._asks_for_sensor and not several
            has_gap = not isinstance(error, NotARecording) or any(one.likely(GAP) for one in logs)
            if asked or (no_command and has_gap):
                raise
            if no_command:
                raise no_command from None
            self.notes += [f"The sensor's readings were left out. {error}"] * has_gap


def read_logs(names: Sequence[str], settings: LogSettings, period_s: float) -> Logs:
    logs = Logs(settings, period_s)
    with keys.reported(settings, logs.notes):
        sources = [os.path.expanduser(name) for name in names]  # noqa: PTH111
        read_each(sources, logs.add, logs.notes, logs.join)
    logs.notes = list(dict.fromkeys(logs.notes))
    return logs
