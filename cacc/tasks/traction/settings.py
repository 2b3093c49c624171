"""The traction task's config section."""

from dataclasses import dataclass, field
from typing import Literal

from cacc.config.schema import TaskSettings, emphasis, positive, within
from cacc.sim.radio_settings import RadioSettings
from cacc.support.errors import UserError


@dataclass
class WheeledCar:
    mass_kg: float = positive(1500.0)
    wheelbase_m: float = positive(2.7)
    front_load_share: float = within(0.55, 0.05, 0.95)  # at rest
    centre_height_m: float = within(0.5, 0, 3)
    wheel_radius_m: float = positive(0.31)
    wheel_inertia: float = positive(1.2)  # kg·m²
    drag: float = within(0.4, 0)  # N/(m/s)²
    rolling: float = within(0.012, 0, 0.5)  # a share of the weight
    front_drive_share: float = within(1.0, 0, 1)
    front_brake_share: float = within(0.65, 0, 1)
    tyre_b: float = positive(10.0)  # the Magic Formula's stiffness, shape and curvature
    tyre_c: float = within(1.9, 0.1, 2)
    tyre_e: float = within(0.97, -10, 1)
    lag_s: float = within(0.3, 0, 3)
    max_accel: float = within(3.0, 0.1, 20)  # m/s², as commanded
    max_brake: float = within(10.0, 0.1, 30)
    learned_brake: float = within(4.0, 0.1, 30)  # the hardest that a plain network may ask for


@dataclass
class Friction:
    """Each road's peak coefficient. `split` is dry on the left and snow on the right."""

    dry: float = within(1.0, 0.01, 2)
    wet: float = within(0.6, 0.01, 2)
    snow: float = within(0.3, 0.01, 2)


@dataclass
class Following:
    gap_m: float = positive(45.0)
    speed: float = within(22.5, 0, 60)  # m/s, of both cars
    times_s: list[float] = within([10.0, 15.0, 17.0], 0)
    accels: list[float] = within([-2.5, 0.0, 1.0], -15, 15)  # the leader's, from each of those on

    def __post_init__(self) -> None:
        if len(self.times_s) != len(self.accels) or self.times_s != sorted(self.times_s):
            raise UserError("task.following needs rising times_s, and one of accels for each.")


@dataclass
class CutOut:
    gap_m: float = positive(30.0)
    speed: float = within(18.0, 0, 60)  # m/s, of the ego car and car A
    leaves_after_m: float = positive(95.0)  # of A's own travel; B starts at that place
    slow_speed: float = within(12.0, 0, 60)  # B's


@dataclass
class TractionReward:
    distance: float = within(1 / 3, 0)
    speed: float = within(1 / 3, 0)
    comfort: float = within(1 / 6, 0)
    stability: float = within(1 / 6, 0)
    comfort_emphasis: float = emphasis("comfort")
    easy_jerk: float = within(0.6, 0)  # m/s³, where comfort begins to fall
    harsh_jerk: float = positive(2.0)  # and where it reaches −1

    def __post_init__(self) -> None:
        if self.easy_jerk >= self.harsh_jerk:
            raise UserError("task.reward needs easy_jerk below harsh_jerk. Mend one.")


@dataclass
class TractionSettings(TaskSettings):
    name: str = "traction"
    horizon: int = within(250, 1, 100_000)
    scenario: Literal["following", "cut-out"] = "following"
    road: Literal["dry", "wet", "snow", "split"] = "dry"
    grade: float = within(0.0, -0.5, 0.5)  # rad, uphill
    random_start: Literal["neither", "spacing", "speed", "both"] = "neither"
    spacing_spread_m: float = within(10.0, 0)
    lead_speed_spread: float = within(3.0, 0)  # m/s, around the scenario's plus the next
    lead_speed_shift: float = -0.25
    stray_share: float = within(0.0, 0, 1)  # training episodes that start anywhere in the scenario
    features: bool = False  # the actor sees headway and acceleration, and gives an increment
    max_increment: float = positive(3.0)  # m/s²
    leader_by: Literal["radar", "radio"] = "radar"
    substeps: int = within(5, 1, 1000)  # of the wheels' integration, in each period
    vehicle: WheeledCar = field(default_factory=WheeledCar)
    friction: Friction = field(default_factory=Friction)
    following: Following = field(default_factory=Following)
    cut_out: CutOut = field(default_factory=CutOut)
    radio: RadioSettings = field(default_factory=RadioSettings)
    reward: TractionReward = field(default_factory=TractionReward)

    def __post_init__(self) -> None:
        if self.leader_by == "radio":
            self.require_whole_periods("radio.latency_s", self.radio.latency_s)
