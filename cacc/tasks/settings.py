"""The built-in tasks' config sections, apart from their environments so that no torch loads."""

import math
from dataclasses import dataclass, field

from cacc.errors import UserError
from cacc.schema import TaskSettings, positive, within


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
class RadioSettings:
    """A message leaves once a control period."""

    latency_s: float = within(0.1, 0.001, 2)
    loss: float = within(0.2, 0, 1)  # the share lost in bursts
    burst_s: float = positive(0.3)  # these three are means
    outage_every_s: float | None = positive(60.0)  # null: never
    outage_s: float = positive(2.0)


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
        times = {"vehicle.delay_s": self.vehicle.delay_s, "radio.latency_s": self.radio.latency_s}
        for key, time_s in times.items():
            if not math.isclose(self.periods(time_s) * self.period_s, time_s, abs_tol=1e-9):
                raise UserError(
                    f"task.{key}={time_s} is no whole number of {self.period_s:g} s periods. "
                    "Round it up."
                )

    def periods(self, time_s: float) -> int:
        return round(time_s / self.period_s)
