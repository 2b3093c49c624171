"""The highway task's config section."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cacc.config.schema import TaskSettings, emphasis, within
from cacc.sim.radio_settings import RadioSettings
from cacc.support.errors import UserError
from cacc.tasks.highway.manoeuvres import SUITE, read_manoeuvres


@dataclass
class VehicleSettings:
    """Accelerations are in m/s²."""

    lag_s: float = within(0.4, 0, 3)
    min_lag_s: float = within(0.2, 0, 3)  # with the next, what training varies and the guard covers
    max_lag_s: float = within(0.5, 0, 3)
    delay_s: float = within(0.2, 0, 2)
    max_accel: float = within(2.0, 0.1, 10)
    comfort_brake: float = within(3.5, 0.1, 12)  # only the guard brakes harder
    max_brake: float = within(8.0, 1, 12)
    max_speed: float = within(40.0, 5, 100)  # m/s

    def __post_init__(self) -> None:
        if self.min_lag_s > self.max_lag_s or self.comfort_brake > self.max_brake:
            raise UserError(
                "task.vehicle needs min_lag_s ≤ max_lag_s and comfort_brake ≤ max_brake. Mend one."
            )


@dataclass
class RadarSettings:
    """Noise is Gaussian, cut off at three standard deviations."""

    range_m: float = within(200.0, 30, 1000)
    gap_noise_m: float = within(0.1, 0, 2)
    speed_noise_mps: float = within(0.05, 0, 2)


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

    def __post_init__(self) -> None:
        self.require_whole_periods("vehicle.delay_s", self.vehicle.delay_s)
        self.require_whole_periods("radio.latency_s", self.radio.latency_s)

    def manoeuvres(self, own_file: str | None) -> dict[str, Any]:
        return read_manoeuvres(SUITE) | (read_manoeuvres(Path(own_file)) if own_file else {})
