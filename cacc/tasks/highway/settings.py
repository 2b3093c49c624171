"""The highway task's config section."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from cacc.config.schema import TaskSettings, emphasis, within
from cacc.safety.assumptions import Assumptions
from cacc.sim.energy_settings import EnergySettings
from cacc.sim.radio_settings import RadioSettings
from cacc.support.errors import UserError
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF, RadarSettings, Terrain, VehicleSettings
from cacc.tasks.highway.scenarios.manoeuvres import MEMORY_SUITE, SUITE, read_manoeuvres

GRADE_CHANGE_M = 100.0  # in which a road usually takes its steepest grade, from the level
OUTAGE_S = 0.2  # beyond its usual age, a message is too old for the short gap; PATH waits 0.5 s


@dataclass
class GuardSettings:
    lead_brake: float = within(8.0, 1, 15)
    """The hardest that the car ahead is assumed to brake, in m/s²."""
    margin_m: float = within(1.0, 0.5, 20)
    """The gap that the guard leaves once both cars have stopped."""


@dataclass
class LinkSettings:
    min_time_gap_s: float | None = within(None, 0.2, 5)
    """The least time gap behind a partner, whose messages prove free road. With null there is no
    link.
    """


@dataclass
class ComfortSettings:
    """How briskly it drives. `export` takes these for a trained run."""

    accel: float | None = within(None, 0.3, 10)
    """The most that it speeds up, in m/s². With null it is 2, or a lower `vehicle.max_accel`."""
    jerk: float | None = within(None, 0.5, 50)
    """The fastest that it builds up acceleration or braking, in m/s³. Null is no limit."""
    approach_brake: float = within(1.5, 0.3, 4)
    """The braking that it plans for arriving behind a slower car, in m/s². More closes sooner."""
    set_speed_brake: float = within(0.9, 0.1, 4)
    """The most braking with which it sheds speed for a lower set speed, in m/s²."""
    reopen_mps: float = within(1.5, 0.3, 5)
    """The speed at which it opens the gap after a cut-in, or changes it for a new time gap."""
    hysteresis_mps: float | None = within(None, 0, 0.5)
    """The error in speed that it accepts before it changes between engine and brakes. With null it
    is 0.2 for a vehicle with a limit on power, and otherwise 0. It is halved while linked.
    """


@dataclass
class HighwayReward:
    """The weight of each term's squared size, in SI units."""

    spacing: float = within(1.0, 0)
    """The cost's weight on the error in the gap."""
    speed: float = within(0.1, 0)
    """The weight on the difference from a near leader's speed."""
    effort: float = within(0.4, 0)
    """The weight on acceleration."""
    jerk: float = within(0.1, 0)
    """The weight on jerk."""
    amplification: float = within(0.4, 0)
    """The weight on acceleration beyond the recent peak of the car ahead."""
    jerk_emphasis: float = emphasis("jerk")
    """A factor on the weight of jerk, in training only."""
    crash: float = within(500.0, 0)
    """The cost of a crash, which is paid once."""
    string: float = within(0.0, 0)
    """The weight on any growth of acceleration along the platoon, for the gradient agent."""


@dataclass
class HighwaySettings(TaskSettings):
    name: str = "highway"
    horizon: int = within(140, 10, 100_000)
    followers: int = within(4, 1, 1000)
    """The number of controlled vehicles in a validation or test episode."""
    time_gap_s: float = within(1.0, 0.2, 5)
    """The wanted gap is `standstill_m` plus this times the speed."""
    standstill_m: float = within(3.0, 1, 20)
    """The wanted gap at rest."""
    manoeuvre_share: float = within(0.35, 0, 1)
    """The share of training episodes that are random manoeuvres, and not recordings."""
    vehicle: VehicleSettings = field(default_factory=VehicleSettings)
    radar: RadarSettings = field(default_factory=RadarSettings)
    radio: RadioSettings = field(default_factory=RadioSettings)
    guard: GuardSettings = field(default_factory=GuardSettings)
    reward: HighwayReward = field(default_factory=HighwayReward)
    road: Terrain = field(default_factory=Terrain)
    min_time_gap_s: float | None = within(None, 0.2, 5)
    """The least time gap that the driver may select. With null it is `time_gap_s`."""
    max_time_gap_s: float | None = within(None, 0.2, 5)
    """The greatest time gap that the driver may select. With null it is `time_gap_s`."""
    memory: bool = False
    """Whether the controller keeps a state between steps, which gives a file of format 2."""
    training_followers: int = within(1, 1, 100)
    """The number of controlled vehicles in a training episode."""
    link: LinkSettings = field(default_factory=LinkSettings)
    comfort: ComfortSettings = field(default_factory=ComfortSettings)
    correction_share: float = within(1.0, 0, 1)
    """The share of the network's correction that a trained controller with memory applies. An
    actor that follows a critic also follows its errors, and does better with less than all.
    """
    # The controller does not depend on it, so it stays out of the text that tags a state.
    energy: EnergySettings = field(default_factory=EnergySettings, repr=False)

    keeps_seconds: ClassVar[bool] = True
    remarks: ClassVar[str | None] = "cacc.tasks.highway.least_gap:remarks"
    advice: ClassVar[dict[str, str]] = {
        "min_accel|(max_)?decel.*": "Set task.vehicle.max_brake to what full braking gives, and "
        "comfort_brake to the hardest ordinary braking. Both are positive, in m/s².",
        "(mass|weight|power)(_kg|_t|_w|_kw|_hp)?": "The controller needs only their ratio, in "
        "task.vehicle.power_w_per_kg. For fuel, set task.energy.mass_t and power_kw.",
        "gain": "A gain is a range. Set task.vehicle.min_gain and max_gain.",
        "grade|slope": "Set task.road.max_grade to the steepest hill, where 0.06 is 6%.",
        "(max|top)_speed_(kph|kmh|mph)|top_speed": "Set task.vehicle.max_speed, in m/s.",
        "linked|platooning|enabled": "A link is switched on by task.link.min_time_gap_s.",
        "(rate|frequency)(_hz)?": "Set task.period_s, where 0.05 is 20 Hz. For the radar's own "
        "rate, set task.radar.frame_s.",
    }

    def __post_init__(self) -> None:
        self.require_whole_periods("vehicle.delay_s", self.vehicle.delay_s)
        self.require_whole_periods("radio.latency_s", self.radio.latency_s)
        if self.radar.fault_rates and self.radar.fault_s < self.period_s - 1e-9:
            raise UserError(
                f"task.radar.fault_s={self.radar.fault_s:g} is less than one period. "
                f"Raise it to {self.period_s:g}."
            )
        self._check_link()
        car = self.vehicle
        errors = car.speed_step_mps, car.speed_error_share, car.speed_cutoff_mps
        tuned = self.comfort != ComfortSettings()
        if (self.radar.frame_s or any(errors) or tuned) and not self.memory:
            raise UserError(
                "task.comfort, task.radar.frame_s and errors in the vehicle's speed need "
                "task.memory=true. Set that, or start from a vehicle file."
            )
        least, most = self.selectable_time_gaps_s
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

    def _check_link(self) -> None:
        if not self.linked:
            return
        if not self.memory:
            raise UserError(
                "A link needs task.memory=true. Set that, or start from a vehicle file."
            )
        if self.selectable_time_gaps_s[0] > self.time_gaps_s[0]:
            raise UserError(
                f"task.link.min_time_gap_s is longer than the {self.time_gaps_s[0]:g} s that this "
                "vehicle keeps with no link. Lower it, or raise task.min_time_gap_s."
            )
        if self.hardest_brake < self.vehicle.max_brake:
            raise UserError(
                f"task.vehicle.hardest_brake={self.hardest_brake:g} is less than max_brake, which "
                "full braking always gives. Raise it to the most that any braking gives."
            )

    @property
    def linked(self) -> bool:
        return self.link.min_time_gap_s is not None

    @property
    def hardest_brake(self) -> float:
        vehicle = self.vehicle
        assumed = max(self.guard.lead_brake, vehicle.max_brake * vehicle.max_gain)
        return vehicle.hardest_brake or assumed

    @property
    def hysteresis_mps(self) -> float:
        given = self.comfort.hysteresis_mps
        return (0.2 if self.vehicle.power_w_per_kg else 0.0) if given is None else given

    @property
    def max_grade_rate(self) -> float:
        usual = self.road.max_grade * self.vehicle.max_speed / GRADE_CHANGE_M
        return usual if self.road.max_grade_rate is None else self.road.max_grade_rate

    @property
    def assumptions(self) -> Assumptions:
        """What the guard takes for granted."""
        car, radar = self.vehicle, self.radar
        return Assumptions(
            period_s=self.period_s,
            margin_m=self.guard.margin_m,
            # One of its own kind is a car ahead too, whether or not the two are linked just then.
            lead_brake=max(self.guard.lead_brake, self.hardest_brake * self.linked),
            min_delay_s=car.delay_s,
            max_delay_s=car.longest_delay_s,
            min_lag_s=car.lags_s[0],
            max_lag_s=car.lags_s[1],
            min_gain=car.min_gain,
            max_gain=car.max_gain,
            max_accel=car.max_accel,
            max_brake=car.max_brake,
            hardest_brake=self.hardest_brake,
            power_w_per_kg=car.power_w_per_kg,
            max_grade=self.road.max_grade,
            max_grade_rate=self.max_grade_rate,
            range_m=radar.range_m,
            max_age_s=radar.latency_s + radar.frame_s,
            gap_error_m=NOISE_CUTOFF * radar.gap_noise_m,
            gap_error_share=NOISE_CUTOFF * radar.gap_noise_share,
            speed_error_mps=NOISE_CUTOFF * radar.speed_noise_mps,
            speed_error_per_m=NOISE_CUTOFF * radar.speed_noise_per_m,
            fault_s=radar.fault_s,
            speed_step_mps=car.speed_step_mps,
            speed_error_share=car.speed_error_share,
            speed_cutoff_mps=car.speed_cutoff_mps,
            accel_error=NOISE_CUTOFF * car.accel_noise,
            linked=self.linked,
        )

    @property
    def selectable_time_gaps_s(self) -> tuple[float, float]:
        least, most = self.time_gaps_s
        return self.link.min_time_gap_s or least, most

    @property
    def time_gap_alone_s(self) -> float:
        """The usual time gap, behind a car that is no partner."""
        return max(self.time_gap_s, self.time_gaps_s[0])

    @property
    def time_gaps_s(self) -> tuple[float, float]:
        """With no link in use."""
        return self.min_time_gap_s or self.time_gap_s, self.max_time_gap_s or self.time_gap_s

    @property
    def ideal(self) -> bool:
        """Whether cars differ in nothing but their lag, and the controller has no memory."""
        car = self.vehicle
        errors = car.accel_noise, car.power_w_per_kg, self.road.max_grade, self.radar.latency_s
        exact = car.min_gain == car.max_gain == 1 and car.longest_delay_s == car.delay_s
        return exact and not any(errors) and not self.radar.rough and not self.memory

    @property
    def driven_lags_s(self) -> tuple[float, float]:
        """Those that the checks drive. An ideal vehicle is judged as its usual car alone."""
        return (self.vehicle.lag_s,) * 2 if self.ideal else self.vehicle.lags_s

    @property
    def spare_speed_mps(self) -> float:
        """By which leaders stay below the top speed, so that a follower can make up an error."""
        return 0.0 if self.ideal else 1.0

    @property
    def losses_in_a_row(self) -> int:
        """Of messages: more come less than once in ten minutes, or count as an outage."""
        loss, most = self.radio.loss, self.periods_over(OUTAGE_S)
        again = max(loss, 1 - self.period_s / self.radio.burst_s)
        bursts = loss * (1 - again) * 600 / self.period_s
        return next((n for n in range(1, most) if 0 <= bursts * again**n < 1 > again), most)

    @property
    def remembered_commands(self) -> int:
        """Those that may not have begun to act, and at least the last."""
        return max(self.periods_over(self.vehicle.longest_delay_s), 1)

    def periods_over(self, time_s: float) -> int:
        """The fewest periods that last at least so long."""
        return math.ceil(time_s / self.period_s - 1e-6)

    def portable(self) -> "HighwaySettings":
        return replace(
            self, radio=replace(self.radio, log=None), radar=replace(self.radar, log=None)
        )

    def manoeuvres(self, own_file: str | None) -> dict[str, Any]:
        rows = read_manoeuvres(SUITE) | (read_manoeuvres(MEMORY_SUITE) if self.memory else {})
        own = read_manoeuvres(Path(own_file)) if own_file else {}
        for name, row in own.items():
            selects = row.time_gap_s or any(one.time_gap_s for one in row.events)
            selects = selects or any(
                one.signal in ("time_gap", "last_command") for one in row.faults
            )
            if (selects or row.script or row.takeover is not None) and not self.memory:
                raise UserError(
                    f"{own_file}: {name} uses a script, the time gap, last_command or takeover, "
                    "which only a controller with memory has. Remove those, or train with a "
                    "vehicle file."
                )
        return rows | own
