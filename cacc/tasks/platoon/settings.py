"""The platoon task's config section."""

import math
from dataclasses import dataclass, field

from cacc.config.schema import TaskSettings, positive, within
from cacc.support.errors import UserError


@dataclass
class PlatoonReward:
    """Weights beside a weight of 1 on the gap error."""

    speed_error: float = within(0.1, 0)
    command: float = within(0.1, 0)
    jerk: float = within(0.2, 0)
    quadratic_scale: float = positive(0.005)
    threshold: float = within(-0.4483, -math.inf, 0)  # below it the absolute form applies
    nominal_gap_error: float = positive(15.0)  # m
    nominal_speed_error: float = positive(10.0)  # m/s


@dataclass
class PlatoonSettings(TaskSettings):
    followers: int = within(4, 1, 1000)
    lag_s: float = within(0.1, 0)
    time_gap_s: float = within(1.0, 0)
    min_accel: float = within(-2.6, -100, -0.01)  # m/s², for commands too
    max_accel: float = within(2.6, 0.01, 100)
    start: list[float] = field(default_factory=lambda: [1.5, -1.0, 0.0])  # m, m/s, m/s²
    gap_error_range: float = positive(2.0)  # m; with the next, the range that is trained for
    speed_error_range: float = positive(3.0)  # m/s
    random_start_share: float = within(0.0, 0, 1)  # training starts drawn from that range
    jerk_clip: list[float] | None = None  # m/s³, lowest and highest; never applied in training
    jerk_clip_from_step: int = within(11, 0)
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
