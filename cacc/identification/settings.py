"""What `cacc.identify` takes. It imports no torch, so that a mistake shows at once."""

from dataclasses import dataclass, field
from typing import Literal

from cacc.config.schema import ReadSettings, path


@dataclass
class LogSettings(ReadSettings):
    command_column: int | str | None = None  # the acceleration that was asked for
    accel_column: int | str | None = None  # the measured one; without it, the speed alone is used
    engaged_column: int | str | None = None  # not zero while the command acts
    accel_unit: Literal["m/s²", "m/s2", "g", "ft/s²", "ft/s2"] | None = None


@dataclass
class IdentifySettings:
    out: str | None = path()
    preset: str = "vehicles/car"  # gives all that a log cannot show
    data: LogSettings = field(default_factory=LogSettings)
