"""The highway task's config section."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from cacc.config.schema import TaskSettings, emphasis, within
from cacc.sim.constants import GRAVITY
from cacc.sim.radio_settings import RadioSettings
from cacc.support.errors import UserError
from cacc.tasks.highway.manoeuvres import MEMORY_SUITE, SUITE, read_manoeuvres

NOISE_CUTOFF = 3.0  # standard deviations, beyond which no noise goes


@dataclass
class VehicleSettings:
    """Accelerations are in m/s²."""

    lag_s: float = within(0.4, 0, 3)
    min_lag_s: float = within(0.2, 0, 3)  # with the next, what training varies and the guard covers
    max_lag_s: float = within(0.5, 0, 3)
    delay_s: float = within(0.2, 0, 2)
    max_accel: float = within(2.0, 0.1, 10)
    comfort_brake: float = within(3.5, 0.1, 12)  # only the guard brakes harder
    max_brake: float = within(8.0, 1, 12)  # what full braking gives on the level, whatever the gain
    max_speed: float = within(40.0, 5, 100)  # m/s
    max_delay_s: float | None = within(None, 0, 2)  # the longest; null: delay_s
    min_gain: float = within(1.0, 0.3, 3)  # acceleration given over acceleration asked for
    max_gain: float = within(1.0, 0.3, 3)
    accel_noise: float = within(0.0, 0, 2)  # on its own reading, the rate of change of speed
    power_w_per_kg: float | None = within(None, 1, 1000)  # at the wheels; null: no limit

    def __post_init__(self) -> None:
        for low, high in (
            ("min_lag_s", "max_lag_s"),
            ("min_gain", "max_gain"),
            ("comfort_brake", "max_brake"),
        ):
            if getattr(self, low) > getattr(self, high):
                raise UserError(f"task.vehicle needs {low} ≤ {high}. Mend one.")

    @property
    def lags_s(self) -> tuple[float, float]:
        return min(self.min_lag_s, self.lag_s), max(self.max_lag_s, self.lag_s)

    @property
    def longest_delay_s(self) -> float:
        return max(self.delay_s, self.max_delay_s or 0)

    @property
    def modelled_lag_s(self) -> float:
        """What the controller predicts with. Expecting too quick a vehicle makes it swing."""
        return max(self.lag_s, round(0.75 * self.max_lag_s, 6))

    @property
    def usual_gain(self) -> float:
        return (self.min_gain + self.max_gain) / 2


@dataclass
class Terrain:
    max_grade: float = within(
        0.0, 0, 0.3
    )  # rise over run, which the driveline does not make up for

    @property
    def max_pull(self) -> float:
        """In m/s². The sine of the slope is a little less than its grade."""
        return GRAVITY * self.max_grade


@dataclass
class RadarSettings:
    """Noise is Gaussian, cut off at three standard deviations."""

    range_m: float = within(200.0, 30, 1000)
    gap_noise_m: float = within(0.1, 0, 2)
    speed_noise_mps: float = within(0.05, 0, 2)
    latency_s: float = within(0.0, 0, 1)  # the age of its readings


@dataclass
class GuardSettings:
    lead_brake: float = within(8.0, 1, 15)  # m/s², the hardest that the car ahead brakes
    margin_m: float = within(1.0, 0.5, 20)  # left between the cars once both have stopped


@dataclass
class HighwayReward:
    """The weight of each term's squared size, in SI units."""

    spacing: float = within(1.0, 0)
    speed: float = within(0.1, 0)
    effort: float = within(0.4, 0)
    jerk: float = within(0.1, 0)
    amplification: float = within(0.4, 0)
    jerk_emphasis: float = emphasis("jerk")
    crash: float = within(500.0, 0)  # paid once
    string: float = within(0.0, 0)  # in gradient training, on any growth along the platoon


@dataclass
class HighwaySettings(TaskSettings):
    name: str = "highway"
    horizon: int = within(140, 10, 100_000)
    followers: int = within(4, 1, 1000)
    time_gap_s: float = within(1.0, 0.2, 5)
    standstill_m: float = within(3.0, 1, 20)
    manoeuvre_share: float = within(0.35, 0, 1)  # of training episodes; recordings lead the rest
    vehicle: VehicleSettings = field(default_factory=VehicleSettings)
    radar: RadarSettings = field(default_factory=RadarSettings)
    radio: RadioSettings = field(default_factory=RadioSettings)
    guard: GuardSettings = field(default_factory=GuardSettings)
    reward: HighwayReward = field(default_factory=HighwayReward)
    road: Terrain = field(default_factory=Terrain)
    min_time_gap_s: float | None = within(None, 0.2, 5)  # what the driver may select
    max_time_gap_s: float | None = within(None, 0.2, 5)  # null: time_gap_s
    memory: bool = False  # the controller keeps a state, and its file has format 2
    training_followers: int = within(1, 1, 100)

    keeps_seconds: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.require_whole_periods("vehicle.delay_s", self.vehicle.delay_s)
        self.require_whole_periods("radio.latency_s", self.radio.latency_s)
        least, most = self.time_gaps_s
        if least < most and not self.memory:
            raise UserError("A time gap that the driver selects needs task.memory=true. Set that.")
        if not least <= self.time_gap_s <= most:
            raise UserError(
                f"task.time_gap_s={self.time_gap_s:g} is outside min_time_gap_s to max_time_gap_s, "
                f"{least:g} to {most:g}. Move it, or them."
            )
        if self.vehicle.max_brake < self.road.max_pull + 0.5:
            raise UserError(
                f"task.vehicle.max_brake={self.vehicle.max_brake:g} can hardly stop the vehicle on "
                f"a grade of {self.road.max_grade:g}. Lower task.road.max_grade; 0.06 is 6%."
            )

    @property
    def time_gaps_s(self) -> tuple[float, float]:
        return self.min_time_gap_s or self.time_gap_s, self.max_time_gap_s or self.time_gap_s

    @property
    def ideal(self) -> bool:
        """Whether cars differ in nothing but their lag, and the controller has no memory."""
        car = self.vehicle
        errors = car.accel_noise, car.power_w_per_kg, self.road.max_grade, self.radar.latency_s
        exact = car.min_gain == car.max_gain == 1 and car.longest_delay_s == car.delay_s
        return exact and not any(errors) and not self.memory

    def periods_over(self, time_s: float) -> int:
        """The fewest periods that last at least so long."""
        return math.ceil(time_s / self.period_s - 1e-6)

    def manoeuvres(self, own_file: str | None) -> dict[str, Any]:
        rows = read_manoeuvres(SUITE) | (read_manoeuvres(MEMORY_SUITE) if self.memory else {})
        own = read_manoeuvres(Path(own_file)) if own_file else {}
        for name, row in own.items():
            selects = row.time_gap_s or any(one.time_gap_s for one in row.events)
            if (selects or row.takeover is not None) and not self.memory:
                raise UserError(
                    f"{own_file}: {name} has time_gap_s or takeover, which only a controller with "
                    "memory has. Remove those, or train with a vehicle file."
                )
        return rows | own
