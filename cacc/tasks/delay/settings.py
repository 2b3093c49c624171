"""The delay task's config section."""

from dataclasses import dataclass, field
from typing import Literal

from cacc.config.schema import TaskSettings, positive, within
from cacc.support.errors import UserError

MAX_GRID_VALUES = 400_000_000


@dataclass
class DelayReward:
    gap_error: float = within(0.8, 0)
    command: float = within(0.2, 0)
    nominal_gap_error: float = positive(10.0)  # m


@dataclass
class DelaySettings(TaskSettings):
    name: str = "delay"
    horizon: int = within(200, 1, 100_000)
    case: Literal["kinematic", "delay", "lag", "both"] = "both"
    delay_s: float = within(0.2, 0, 5)  # this and the next apply in the cases that have them
    lag_s: float = within(0.5, 0, 10)
    max_accel: float = within(2.6, 0.01, 100)  # m/s², either way
    start_gap_error: float = 2.5  # m
    start_speed_error: float = 2.5  # m/s; the leader's 30 less the follower's 27.5
    gap_error_range: float = positive(7.0)  # m; with the next, what is trained for and gridded
    speed_error_range: float = positive(4.0)  # m/s
    grid_points: int = within(61, 3, 201)  # dynamic programming's, along each of those ranges
    random_start_share: float = within(0.0, 0, 1)  # of training episodes
    features: bool = False  # the networks see predicted errors, and close up near zero
    mirrored: bool = False  # the controller is made odd, so that it has no steady error
    reward: DelayReward = field(default_factory=DelayReward)

    def __post_init__(self) -> None:
        self.require_whole_periods("delay_s", self.delay_s)
        if self.grid_points**3 // 3 * self.horizon > MAX_GRID_VALUES:
            raise UserError(
                f"task.grid_points={self.grid_points} over {self.horizon} steps would take "
                "gigabytes. Lower one of the two."
            )

    @property
    def pending(self) -> int:
        return self.periods(self.delay_s) if self.case in ("delay", "both") else 0

    @property
    def lagged(self) -> bool:
        return self.case in ("lag", "both")
