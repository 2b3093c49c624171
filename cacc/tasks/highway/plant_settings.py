"""The settings of what the controller cannot change: the vehicle, the road and the sensor."""

from dataclasses import dataclass
from typing import Any

from cacc.config.schema import path, positive, within
from cacc.sim.constants import GRAVITY
from cacc.support.errors import UserError

NOISE_CUTOFF = 3.0  # standard deviations, beyond which no noise goes
VALID_S = 0.3  # the least time of valid readings between two modelled faults of the sensor
FAULT_KINDS = "outlier", "loss", "ghost", "false_speed"


@dataclass
class VehicleSettings:
    """Accelerations are in m/s²."""

    lag_s: float = within(0.4, 0, 3)
    """The usual time that the acceleration needs for 63% of a change, once the delay is over."""
    min_lag_s: float = within(0.2, 0, 3)
    """The shortest lag that training draws and the checks drive."""
    max_lag_s: float = within(0.5, 0, 3)
    """The longest lag that training draws and the guard covers."""
    delay_s: float = within(0.2, 0, 2)
    """The usual time before a command begins to act. It is a whole number of periods."""
    max_accel: float = within(2.0, 0.1, 10)
    """The highest command, in m/s²."""
    comfort_brake: float = within(3.5, 0.1, 12)
    """The hardest braking that anything but the guard commands, in m/s²."""
    max_brake: float = within(8.0, 1, 12)
    """The braking that a full command always gives on the level, whatever the gain, in m/s²."""
    max_speed: float = within(40.0, 5, 100)
    """The highest set speed, in m/s."""
    max_delay_s: float | None = within(None, 0, 2)
    """The longest delay. With null it is `delay_s`."""
    min_gain: float = within(1.0, 0.3, 3)
    """The least ratio of the acceleration given to the acceleration asked for."""
    max_gain: float = within(1.0, 0.3, 3)
    """The greatest ratio of the acceleration given to the acceleration asked for."""
    accel_noise: float = within(0.0, 0, 2)
    """The standard deviation of the vehicle's reading of its acceleration, in m/s²."""
    power_w_per_kg: float | None = within(None, 1, 1000)
    """The power at the wheels over the mass, or null for no limit, in W/kg."""
    hardest_brake: float | None = within(None, 1, 15)
    """The most that any braking gives on the level, in m/s², which a linked vehicle promises. With
    null it is the greater of `guard.lead_brake` and `max_brake` times `max_gain`.
    """
    speed_step_mps: float = within(0.0, 0, 2)
    """The step in which the vehicle reads its own speed. A step of 1 km/h is 0.28."""
    speed_error_share: float = within(0.0, 0, 0.2)
    """The greatest share by which that reading is off, as with worn tyres."""
    speed_cutoff_mps: float = within(0.0, 0, 3)
    """The speed below which that reading may be 0."""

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
    max_grade: float = within(0.0, 0, 0.3)
    """The steepest hill that the driveline does not make up for, as rise over run."""
    max_grade_rate: float | None = within(None, 0, 1)
    """The most that the grade changes in a second. With null, it takes 100 m at the top speed to go
    from the level to `max_grade`.
    """

    @property
    def max_pull(self) -> float:
        """In m/s². The sine of the slope is a little less than its grade."""
        return GRAVITY * self.max_grade


@dataclass
class RadarSettings:
    """Noise is Gaussian, cut off at three standard deviations."""

    range_m: float = within(200.0, 30, 1000)
    """How far the radar sees."""
    gap_noise_m: float = within(0.1, 0, 2)
    """The standard deviation of its gap. No error passes three times this."""
    speed_noise_mps: float = within(0.05, 0, 2)
    """The standard deviation of its reading of the leader's speed."""
    latency_s: float = within(0.0, 0, 1)
    """The greatest age of a frame when it arrives."""
    gap_noise_share: float = within(0.0, 0, 0.2)
    """The share of the gap that adds to `gap_noise_m`, as a camera's error grows with range."""
    speed_noise_per_m: float = within(0.0, 0, 0.1)
    """What each metre of the gap adds to `speed_noise_mps`."""
    noise_lasts_s: float = within(0.0, 0, 5)
    """The time over which noise fades by 63%. At 0 each reading has new noise."""
    fault_s: float = within(0.0, 0, 2)
    """The longest that its readings are faulty in a row. The guard covers any values so long."""
    outlier_every_s: float | None = positive(None)
    """The mean time between intervals in which the gap reads far too long. Null means never."""
    loss_every_s: float | None = positive(None)
    """The mean time between intervals in which it sees no car. With null there are none."""
    ghost_every_s: float | None = positive(None)
    """The mean time between intervals in which it sees a nearer, slower ghost."""
    false_speed_every_s: float | None = positive(None)
    """The mean time between intervals in which only the leader's speed is wrong."""
    log: str | list[str] | None = path()
    """Logs of the gap and the leader's speed, whose errors are replayed in place of the model's."""
    frame_s: float = within(0.0, 0, 1)
    """The longest time between two frames. A reading has any age up to this plus `latency_s`."""

    def __post_init__(self) -> None:
        rates = self.fault_rates
        if rates and not self.fault_s:
            raise UserError(
                f"task.radar.{next(iter(rates))}_every_s needs the longest time that such a fault "
                "lasts. Set task.radar.fault_s, for example to 0.3."
            )
        if sum(rates.values()) * (self.fault_s + VALID_S) > 1 + 1e-9:
            keys = " or ".join(f"{kind}_every_s" for kind in rates)
            raise UserError(
                f"task.radar has a fault every {1 / sum(rates.values()):.2g} s, which leaves under "
                f"{VALID_S:g} s of valid readings between two. Raise {keys}, or lower fault_s."
            )

    @property
    def fault_rates(self) -> dict[str, float]:
        """Per second, for each kind of fault that the sensor has."""
        times_s = {kind: getattr(self, f"{kind}_every_s") for kind in FAULT_KINDS}
        return {kind: 1 / time_s for kind, time_s in times_s.items() if time_s}

    @property
    def rough(self) -> bool:
        """Whether an error can pass a fixed bound."""
        return bool(self.gap_noise_share or self.speed_noise_per_m or self.fault_s)

    def gap_noise_at(self, gap: Any) -> Any:
        return (
            self.gap_noise_m + self.gap_noise_share * gap
            if self.gap_noise_share
            else self.gap_noise_m
        )

    def speed_noise_at(self, gap: Any) -> Any:
        per_m = self.speed_noise_per_m
        return self.speed_noise_mps + per_m * gap if per_m else self.speed_noise_mps
