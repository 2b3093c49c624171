"""The traction task's config section."""

from dataclasses import dataclass, field
from typing import Literal

from cacc.config.schema import TaskSettings, emphasis, positive, within
from cacc.sim.radio_settings import RadioSettings
from cacc.support.errors import UserError


@dataclass
class WheeledCar:
    mass_kg: float = positive(1500.0)
    """The car's mass."""
    wheelbase_m: float = positive(2.7)
    """The distance between the axles."""
    front_load_share: float = within(0.55, 0.05, 0.95)
    """The share of the weight on the front axle at rest."""
    centre_height_m: float = within(0.5, 0, 3)
    """The height of the centre of gravity."""
    wheel_radius_m: float = positive(0.31)
    """The radius of a wheel."""
    wheel_inertia: float = positive(1.2)
    """A wheel's moment of inertia, in kg·m²."""
    drag: float = within(0.4, 0)
    """The air's force over the squared speed, in N/(m/s)²."""
    rolling: float = within(0.012, 0, 0.5)
    """The rolling resistance, as a share of the weight."""
    front_drive_share: float = within(1.0, 0, 1)
    """The share of the driving torque on the front axle."""
    front_brake_share: float = within(0.65, 0, 1)
    """The share of the braking torque on the front axle."""
    tyre_b: float = positive(10.0)
    """The stiffness factor of the tyres' Magic Formula."""
    tyre_c: float = within(1.9, 0.1, 2)
    """The shape factor of the Magic Formula."""
    tyre_e: float = within(0.97, -10, 1)
    """The curvature factor of the Magic Formula."""
    lag_s: float = within(0.3, 0, 3)
    """The time constant of the driveline."""
    max_accel: float = within(3.0, 0.1, 20)
    """The highest command, in m/s²."""
    max_brake: float = within(10.0, 0.1, 30)
    """The hardest braking command, in m/s²."""
    learned_brake: float = within(4.0, 0.1, 30)
    """The hardest braking that a network without `features` may ask for, in m/s²."""


@dataclass
class Friction:
    """Each road's peak coefficient. `split` is dry on the left and snow on the right."""

    dry: float = within(1.0, 0.01, 2)
    """The peak friction coefficient of a dry road."""
    wet: float = within(0.6, 0.01, 2)
    """The peak friction coefficient of a wet road."""
    snow: float = within(0.3, 0.01, 2)
    """The peak friction coefficient of snow."""


@dataclass
class Following:
    gap_m: float = positive(45.0)
    """The gap at the start."""
    speed: float = within(22.5, 0, 60)
    """Both cars' speed at the start, in m/s."""
    times_s: list[float] = within([10.0, 15.0, 17.0], 0)
    """The times at which the leader's acceleration changes."""
    accels: list[float] = within([-2.5, 0.0, 1.0], -15, 15)
    """The leader's acceleration from each of those times on, in m/s²."""

    def __post_init__(self) -> None:
        if len(self.times_s) != len(self.accels) or self.times_s != sorted(self.times_s):
            raise UserError("task.following needs rising times_s, and one of accels for each.")


@dataclass
class CutOut:
    gap_m: float = positive(30.0)
    """The gap to the first leader at the start."""
    speed: float = within(18.0, 0, 60)
    """The speed of the car and of its first leader, in m/s."""
    leaves_after_m: float = positive(95.0)
    """How far that leader drives before it leaves. The slow car starts at that place."""
    slow_speed: float = within(12.0, 0, 60)
    """The speed of the slow car that it reveals, in m/s."""


@dataclass
class TractionReward:
    distance: float = within(1 / 3, 0)
    """The weight on keeping a headway of 3 s."""
    speed: float = within(1 / 3, 0)
    """The weight on matching the leader's speed."""
    comfort: float = within(1 / 6, 0)
    """The weight on low jerk."""
    stability: float = within(1 / 6, 0)
    """The weight on low wheel slip."""
    comfort_emphasis: float = emphasis("comfort")
    """A factor on the weight of comfort, in training only."""
    easy_jerk: float = within(0.6, 0)
    """The jerk at which comfort begins to fall, in m/s³."""
    harsh_jerk: float = positive(2.0)
    """The jerk at which comfort reaches its least value, in m/s³."""

    def __post_init__(self) -> None:
        if self.easy_jerk >= self.harsh_jerk:
            raise UserError("task.reward needs easy_jerk below harsh_jerk. Mend one.")


@dataclass
class TractionSettings(TaskSettings):
    name: str = "traction"
    horizon: int = within(250, 1, 100_000)
    scenario: Literal["following", "cut-out"] = "following"
    """Whether the leader brakes and pulls away, or leaves the lane and reveals a slower car."""
    road: Literal["dry", "wet", "snow", "split"] = "dry"
    """The surface. A `split` road is dry on the left and has snow on the right."""
    grade: float = within(0.0, -0.5, 0.5)
    """The slope, positive uphill, in rad."""
    random_start: Literal["neither", "spacing", "speed", "both"] = "neither"
    """What is drawn at random for the start of a training episode."""
    spacing_spread_m: float = within(10.0, 0)
    """How far a random first gap goes either way."""
    lead_speed_spread: float = within(3.0, 0)
    """How far the leader's random first speed goes either way, in m/s."""
    lead_speed_shift: float = -0.25
    """How far the middle of that range lies above the scenario's speed, in m/s."""
    stray_share: float = within(0.0, 0, 1)
    """The share of training episodes that start anywhere in the scenario."""
    features: bool = False
    """Whether the actor sees headway and acceleration, and commands a change of acceleration."""
    max_increment: float = positive(3.0)
    """The largest such change, in m/s²."""
    leader_by: Literal["radar", "radio"] = "radar"
    """Whether the leader is known exactly by radar, or through the radio."""
    substeps: int = within(5, 1, 1000)
    """The number of steps by which the wheels are integrated in a period."""
    vehicle: WheeledCar = field(default_factory=WheeledCar)
    friction: Friction = field(default_factory=Friction)
    following: Following = field(default_factory=Following)
    cut_out: CutOut = field(default_factory=CutOut)
    radio: RadioSettings = field(default_factory=RadioSettings)
    reward: TractionReward = field(default_factory=TractionReward)

    def __post_init__(self) -> None:
        if self.radio.log:
            raise UserError("Only the highway task replays a radio log. Remove task.radio.log.")
        if self.leader_by == "radio":
            self.require_whole_periods("radio.latency_s", self.radio.latency_s)
