"""The path task's config section."""

from dataclasses import dataclass, field

from cacc.config.schema import TaskSettings, emphasis, positive, within


@dataclass
class PathCar:
    mass_kg: float = positive(1650.0)
    """The car's mass."""
    yaw_inertia: float = positive(2875.0)
    """The moment of inertia about the vertical, in kg·m²."""
    front_m: float = positive(1.4)
    """The distance from the centre of gravity to the front axle."""
    rear_m: float = positive(1.6)
    """The distance from the centre of gravity to the rear axle."""
    front_stiffness: float = positive(19_000.0)
    """The cornering stiffness of each front tyre, in N/rad."""
    rear_stiffness: float = positive(33_000.0)
    """The cornering stiffness of each rear tyre, in N/rad."""
    lag_s: float = within(0.5, 0, 3)
    """The time constant of the driveline."""
    max_accel: float = within(2.0, 0.1, 20)
    """The highest command, in m/s²."""
    max_brake: float = within(3.0, 0.1, 20)
    """The hardest braking command, in m/s²."""
    max_steer: float = within(0.262, 0.01, 1)
    """The largest steering angle, in rad."""


@dataclass
class Leader:
    gap_m: float = positive(40.0)
    """The gap at the start."""
    speed: float = within(24.0, 0, 100)
    """The leader's speed at the start, in m/s."""
    accel: float = within(0.6, 0, 10)
    """The amplitude of the sine that the leader's acceleration follows, in m/s²."""
    frequency: float = positive(0.2)
    """The frequency of that sine, in rad/s."""
    extra_gap_m: float = within(60.0, 0)
    """The most that a random episode adds to the first gap."""


@dataclass
class Roads:
    """The test road's figures, and how far a random road's go either way."""

    test_curvature: float = 0.001
    """The curvature of the test road, in 1/m."""
    test_lateral_error: float = 0.2
    """The first lateral error on the test road, in m."""
    test_yaw_error: float = -0.1
    """The first yaw error on the test road, in rad."""
    curvature: float = within(0.002, 0, 1)
    """The largest curvature of a random road, in 1/m."""
    bend_m: float = within(200.0, 10)
    """The distance over which a random road's curvature changes."""
    lateral_error: float = within(0.3, 0)
    """The largest first lateral error on a random road, in m."""
    yaw_error: float = within(0.1, 0)
    """The largest first yaw error on a random road, in rad."""


@dataclass
class PathReward:
    """The weight of each squared size, in SI units."""

    lateral_error: float = within(0.1, 0)
    """The weight on the squared lateral error."""
    speed_error: float = within(0.01, 0)
    """The weight on the squared speed error."""
    steer: float = within(0.5, 0)
    """The weight on the squared steering angle."""
    accel: float = within(0.1, 0)
    """The weight on the squared acceleration command."""
    lateral_emphasis: float = emphasis("lateral_error", "steer")
    """A factor on the two lateral weights, in training only."""


@dataclass
class PathSettings(TaskSettings):
    name: str = "path"
    horizon: int = within(600, 1, 100_000)
    speed: float = within(18.0, 1, 100)
    """The car's speed at the start, in m/s."""
    set_speed: float = within(30.0, 1, 100)
    """The speed to hold on a free road, in m/s."""
    standstill_m: float = within(10.0, 0)
    """The safe distance at rest."""
    time_gap_s: float = within(1.4, 0)
    """The safe distance grows by this times the speed."""
    max_lateral_error: float = positive(1.0)
    """An episode ends once the lateral error passes this, in m."""
    min_speed: float = within(0.5, 0)
    """An episode ends once the speed falls below this, in m/s."""
    stray_share: float = within(0.0, 0, 1)
    """The share of training episodes that start in the middle of a drive."""
    features: bool = False
    """Whether the actor ignores the integrals, and the critics also see the leader and the road."""
    mirrored: bool = False
    """Whether the controller treats left and right alike."""
    vehicle: PathCar = field(default_factory=PathCar)
    leader: Leader = field(default_factory=Leader)
    roads: Roads = field(default_factory=Roads)
    reward: PathReward = field(default_factory=PathReward)
