"""The path task's config section."""

from dataclasses import dataclass, field

from cacc.config.schema import TaskSettings, emphasis, positive, within


@dataclass
class PathCar:
    mass_kg: float = positive(1650.0)
    yaw_inertia: float = positive(2875.0)  # kg·m²
    front_m: float = positive(1.4)  # from the centre of gravity to each axle
    rear_m: float = positive(1.6)
    front_stiffness: float = positive(19_000.0)  # N/rad, of each tyre
    rear_stiffness: float = positive(33_000.0)
    lag_s: float = within(0.5, 0, 3)
    max_accel: float = within(2.0, 0.1, 20)  # m/s²
    max_brake: float = within(3.0, 0.1, 20)
    max_steer: float = within(0.262, 0.01, 1)  # rad


@dataclass
class Leader:
    gap_m: float = positive(40.0)
    speed: float = within(24.0, 0, 100)  # m/s
    accel: float = within(0.6, 0, 10)  # m/s², the amplitude of a sine
    frequency: float = positive(0.2)  # rad/s
    extra_gap_m: float = within(60.0, 0)  # the most that a random episode adds


@dataclass
class Roads:
    """The test road's figures, and how far a random road's go either way."""

    test_curvature: float = 0.001  # 1/m
    test_lateral_error: float = 0.2  # m
    test_yaw_error: float = -0.1  # rad
    curvature: float = within(0.002, 0, 1)
    bend_m: float = within(200.0, 10)  # over which a random road's curvature changes
    lateral_error: float = within(0.3, 0)
    yaw_error: float = within(0.1, 0)


@dataclass
class PathReward:
    """The weight of each squared size, in SI units."""

    lateral_error: float = within(0.1, 0)
    speed_error: float = within(0.01, 0)
    steer: float = within(0.5, 0)
    accel: float = within(0.1, 0)
    lateral_emphasis: float = emphasis("lateral_error", "steer")


@dataclass
class PathSettings(TaskSettings):
    name: str = "path"
    horizon: int = within(600, 1, 100_000)
    speed: float = within(18.0, 1, 100)  # m/s, at the start
    set_speed: float = within(30.0, 1, 100)
    standstill_m: float = within(10.0, 0)  # with the next, the safe distance
    time_gap_s: float = within(1.4, 0)
    max_lateral_error: float = positive(1.0)  # m; past this or below the next, an episode ends
    min_speed: float = within(0.5, 0)  # m/s
    stray_share: float = within(0.0, 0, 1)  # training episodes that start in mid-drive
    features: bool = False  # the actor sees no integrals; the critics, the leader and the road too
    mirrored: bool = False  # the controller treats left and right alike
    vehicle: PathCar = field(default_factory=PathCar)
    leader: Leader = field(default_factory=Leader)
    roads: Roads = field(default_factory=Roads)
    reward: PathReward = field(default_factory=PathReward)
