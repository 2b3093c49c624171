"""What `cacc.identify` takes. It imports no torch, so that a mistake shows at once."""

from dataclasses import dataclass, field
from typing import Literal

from cacc.config.schema import ReadSettings, path


@dataclass
class LogSettings(ReadSettings):
    command_column: int | str | None = None
    """The signal of the acceleration that was asked for."""
    accel_column: int | str | None = None
    """The signal of the measured acceleration. Without one, the speed alone is used."""
    engaged_column: int | str | None = None
    """A signal that is on while the command acts."""
    accel_unit: Literal["m/s²", "m/s2", "g", "ft/s²", "ft/s2"] | None = None
    """The unit of the accelerations, where a log does not state it."""


@dataclass
class IdentifySettings:
    out: str | None = path()
    """The vehicle file to write."""
    preset: str = "vehicles/car"
    """The vehicle file that gives all that a log cannot show."""
    data: LogSettings = field(default_factory=LogSettings)
