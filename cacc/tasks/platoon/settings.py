"""The platoon task's config section."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from cacc.config.schema import Size, TaskSettings, positive, within
from cacc.support.errors import UserError


@dataclass
class PlatoonReward:
    """Weights beside a weight of 1 on the gap error."""

    speed_error: float = within(0.1, 0)
    """The weight on the speed error, beside a weight of 1 on the gap error."""
    command: float = within(0.1, 0)
    """The weight on the command."""
    jerk: float = within(0.2, 0)
    """The weight on jerk."""
    quadratic_scale: float = positive(0.005)
    """A factor on the quadratic form of the reward, which applies near the goal."""
    threshold: float = within(-0.4483, -math.inf, 0)
    """The reward takes its absolute form where that form is below this."""
    nominal_gap_error: float = positive(15.0)
    """The gap error that costs 1 in the absolute form, in m."""
    nominal_speed_error: float = positive(10.0)
    """The speed error that is the unit of the absolute form, in m/s."""


@dataclass
class PlatoonRadio:
    latency_s: float = within(0.0, 0, 5)
    """The age of a message when it arrives. At 0 a follower hears the commands of the same step."""
    loss: float = within(0.0, 0, 1)
    """The share of the messages that are lost, each by itself. The last one heard is then kept."""


_HEARD = {
    "none": (),
    "predecessor": ("lead",),
    "predecessor-leader": ("lead", "leader"),
    "two-predecessors": ("lead", "second_lead"),
}


@dataclass
class PlatoonSettings(TaskSettings):
    followers: int = within(4, 1, 1000)
    """The number of controlled vehicles."""
    lag_s: float | list[float] = within(0.1, 0)
    """The time constant of the driveline, or a list with one for each follower."""
    time_gap_s: float = within(1.0, 0)
    """The time gap that each follower is to keep."""
    min_accel: float = within(-2.6, -100, -0.01)
    """The lowest acceleration and command, in m/s²."""
    max_accel: float = within(2.6, 0.01, 100)
    """The highest acceleration and command, in m/s²."""
    start: list[float] = field(default_factory=lambda: [1.5, -1.0, 0.0])
    """Each follower's first gap error (m), speed error (m/s) and acceleration (m/s²)."""
    gap_error_range: float = positive(2.0)
    """The largest gap error that the controller is trained for, in m."""
    speed_error_range: float = positive(3.0)
    """The largest speed error that the controller is trained for, in m/s."""
    random_start_share: float = within(0.0, 0, 1)
    """The share of training episodes that start anywhere within those two ranges."""
    jerk_clip: list[float] | None = None
    """The lowest and highest jerk that the file allows, though training does not, in m/s³."""
    jerk_clip_from_step: int = within(11, 0)
    """The step from which that limit on jerk holds."""
    reward: PlatoonReward = field(default_factory=PlatoonReward)
    _: KW_ONLY
    delay_s: float = within(0.0, 0, 5)
    """The time from a follower's command to its first effect."""
    radio: PlatoonRadio = field(default_factory=PlatoonRadio)
    topology: Literal["none", "predecessor", "predecessor-leader", "two-predecessors"] = (
        "predecessor"
    )
    """The vehicles whose acceleration and command a follower hears."""

    observing = ("topology",)
    first_place = 0  # in the platoon, from 0. It is another only for a follower that drives alone

    @property
    def pending(self) -> int:
        """How many commands have been given, and have yet to act."""
        return self.periods(self.delay_s)

    @property
    def heard(self) -> tuple[str, ...]:
        """How the names of the signals from each vehicle that is heard begin."""
        return _HEARD[self.topology]

    @property
    def lags(self) -> list[float]:
        return self.lag_s if isinstance(self.lag_s, list) else [self.lag_s]

    @property
    def is_mixed(self) -> bool:
        return len(set(self.lags)) > 1

    def sizes(self) -> list[Size]:
        """The optimum's work grows with the cube of the horizon."""
        return [
            *super().sizes(),
            Size("periods in an episode", self.horizon, 2000, "Lower task.horizon"),
        ]

    def lag_of(self, place: int) -> float:
        """The leader, at −1, has the first follower's."""
        return self.lags[min(max(place, 0), len(self.lags) - 1)]

    def __post_init__(self) -> None:
        if isinstance(self.lag_s, list) and len(self.lag_s) != self.followers:
            raise UserError(
                f"task.lag_s has {len(self.lag_s)} lags for {self.followers} followers. "
                "Give one number or one for each, or change task.followers."
            )
        self.require_whole_periods("delay_s", self.delay_s)
        self.require_whole_periods("radio.latency_s", self.radio.latency_s)
        if self.jerk_clip and self.delay_s:
            raise UserError("The jerk clip assumes no actuator delay. Set task.jerk_clip=null.")
        if len(self.start) != 3 or not self.min_accel <= self.start[2] <= self.max_accel:
            raise UserError(
                "task.start takes a gap error, a speed error and an acceleration within the "
                f"limits, as in [1.5, -1, 0], not {self.start}."
            )
        clip = self.jerk_clip
        if clip is not None and not (len(clip) == 2 and clip[0] < 0 < clip[1]):
            raise UserError(f"task.jerk_clip takes two limits, as in [-0.3, 0.6], not {clip}.")
