"""The track task's config section."""

from dataclasses import dataclass, field

from cacc.config.schema import TaskSettings, positive, within
from cacc.support.errors import UserError


@dataclass
class RacingCar:
    mass_kg: float = positive(1150.0)
    yaw_inertia: float = positive(1700.0)  # kg·m²
    front_m: float = positive(1.25)  # from the centre of gravity to each axle
    rear_m: float = positive(1.4)
    front_stiffness: float = positive(55_000.0)  # N/rad, of each tyre
    rear_stiffness: float = positive(70_000.0)
    front_friction: float = within(1.1, 0.05, 3)  # the rear holds longer, so the car understeers
    rear_friction: float = within(1.3, 0.05, 3)
    power_w: float = positive(150_000.0)
    max_accel: float = within(5.0, 0.1, 30)  # m/s²
    max_brake: float = within(9.0, 0.1, 30)
    drag: float = within(0.7, 0)  # N/(m/s)²
    max_steer: float = within(0.366, 0.01, 1)  # rad
    lock_accel: float = positive(18.0)  # m/s²; at speed, full lock asks for no more than this
    length_m: float = positive(4.5)
    width_m: float = positive(1.9)
    wheel_radius_m: float = positive(0.33)
    gear_speeds: list[float] = within([15.0, 25.0, 36.0, 48.0, 65.0], 1)  # m/s, at max_rpm
    max_rpm: float = positive(8000.0)

    def __post_init__(self) -> None:
        if not self.gear_speeds or self.gear_speeds != sorted(self.gear_speeds):
            raise UserError("task.vehicle.gear_speeds takes rising speeds, as in [15, 25, 36].")


@dataclass
class Traffic:
    """Slower cars, spread over the lap. Each keeps its own line, and brakes for bends."""

    cars: int = within(8, 0, 100)
    min_speed: float = within(15.0, 0, 100)  # m/s, on a straight
    max_speed: float = within(25.0, 0, 100)
    cornering: float = positive(4.0)  # m/s²
    spread: float = within(0.6, 0, 1)  # their lines lie within this track position, either way


@dataclass
class BlendSettings:
    """The defaults are the paper's, but for the tracker's speed law, which it does not give."""

    learned: float = within(0.4, 0)  # the three commands' weights, which are scaled to sum to 1
    field: float = within(0.3, 0)
    tracker: float = within(0.3, 0)
    field_steer: float = within(20.0, 0)
    field_accel: float = within(10.0, 0)
    field_exponent: float = positive(1.5)
    field_focus: float = positive(1.0)  # a power of the cosine: higher brakes only for cars in line
    field_max_steer: float | None = positive(None)  # or a car alongside pushes it off the track
    heading: float = within(3.18, 0)
    position: float = within(2.0, 0)
    tracker_speed: float = positive(16.0)  # m/s, with the wheel straight
    tracker_slowing: float = within(0.5, 0)  # that speed is divided by 1 + this · |steering|
    tracker_gain: float = within(0.3, 0)  # for each m/s of difference from it
    actor_caps_pedal: bool = False  # only the actor sees the bends ahead
    alone_beyond_m: float | None = positive(None)  # with no car nearer, the actor drives alone
    fade_m: float = positive(50.0)  # over which the other two then fade in

    def __post_init__(self) -> None:
        if self.learned + self.field + self.tracker == 0:
            raise UserError("task.blend has no weight on learned, field or tracker. Raise one.")


@dataclass
class TrackSettings(TaskSettings):
    name: str = "track"
    horizon: int = within(6000, 1, 100_000)  # the most that a test lap may take
    stint_steps: int = within(400, 1, 100_000)  # of a training or validation episode
    episodes: int = within(16, 1, 10_000)  # test laps
    start_speed: float = within(10.0, 0, 100)  # m/s
    reward_speed: float = positive(30.0)  # m/s along the track, which earns 1
    edge_cost: float = within(0.0, 0)  # times the track position squared, in training only
    training_grip: float = within(1.0, 0.1, 1)  # a factor on friction, in training only
    range_m: float = within(200.0, 10, 1000)
    features: bool = False  # the actor sees yaw rate and log ranges; the critics, the bends ahead
    vehicle: RacingCar = field(default_factory=RacingCar)
    traffic: Traffic = field(default_factory=Traffic)
    blend: BlendSettings = field(default_factory=BlendSettings)
