"""Every setting of a run, with its type, default and limits. A task adds its own section."""

import math
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass, replace
from typing import Any, ClassVar, Literal, get_args

from cacc.support.errors import UserError

Check = Literal["recordings", "manoeuvres", "string", "map", "sumo"]
ALL_CHECKS = list(get_args(Check))


def within(default: Any, low: float, high: float = math.inf) -> Any:
    """A field whose number, or each of whose numbers, lies in [low, high]."""
    wanted = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
    return _field(default, rule=(lambda value: low <= value <= high, wanted))


def positive(default: Any) -> Any:
    """A field whose number lies above zero."""
    return _field(default, rule=(lambda value: value > 0, "above 0"))


def path() -> Any:
    """A field that holds paths. In a config file they are relative to that file."""
    return _field(None, path=True)


def emphasis(*weights: str) -> Any:
    """A field that multiplies the named weights of its section, in training only."""
    return _field(1.0, rule=(lambda value: value >= 0, "at least 0"), emphasises=weights)


def emphasised(section: Any) -> Any:
    """Settings as training uses them, with every `emphasis` applied and then set to 1."""
    changes = {}
    for one in fields(section):
        value = getattr(section, one.name)
        if is_dataclass(value) and (inner := emphasised(value)) is not value:
            changes[one.name] = inner
        elif (weights := one.metadata.get("emphasises")) and value != 1:
            changes |= {name: value * getattr(section, name) for name in weights} | {one.name: 1.0}
    return replace(section, **changes) if changes else section


def _field(default: Any, **metadata: Any) -> Any:
    if isinstance(default, list):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass
class TaskSettings:
    """What every task's settings begin with."""

    name: str = "platoon"  # built in, or `package.module:Class`
    period_s: float = within(0.1, 0.001, 10)
    horizon: int = within(100, 1, 100_000)  # steps in an episode

    # With another period, the horizon, the discount and the noise are rescaled to match.
    keeps_seconds: ClassVar[bool] = False

    def periods(self, time_s: float) -> int:
        return round(time_s / self.period_s)

    def manoeuvres(self, own_file: str | None) -> dict[str, Any]:
        """The scripted rows that `evaluate` drives, by name, with any from the user's file."""
        return {}

    def require_whole_periods(self, key: str, time_s: float) -> None:
        if not math.isclose(self.periods(time_s) * self.period_s, time_s, abs_tol=1e-9):
            raise UserError(
                f"task.{key}={time_s} is no whole number of {self.period_s:g} s periods. "
                "Round it up."
            )


@dataclass
class GymSettings(TaskSettings):
    """A Gymnasium or TorchRL environment. What is left at 0 or null is read from it."""

    name: str = "gym:Pendulum-v1"
    period_s: float = within(0.0, 0, 3600)  # 1 if the environment has no `dt`
    horizon: int = within(0, 0, 100_000)  # 1000 if it has no time limit
    episodes: int = within(10, 1, 10_000)  # of a validation, and of the test
    observation_low: list[float] | None = None  # where it is unbounded, random play sets the range
    observation_high: list[float] | None = None
    action_low: list[float] | None = None
    action_high: list[float] | None = None


@dataclass
class ReadSettings:
    """How recordings are read and cleaned. A column is a name, or a position from 0."""

    time_column: int | str | None = None
    speed_column: int | str | list[str] | None = None  # a list names one for each vehicle
    event_column: int | str | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min", "h"] | None = None
    speed_unit: Literal["m/s", "km/h", "mph", "ft/s"] | None = None
    max_hole_s: float = within(1.0, 0, 3600)  # longer holes split a trace
    smooth_s: float = within(0.0, 0, 60)  # width of the moving average; 0 is off
    _: KW_ONLY
    frame_rate_hz: float | None = positive(None)  # where a count of frames or rows is the clock
    dbc: str | list[str] | None = path()  # what the frames of a CAN log mean


@dataclass
class DataSettings(ReadSettings):
    train: str | list[str] | None = path()
    test: str | list[str] | None = path()
    accel_scale: float = within(1.0, 0)
    validation_share: float = within(0.15, 0.01, 0.9)


@dataclass
class NetworkSettings:
    layers: list[int] = within([64, 64], 1, 8192)
    activation: Literal["relu", "silu", "tanh"] = "silu"
    batch_norm: bool = False
    dropout: float = within(0.0, 0, 0.95)
    last_layer_init: float | None = positive(0.003)  # uniform in ±this; null: by fan-in
    optimizer: Literal["adam", "rmsprop"] = "adam"
    lr: float = positive(0.001)
    weight_decay: float = within(0.0, 0)


@dataclass
class CriticSettings(NetworkSettings):
    action_layer: int = within(0, 0)  # the layer that takes the action, from 0

    def __post_init__(self) -> None:
        if self.action_layer >= max(len(self.layers), 1):
            raise UserError(
                f"agent.critic.action_layer={self.action_layer} is past the last hidden layer. "
                f"Choose from 0 to {max(len(self.layers) - 1, 0)}."
            )


@dataclass
class AgentSettings:
    """TD3's settings. One critic, no delay and no target noise make it DDPG."""

    kind: Literal["stationary", "finite-horizon", "gradient"] = "stationary"
    shared: bool = True  # one policy for all followers, or one for each
    actor: NetworkSettings = field(default_factory=NetworkSettings)
    critic: CriticSettings = field(default_factory=CriticSettings)
    critics: int = within(2, 1, 10)
    pessimism: float = within(1.0, 0, 1)  # targets take the critics' least at 1, their mean at 0
    policy_delay: int = within(2, 1)
    target_noise: float = within(0.2, 0)  # on actions scaled into [-1, 1]
    target_noise_clip: float = within(0.5, 0)
    target_rate: float = within(0.005, 0, 1)
    discount: float = within(0.99, 0, 1)
    reward_scale: float = positive(1.0)
    input_gain: float = positive(1.0)  # the networks see observations' ranges as ±this
    batch_size: int = within(256, 1, 65_536)
    value_knee: float | None = positive(None)  # errors in larger values count relatively
    final_lr_share: float = within(1.0, 0, 1)  # learning rates fall linearly to this share
    fast: bool = True  # false: no compiled update, and autograd in place of the chain rule
    name: str | None = None  # an algorithm of your own, as `package.module:Class`

    def __post_init__(self) -> None:
        if self.batch_size == 1 and (self.actor.batch_norm or self.critic.batch_norm):
            raise UserError("Batch normalisation needs more than one row. Raise agent.batch_size.")


@dataclass
class ExplorationSettings:
    kind: Literal["gaussian", "ou"] = "gaussian"
    sigma: float = within(0.1, 0)  # on actions scaled into [-1, 1]
    theta: float = within(0.15, 0, 1)  # Ornstein-Uhlenbeck's pull to zero, per step


@dataclass
class ReplaySettings:
    capacity: int = within(200_000, 1, 100_000_000)
    prioritized: bool = False
    alpha: float = within(0.6, 0, 1)
    beta: float = within(0.4, 0, 1)  # rises linearly to 1


@dataclass
class InductionSettings:
    """Switches on the backward induction of a finite-horizon agent."""

    carry_weights: bool = False  # NB
    stationary_steps: int | None = within(0, 0)  # SA's m; null derives it from the LQR gains
    gain_tolerance: float = positive(1e-8)
    refine_share: float = within(0.0, 0, 0.9)  # SS: the second sweep's share of the budget
    refine_lr_share: float = positive(1.0)
    refine_capacity: int | None = within(None, 1)  # null: replay.capacity
    box_padding: float = within(0.05, 0, 1)  # a share of the large box's width, on each side
    stray_share: float = within(0.0, 0, 1)  # states drawn as for any other step
    last_step_boost: float = within(1.0, 1)  # the first networks trained get this many shares


@dataclass
class GradientSettings:
    """For `agent.kind=gradient`. Its network and peak learning rate are `agent.actor`'s."""

    rollout_steps: int | None = within(None, 1, 100_000)  # of each update; null: the horizon
    memory: int = within(0, 0, 64)  # learned values that the controller keeps between steps
    cost_floor: float | None = positive(None)  # episodes count by log(this + cost); null: by cost
    max_norm: float = positive(1.0)  # of the gradient
    rise_share: float = within(0.05, 0, 1)  # of the budget, over which the learning rate rises


@dataclass
class TrainSettings:
    """An environment step is one control period of one controlled vehicle."""

    steps: int = within(200_000, 1)
    warmup_steps: int = within(0, 0)  # random actions and no updates
    envs: int = within(64, 1, 65_536)
    episode_steps: int | None = within(None, 1)  # time out sooner than the horizon
    restart_beyond: float | None = within(None, 1)  # time out at this multiple of the range
    updates_per_step: float = within(0.25, 1e-4, 1000)
    updates_per_round: int = within(64, 1, 4096)  # sampled from replay at once
    validate_every_steps: int = within(10_000, 1)
    choose_from_share: float = within(0.0, 0, 1)  # of the budget; until then the newest is kept
    checkpoint_every_steps: int = within(200_000, 1)
    checkpoint_every_s: float = positive(30.0)
    threads: int | None = within(None, 1, 1024)  # null: chosen from the networks' size
    accelerator: Literal["cpu", "cuda", "mps", "auto"] = "cpu"
    progress: bool = True


@dataclass
class WandbSettings:
    mode: Literal["auto", "online", "offline", "disabled"] = "auto"
    project: str | None = None  # null: W&B's own setting, or else cacc
    entity: str | None = None
    group: str | None = None


@dataclass
class Limits:
    """What a highway controller must keep within."""

    string_gain: float = positive(1.02)
    growth: float = positive(1.0)
    guarded: float = within(0.01, 0, 1)  # a share of the test steps
    rms_gap_error_m: float = positive(2.0)
    uncomfortable: float = within(0.01, 0, 1)  # the share of them past any of the next three
    accel: float = positive(2.0)  # m/s²
    brake: float = positive(3.5)  # m/s²
    jerk: float = positive(2.5)  # m/s³, averaged over a second


@dataclass
class RoadSettings:
    """The evidence that `evaluate` gathers on the highway task."""

    checks: list[Check] = field(default_factory=ALL_CHECKS.copy)
    manoeuvres: str | None = path()  # rows to add to the shipped ones
    limits: Limits = field(default_factory=Limits)


@dataclass
class RunSettings:
    seed: int = within(0, 0, 2**32 - 1)
    out: str | None = path()
    resume: str | None = path()
    task: TaskSettings = field(default_factory=TaskSettings)
    data: DataSettings = field(default_factory=DataSettings)
    agent: AgentSettings = field(default_factory=AgentSettings)
    exploration: ExplorationSettings = field(default_factory=ExplorationSettings)
    replay: ReplaySettings = field(default_factory=ReplaySettings)
    induction: InductionSettings = field(default_factory=InductionSettings)
    train: TrainSettings = field(default_factory=TrainSettings)
    wandb: WandbSettings = field(default_factory=WandbSettings)
    gradient: GradientSettings = field(default_factory=GradientSettings)
    init: str | None = path()  # a run or checkpoint, whose policy training starts from
    checks: list[Check] = field(default_factory=ALL_CHECKS.copy)  # for the verdict
    manoeuvres: str | None = path()
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        if self.replay.capacity < self.agent.batch_size:
            raise UserError(
                f"replay.capacity={self.replay.capacity} cannot hold one batch. "
                f"Raise it to at least agent.batch_size={self.agent.batch_size}."
            )
        if self.agent.kind == "finite-horizon":
            self._check_induction()
        elif self.train.warmup_steps >= self.train.steps:
            raise UserError(
                f"train.steps={self.train.steps} ends before learning starts. "
                f"Raise it above train.warmup_steps={self.train.warmup_steps}, or lower that."
            )

    def _check_induction(self) -> None:
        if self.agent.shared:
            raise UserError("Finite-horizon agents train each follower. Set agent.shared=false.")
        if self.agent.actor.batch_norm:
            raise UserError(
                "Finite-horizon actors cannot use batch normalisation. "
                "Set agent.actor.batch_norm=false."
            )
        if (self.induction.stationary_steps or 0) >= self.task.horizon > 0:
            raise UserError(
                f"induction.stationary_steps={self.induction.stationary_steps} leaves no step "
                f"for the induction. Set it below task.horizon={self.task.horizon}."
            )


@dataclass
class EvaluationSettings(RoadSettings):
    out: str | None = path()
    task: TaskSettings = field(default_factory=TaskSettings)
    data: DataSettings = field(default_factory=DataSettings)
