"""The delay task's config section."""

from dataclasses import dataclass, field
from typing import Literal

from cacc.config.schema import TaskSettings, positive, within
from cacc.support.errors import UserError

MAX_GRID_VALUES = 400_000_000


@dataclass
class DelayReward:
    gap_error: float = within(0.8, 0)
    """The weight on the size of the gap error."""
    command: float = within(0.2, 0)
    """The weight on the size of the command."""
    nominal_gap_error: float = positive(10.0)
    """The gap error that is the unit of the reward, in m."""


@dataclass
class DelaySettings(TaskSettings):
    name: str = "delay"
    horizon: int = within(200, 1, 100_000)
    case: Literal["kinematic", "delay", "lag", "both"] = "both"
    """Whether the vehicle has neither a delay nor a lag (`kinematic`), one of them, or both."""
    delay_s: float = within(0.2, 0, 5)
    """The time before a command begins to act, in the cases with a delay."""
    lag_s: float = within(0.5, 0, 10)
    """The time constant of the driveline, in the cases with a lag."""
    max_accel: float = within(2.6, 0.01, 100)
    """The largest command either way, in m/s²."""
    start_gap_error: float = 2.5
    """How much too far back the follower starts, in m."""
    start_speed_error: float = 2.5
    """How much slower than the leader it starts, in m/s."""
    gap_error_range: float = positive(7.0)
    """The largest gap error that training and dynamic programming cover, in m."""
    speed_error_range: float = positive(4.0)
    """The largest speed error that they cover, in m/s."""
    grid_points: int = within(61, 3, 201)
    """The number of points that dynamic programming has along each of those ranges."""
    random_start_share: float = within(0.0, 0, 1)
    """The share of training episodes that start anywhere within those ranges."""
    features: bool = False
    """Whether the networks see predicted errors, and a magnified copy of small ones."""
    mirrored: bool = False
    """Whether opposite errors get opposite commands, which leaves no steady error."""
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
