"""The settings of the checks: which run, their limits, and the outside simulators."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from cacc.config.fields import path, positive, within
from cacc.support.errors import UserError

# The one list of the road checks. Each is the module of that name in cacc/tasks/highway/checks/.
Check = Literal[
    "recordings",
    "manoeuvres",
    "string",
    "map",
    "sumo",
    "radio",
    "ring",
    "followers",
    "sensor",
    "link",
    "proof",
    "search",
    "comfort",
    "protocols",
]
ALL_CHECKS = list(get_args(Check))
USUAL_CHECKS = [one for one in ALL_CHECKS if one != "protocols"]
FIT_CHECKS = [one for one in USUAL_CHECKS if one not in ("ring", "followers")]  # comparisons


@dataclass
class Limits:
    """What a highway controller must keep within."""

    string_gain: float = positive(1.02)
    """The most by which a car may amplify a swing in the speed of the car ahead."""
    growth: float = positive(1.0)
    """The most that a later follower's acceleration may be, as a multiple of the first one's."""
    guarded: float = within(0.01, 0, 1)
    """The largest share of the steps in which the guard may act."""
    rms_gap_error_m: float = positive(2.0)
    """The largest RMS error in the gap."""
    uncomfortable: float = within(0.01, 0, 1)
    """The largest share of the steps that may pass any of the next three limits."""
    accel: float = positive(2.0)
    """The highest comfortable acceleration, in m/s²."""
    brake: float = positive(3.5)
    """The hardest comfortable braking, in m/s²."""
    jerk: float = positive(2.5)
    """The highest comfortable jerk, averaged over a second, in m/s³."""
    sensor_log_crashes: float = within(0.045, 0, 1)
    """The largest share of emergency stops that may crash under the errors of `task.radar.log`."""
    hard_brakings_per_min: float = within(0.6, 0)
    """How often the sensor's errors may cause hard braking behind a steady leader."""


@dataclass
class RoadSettings:
    """The evidence that `evaluate` gathers on the highway task."""

    checks: list[Check] = field(default_factory=USUAL_CHECKS.copy)
    """The parts of the road checks to run."""
    manoeuvres: str | None = path()
    """A file of manoeuvres to add to the shipped ones."""
    limits: Limits = field(default_factory=Limits)


@dataclass
class FmuSignals:
    """The variables of the FMU that `plant` names. With null, each is found by its name."""

    command: str | None = None
    """The input that takes the acceleration asked for."""
    speed: str | None = None
    """The output that gives the speed."""
    accel: str | None = None
    """The output that gives the acceleration. Without one it is taken from the speed."""
    grade: str | None = None
    """The input that takes the slope, positive uphill. Without one the road is level."""
    command_unit: Literal["m/s²", "m/s2", "g", "ft/s²", "ft/s2"] | None = None
    """The unit of the command, where the FMU does not state it."""
    speed_unit: Literal["m/s", "km/h", "mph", "ft/s"] | None = None
    """The unit of the speed, where the FMU does not state it."""
    accel_unit: Literal["m/s²", "m/s2", "g", "ft/s²", "ft/s2"] | None = None
    """The unit of the acceleration, where the FMU does not state it."""
    grade_unit: Literal["ratio", "percent", "rad", "deg"] | None = None
    """The unit of the slope, where the FMU does not state it."""


@dataclass
class TorcsSettings:
    track: str | None = None
    """Race a lap of this track in TORCS: a road circuit's name, or `CATEGORY/NAME`."""
    opponents: list[str] = field(default_factory=list)
    """TORCS's drivers who start ahead, each as `MODULE:INDEX`, such as `bt:0`."""
    server: str | None = None
    """`HOST:PORT` of a running server. With null, `CACC_TORCS` is started if it is set."""
    timeout_s: float = positive(10.0)
    """How long a server may be silent."""

    def __post_init__(self) -> None:
        forms: dict[str, tuple[Sequence[str | None], str, str]] = {
            "torcs.track": ([self.track], r"(\w+/)?\w[\w.-]*", "g-track-1 or oval/michigan"),
            "torcs.opponents": (self.opponents, r"(?!scr_server|human)\w+:\d", "[bt:0,damned:1]"),
            "torcs.server": ([self.server], r"[\w.-]+(:\d{1,5})?", "127.0.0.1:3001"),
        }
        for key, (values, form, example) in forms.items():
            for wrong in (one for one in values if not (one is None or re.fullmatch(form, one))):
                raise UserError(f"{key} cannot be {wrong!r}. Write it like {example}.")
        if int((self.server or "").partition(":")[2] or 0) >= 2**16:
            raise UserError("torcs.server has no such port. Write it like 127.0.0.1:3001.")
