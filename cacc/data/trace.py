"""The clean form that every recording is brought to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cacc.support.errors import UserError

LONG_S = 60.0


class NotARecording(UserError):
    """A file or sheet with no times and speeds at all, such as a read-me beside the recordings."""


@dataclass(frozen=True, eq=False)
class Trace:
    """One vehicle's speed in m/s, sampled once a control period with no holes."""

    name: str
    speed: np.ndarray
    clock: str  # traces of vehicles that drove together share one
    start: int = 0  # the first sample's number on that clock
    long: bool = False  # cut from more than LONG_S of driving, so good for many test episodes

    @property
    def stop(self) -> int:
        return self.start + len(self.speed)

    @property
    def samples(self) -> np.ndarray:
        return self.speed

    def between(self, start: int, stop: int) -> "Trace":
        """The part from `start` up to `stop` on its clock."""
        first = max(start - self.start, 0)
        speed = self.speed[first : max(stop - self.start, 0)]
        return replace(self, speed=speed, start=self.start + first)


@dataclass
class Recording:
    """What was understood of one file."""

    path: Path
    layout: str
    columns: str
    units: str
    traces: list[Trace] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was dropped, changed or looks wrong


@dataclass(frozen=True)
class Leaders:
    """The speeds that a task's leaders drive, and the factor on their accelerations."""

    speeds: Sequence[np.ndarray]
    accel_scale: float = 1.0
