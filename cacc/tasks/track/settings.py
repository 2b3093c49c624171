"""The track task's config section."""

from dataclasses import dataclass, field

from cacc.config.schema import TaskSettings, positive, within
from cacc.support.errors import UserError


@dataclass
class RacingCar:
    mass_kg: float = positive(1150.0)
    """The car's mass."""
    yaw_inertia: float = positive(1700.0)
    """The moment of inertia about the vertical, in kg·m²."""
    front_m: float = positive(1.25)
    """The distance from the centre of gravity to the front axle."""
    rear_m: float = positive(1.4)
    """The distance from the centre of gravity to the rear axle."""
    front_stiffness: float = positive(55_000.0)
    """The cornering stiffness of each front tyre, in N/rad."""
    rear_stiffness: float = positive(70_000.0)
    """The cornering stiffness of each rear tyre, in N/rad."""
    front_friction: float = within(1.1, 0.05, 3)
    """The friction coefficient of the front tyres."""
    rear_friction: float = within(1.3, 0.05, 3)
    """That of the rear tyres. With more than the front has, the car understeers."""
    power_w: float = positive(150_000.0)
    """The engine's power at the wheels."""
    max_accel: float = within(5.0, 0.1, 30)
    """The acceleration at full pedal and low speed, in m/s²."""
    max_brake: float = within(9.0, 0.1, 30)
    """The braking at full pedal, in m/s²."""
    drag: float = within(0.7, 0)
    """The air's force over the squared speed, in N/(m/s)²."""
    max_steer: float = within(0.366, 0.01, 1)
    """The largest steering angle, in rad."""
    lock_accel: float = positive(18.0)
    """The most sideways acceleration that full lock asks for at speed, in m/s²."""
    length_m: float = positive(4.5)
    """The length of a car."""
    width_m: float = positive(1.9)
    """The width of a car."""
    wheel_radius_m: float = positive(0.33)
    """The radius of a wheel."""
    gear_speeds: list[float] = within([15.0, 25.0, 36.0, 48.0, 65.0], 1)
    """The top speed of each gear, in m/s."""
    max_rpm: float = positive(8000.0)
    """The engine's speed at the top of a gear, in rpm."""
    downforce: float = within(0.0, 0)
    """The air's push onto the road over the squared speed, in N/(m/s)²."""

    def __post_init__(self) -> None:
        if not self.gear_speeds or self.gear_speeds != sorted(self.gear_speeds):
            raise UserError("task.vehicle.gear_speeds takes rising speeds, as in [15, 25, 36].")


@dataclass
class Traffic:
    """Slower cars, spread over the lap. Each keeps its own line, and brakes for bends."""

    cars: int = within(8, 0, 100)
    """The number of slower cars in a test lap. Each keeps its own line, and brakes for bends."""
    min_speed: float = within(15.0, 0, 100)
    """The least of their speeds on a straight, in m/s."""
    max_speed: float = within(25.0, 0, 100)
    """The greatest of their speeds on a straight, in m/s."""
    cornering: float = positive(4.0)
    """The sideways acceleration with which they take a bend, in m/s²."""
    spread: float = within(0.6, 0, 1)
    """Their lines lie within this share of the way from the centre to either edge."""


@dataclass
class BlendSettings:
    """The defaults are the paper's, but for the tracker's speed law, which it does not give."""

    learned: float = within(0.4, 0)
    """The weight of the actor's command. The three weights are scaled to add up to 1."""
    field: float = within(0.3, 0)
    """The weight of the potential field, which pushes the car away from others."""
    tracker: float = within(0.3, 0)
    """The weight of the path tracker, which steers toward the centre line."""
    field_steer: float = within(20.0, 0)
    """The field's gain on steering."""
    field_accel: float = within(10.0, 0)
    """The field's gain on the pedal."""
    field_exponent: float = positive(1.5)
    """The power of the distance by which the field weakens."""
    field_focus: float = positive(1.0)
    """With a higher value, the field brakes only for cars that are nearly in line."""
    field_max_steer: float | None = positive(None)
    """The most that the field steers, or a car alongside would push ours off the track."""
    heading: float = within(3.18, 0)
    """The tracker's gain on the angle to the track."""
    position: float = within(2.0, 0)
    """The tracker's gain on the position across the track."""
    tracker_speed: float = positive(16.0)
    """The tracker's speed with the wheel straight, in m/s."""
    tracker_slowing: float = within(0.5, 0)
    """That speed is divided by 1 plus this times the size of the steering."""
    tracker_gain: float = within(0.3, 0)
    """The tracker's pedal for each m/s of difference from that speed."""
    actor_caps_pedal: bool = False
    """Whether the pedal stays below the actor's, which alone sees the bends ahead."""
    alone_beyond_m: float | None = positive(None)
    """With no car nearer than this, the actor drives alone. With null it never does."""
    fade_m: float = positive(50.0)
    """The distance over which the field and the tracker then fade in."""
    alone_within: float | None = within(None, 0, 0.99)
    """Beyond this share of the way to an edge, they fade in even with no car near."""
    edge_push: float | None = positive(None)
    """The tracker's gain on the cube of the position, which holds the car from the edges."""
    passing_speed: float | None = positive(None)
    """The speed that a car ahead is taken to have, or null for no limit behind one, in m/s."""
    passing_sight: float = positive(8.0)
    """That car is taken to brake this hard for the end of the visible road, in m/s²."""
    passing_crawl: float = positive(7.0)
    """The speed down to which it brakes there, in m/s."""
    passing_brake: float = positive(5.0)
    """The braking with which ours closes up to it, in m/s²."""
    passing_gap_m: float = positive(10.0)
    """The distance between the cars' centres at which ours is down to that speed."""
    passing_width_m: float = positive(2.4)
    """A car that is further than this to one side is out of the way."""
    passing_release: float = positive(10.0)
    """How much faster ours may go for each further metre to the side, in 1/s."""
    passing_clear_m: float = within(0.0, 0)
    """Ours pulls alongside only while it sees at least this much road ahead."""
    passing_gain: float = positive(0.5)
    """The most pedal for each m/s by which ours is below the speed that all this allows."""
    sight_brake: float | None = positive(None)
    """The braking with which the car can always slow down within the road that it sees, in m/s²."""
    sight_crawl: float = positive(8.0)
    """The speed down to which it can slow there, in m/s."""
    field_room: float | None = positive(None)
    """The field's push toward the side of a car that has more road, relative to its push away."""
    bend: float | None = positive(None)
    """The tracker's gain on the sideways acceleration that the bend ahead asks for, in s²/m."""
    lift_off: float | None = positive(None)
    """Where the field and the tracker act, the pedal is at most 1 less this times steering²."""
    passing_view_deg: float = within(10.0, 0, 90)
    """The visible road, for passing, is the longest range within this angle of dead ahead."""
    passing_cornering: float | None = positive(None)
    """The sideways acceleration at which half of `passing_brake` is left, in m/s²."""
    passing_doubt: float | None = positive(None)
    """Widens `passing_width_m` by this times the road's turn from our heading and the distance."""
    field_touch: float | None = positive(None)
    """The field's further steering for each metre by which a car alongside is too near."""
    alone_angle: float | None = positive(None)
    """Beyond this angle to the track, the tracker fades in even with no car near, in rad."""

    def __post_init__(self) -> None:
        if self.learned + self.field + self.tracker == 0:
            raise UserError("task.blend has no weight on learned, field or tracker. Raise one.")


@dataclass
class TrackSettings(TaskSettings):
    name: str = "track"
    horizon: int = within(6000, 1, 100_000)
    """The most steps that a test lap may take."""
    stint_steps: int = within(400, 1, 100_000)
    """The number of steps in a training or validation episode."""
    episodes: int = within(16, 1, 10_000)
    """The number of test laps."""
    start_speed: float = within(10.0, 0, 100)
    """The speed at the start of a lap, in m/s."""
    reward_speed: float = positive(30.0)
    """The speed along the track that earns a reward of 1, in m/s."""
    edge_cost: float = within(0.0, 0)
    """The weight on the squared position across the track, in training only."""
    training_grip: float = within(1.0, 0.1, 1)
    """A factor on the tyres' friction, in training only."""
    range_m: float = within(200.0, 10, 1000)
    """How far the sensors see."""
    features: bool = False
    """Whether the actor sees its yaw rate, and the critics see the bends ahead."""
    vehicle: RacingCar = field(default_factory=RacingCar)
    traffic: Traffic = field(default_factory=Traffic)
    blend: BlendSettings = field(default_factory=BlendSettings)
    demanding_circuits: bool = False
    """Whether generated circuits have chicanes, and are as narrow and as wide as real ones."""
    steering_cost: float = within(0.0, 0)
    """The weight on the squared change of the steering in a step, in training only."""
    range_finders_deg: list[float] = within([float(one) for one in range(-90, 91, 10)], -90, 90)
    """The 19 range finders' angles, clockwise from dead ahead."""
    yaw_rate_from_wheels: bool = True
    """With `features`, whether the actor gets that yaw rate. Wheels that slip falsify it."""

    def __post_init__(self) -> None:
        angles = self.range_finders_deg
        if len(angles) != 19 or angles != sorted(angles) or 0 not in angles:
            raise UserError("task.range_finders_deg takes 19 rising angles, and one of them is 0.")
