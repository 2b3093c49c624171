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

    name: str = "platoon"
    """The task: a built-in one, `gym:ID`, or your own as `package.module:Class`."""
    period_s: float = within(0.1, 0.001, 10)
    """The time from one command to the next."""
    horizon: int = within(100, 1, 100_000)
    """The number of steps in an episode."""

    # With another period, the horizon, the discount and the noise are rescaled to match.
    keeps_seconds: ClassVar[bool] = False
    # For the keys that users are likely to guess: a pattern of the last part, and the remedy.
    advice: ClassVar[dict[str, str]] = {}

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
    period_s: float = within(0.0, 0, 3600)
    """The time from one step to the next. At 0 it is the environment's `dt`, or else 1."""
    horizon: int = within(0, 0, 100_000)
    """The most steps in an episode. At 0 it is the environment's time limit, or else 1000."""
    episodes: int = within(10, 1, 10_000)
    """The number of episodes in a validation, and in the test."""
    observation_low: list[float] | None = None
    """The least usual value of each observation. If it is unbounded, random play sets it."""
    observation_high: list[float] | None = None
    """The greatest usual value of each observation."""
    action_low: list[float] | None = None
    """The least value of each action. With null it is the environment's."""
    action_high: list[float] | None = None
    """The greatest value of each action. With null it is the environment's."""


@dataclass
class ReadSettings:
    """How recordings are read and cleaned. A column is a name, or a position from 0."""

    time_column: int | str | None = None
    """The column of times, as a name or a position from 0. With null it is found by its name."""
    speed_column: int | str | list[str] | None = None
    """The column or signal of speeds. A list names one for each vehicle."""
    event_column: int | str | None = None
    """The column whose values part one drive from the next."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h"] | None = None
    """The unit of the times, where a file does not state it."""
    speed_unit: Literal["m/s", "km/h", "mph", "ft/s"] | None = None
    """The unit of the speeds, where a file does not state it."""
    max_hole_s: float = within(1.0, 0, 3600)
    """The longest hole that is bridged. A longer one splits the recording."""
    smooth_s: float = within(0.0, 0, 60)
    """The width of a moving average over the speeds. At 0 there is none."""
    _: KW_ONLY
    frame_rate_hz: float | None = positive(None)
    """The rate of the frames or rows, where their count is the only clock."""
    dbc: str | list[str] | None = path()
    """The DBC files that explain the frames of a CAN log."""


@dataclass
class DataSettings(ReadSettings):
    train: str | list[str] | None = path()
    """The recordings to train on: a file, folder, glob or list. With null they are synthetic."""
    test: str | list[str] | None = path()
    """The recordings to test on. With null the last fifth of the events is held out."""
    accel_scale: float = within(1.0, 0)
    """A factor on the recorded leader's accelerations."""
    validation_share: float = within(0.15, 0.01, 0.9)
    """The share of the training events that is held out to choose the best policy."""


@dataclass
class NetworkSettings:
    layers: list[int] = within([64, 64], 1, 8192)
    """The width of each hidden layer."""
    activation: Literal["relu", "silu", "tanh"] = "silu"
    """The function after each hidden layer."""
    batch_norm: bool = False
    """Whether the layers have batch normalisation."""
    dropout: float = within(0.0, 0, 0.95)
    """The share of hidden units that each update drops."""
    last_layer_init: float | None = positive(0.003)
    """The last layer starts within plus or minus this. With null it starts as the others do."""
    optimizer: Literal["adam", "rmsprop"] = "adam"
    """The rule by which gradients change the weights."""
    lr: float = positive(0.001)
    """The learning rate."""
    weight_decay: float = within(0.0, 0)
    """The size of the L2 penalty on the weights."""


@dataclass
class CriticSettings(NetworkSettings):
    action_layer: int = within(0, 0)
    """The layer at which the action joins the critic's inputs, counted from 0."""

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
    """The family: `stationary` is DDPG and TD3, and `finite-horizon` is FH-DDPG and its
    variants."""
    shared: bool = True
    """Whether all followers share one policy, or each has its own."""
    actor: NetworkSettings = field(default_factory=NetworkSettings)
    critic: CriticSettings = field(default_factory=CriticSettings)
    critics: int = within(2, 1, 10)
    """The number of critics. DDPG has 1, and TD3 has 2."""
    pessimism: float = within(1.0, 0, 1)
    """At 1 a target takes the least of the critics' values, and at 0 their mean."""
    policy_delay: int = within(2, 1)
    """The number of critic updates for each update of the actor."""
    target_noise: float = within(0.2, 0)
    """The standard deviation of the noise on target actions, which are scaled into ±1."""
    target_noise_clip: float = within(0.5, 0)
    """The largest size of that noise."""
    target_rate: float = within(0.005, 0, 1)
    """The share of the way that the target networks move at each update."""
    discount: float = within(0.99, 0, 1)
    """The factor by which a reward counts less for each step that it lies ahead."""
    reward_scale: float = positive(1.0)
    """A factor on the rewards that the critics learn from."""
    input_gain: float = positive(1.0)
    """The networks see each observation's usual range as plus or minus this."""
    batch_size: int = within(256, 1, 65_536)
    """The number of transitions in an update."""
    value_knee: float | None = positive(None)
    """Errors in values larger than this count by their relative size. With null all count alike."""
    final_lr_share: float = within(1.0, 0, 1)
    """The learning rates fall in a straight line to this share of their first value."""
    fast: bool = True
    """Whether to use the compiled update or the written-out chain rule, and not autograd."""
    name: str | None = None
    """An algorithm of your own, as `package.module:Class`."""

    def __post_init__(self) -> None:
        if self.batch_size == 1 and (self.actor.batch_norm or self.critic.batch_norm):
            raise UserError("Batch normalisation needs more than one row. Raise agent.batch_size.")


@dataclass
class ExplorationSettings:
    kind: Literal["gaussian", "ou"] = "gaussian"
    """Whether the noise is Gaussian and independent, or an Ornstein-Uhlenbeck process."""
    sigma: float = within(0.1, 0)
    """The standard deviation of the noise on actions, which are scaled into ±1."""
    theta: float = within(0.15, 0, 1)
    """The share by which Ornstein-Uhlenbeck noise returns toward zero in a step."""


@dataclass
class ReplaySettings:
    capacity: int = within(200_000, 1, 100_000_000)
    """The number of transitions that the replay buffer holds."""
    prioritized: bool = False
    """Whether transitions with large errors are sampled more often."""
    alpha: float = within(0.6, 0, 1)
    """The power of the error in a priority. At 0 sampling is uniform."""
    beta: float = within(0.4, 0, 1)
    """The first power of the importance weights. It rises to 1 over the run."""


@dataclass
class InductionSettings:
    """Switches on the backward induction of a finite-horizon agent."""

    carry_weights: bool = False
    """Whether a step starts from the weights of the step after it. This is the paper's NB."""
    stationary_steps: int | None = within(0, 0)
    """How many early steps share one actor, the paper's SA. With null LQR's gains set it."""
    gain_tolerance: float = positive(1e-8)
    """How closely LQR's gains must agree for those steps to count as alike."""
    refine_share: float = within(0.0, 0, 0.9)
    """The share of the budget for a second sweep over the visited states, the paper's SS."""
    refine_lr_share: float = positive(1.0)
    """A factor on the learning rates in the second sweep."""
    refine_capacity: int | None = within(None, 1)
    """The replay buffer's size in the second sweep. With null it is `replay.capacity`."""
    box_padding: float = within(0.05, 0, 1)
    """How far the visited states' box is widened on each side, as a share of the large box."""
    stray_share: float = within(0.0, 0, 1)
    """The share of a step's states that are drawn as for any other step."""
    last_step_boost: float = within(1.0, 1)
    """How many shares of the budget the first networks to be trained get."""


@dataclass
class GradientSettings:
    """For `agent.kind=gradient`. Its network and peak learning rate are `agent.actor`'s."""

    rollout_steps: int | None = within(None, 1, 100_000)
    """The number of steps that each update drives. With null it is the horizon."""
    memory: int = within(0, 0, 64)
    """The number of learned values that the controller keeps between steps."""
    cost_floor: float | None = positive(None)
    """An episode counts by the logarithm of this plus its cost. With null it counts by its cost."""
    max_norm: float = positive(1.0)
    """The largest norm of the gradient. A larger one is scaled down."""
    rise_share: float = within(0.05, 0, 1)
    """The share of the budget over which the learning rate rises from zero."""


@dataclass
class TrainSettings:
    """An environment step is one control period of one controlled vehicle."""

    steps: int = within(200_000, 1)
    """The budget, in environment steps. One is a control period of one controlled vehicle."""
    warmup_steps: int = within(0, 0)
    """The number of first steps, which have random actions and no updates."""
    envs: int = within(64, 1, 65_536)
    """The number of episodes that run side by side."""
    episode_steps: int | None = within(None, 1)
    """A training episode times out after this many steps. With null it runs to the horizon."""
    restart_beyond: float | None = within(None, 1)
    """A training episode times out once an observation passes this multiple of its range."""
    updates_per_step: float = within(0.25, 1e-4, 1000)
    """The number of updates for each environment step."""
    updates_per_round: int = within(64, 1, 4096)
    """The number of updates whose batches are sampled at once."""
    validate_every_steps: int = within(10_000, 1)
    """The number of environment steps between validations."""
    choose_from_share: float = within(0.0, 0, 1)
    """The best policy is chosen only from this share of the budget on."""
    checkpoint_every_steps: int = within(200_000, 1)
    """The most environment steps between checkpoints."""
    checkpoint_every_s: float = positive(30.0)
    """The longest time between checkpoints."""
    threads: int | None = within(None, 1, 1024)
    """The number of CPU threads. With null it is chosen from the networks' size."""
    accelerator: Literal["cpu", "cuda", "mps", "auto"] = "cpu"
    """The device on which the networks learn."""
    progress: bool = True
    """Whether to show a progress bar."""


@dataclass
class WandbSettings:
    mode: Literal["auto", "online", "offline", "disabled"] = "auto"
    """How to log to W&B. With `auto` its own setting holds, and it is offline unless you are logged
    in.
    """
    project: str | None = None
    """The W&B project. With null it is W&B's own setting, or else `cacc`."""
    entity: str | None = None
    """The W&B user or team."""
    group: str | None = None
    """The W&B group that the run belongs to."""


@dataclass
class Limits:
    """What a highway controller must keep within."""

    string_gain: float = positive(1.02)
    """The most by which a car may amplify a swing in the speed of the car ahead."""
    growth: float = positive(1.0)
    """The most that a later follower's acceleration may be, as a multiple of the first one's."""
    guarded: float = within(0.01, 0, 1)
    """The largest share of the steps in which the guard may act."""
    rms_gap_error_m: float = positive(2.0)
    """The largest RMS error in the gap."""
    uncomfortable: float = within(0.01, 0, 1)
    """The largest share of the steps that may pass any of the next three limits."""
    accel: float = positive(2.0)
    """The highest comfortable acceleration, in m/s²."""
    brake: float = positive(3.5)
    """The hardest comfortable braking, in m/s²."""
    jerk: float = positive(2.5)
    """The highest comfortable jerk, averaged over a second, in m/s³."""


@dataclass
class RoadSettings:
    """The evidence that `evaluate` gathers on the highway task."""

    checks: list[Check] = field(default_factory=ALL_CHECKS.copy)
    """The parts of the road checks to run."""
    manoeuvres: str | None = path()
    """A file of manoeuvres to add to the shipped ones."""
    limits: Limits = field(default_factory=Limits)


@dataclass
class RunSettings:
    seed: int = within(0, 0, 2**32 - 1)
    """The seed of all chance in training."""
    out: str | None = path()
    """The run folder. With null it is a new one under `runs/`."""
    resume: str | None = path()
    """A run folder to continue."""
    task: TaskSettings = field(default_factory=TaskSettings)
    data: DataSettings = field(default_factory=DataSettings)
    agent: AgentSettings = field(default_factory=AgentSettings)
    exploration: ExplorationSettings = field(default_factory=ExplorationSettings)
    replay: ReplaySettings = field(default_factory=ReplaySettings)
    induction: InductionSettings = field(default_factory=InductionSettings)
    train: TrainSettings = field(default_factory=TrainSettings)
    wandb: WandbSettings = field(default_factory=WandbSettings)
    gradient: GradientSettings = field(default_factory=GradientSettings)
    init: str | None = path()
    """A run or a checkpoint, whose policy training starts from."""
    checks: list[Check] = field(default_factory=ALL_CHECKS.copy)
    """The parts of the road checks that end a run for a vehicle file."""
    manoeuvres: str | None = path()
    """A file of manoeuvres to add to the shipped ones."""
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
    """The folder for the report. With null it is a new one under `runs/`."""
    task: TaskSettings = field(default_factory=TaskSettings)
    data: DataSettings = field(default_factory=DataSettings)
