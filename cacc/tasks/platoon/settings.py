"""The platoon task's config section."""

import math
from dataclasses import dataclass, field

from cacc.config.schema import TaskSettings, positive, within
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
class PlatoonSettings(TaskSettings):
    followers: int = within(4, 1, 1000)
    """The number of controlled vehicles."""
    lag_s: float = within(0.1, 0)
    """The time constant of the driveline."""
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

    def __post_init__(self) -> None:
        if len(self.start) != 3 or not self.min_accel <= self.start[2] <= self.max_accel:
            raise UserError(
                "task.start takes a gap error, a speed error and an acceleration within the "
                f"limits, as in [1.5, -1, 0], not {self.start}."
            )
        clip = self.jerk_clip
        if clip is not None and not (len(clip) == 2 and clip[0] < 0 < clip[1]):
            raise UserError(f"task.jerk_clip takes two limits, as in [-0.3, 0.6], not {clip}.")
