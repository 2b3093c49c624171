"""The settings of a run and of an evaluation. A task adds its own section."""

import math
from dataclasses import dataclass, field, is_dataclass
from typing import Any, ClassVar, Literal, NamedTuple

# Users import all of these from here.
from cacc.config.agent_schema import AgentSettings as AgentSettings
from cacc.config.agent_schema import CriticSettings as CriticSettings
from cacc.config.agent_schema import ExplorationSettings as ExplorationSettings
from cacc.config.agent_schema import GradientSettings as GradientSettings
from cacc.config.agent_schema import InductionSettings as InductionSettings
from cacc.config.agent_schema import NetworkSettings as NetworkSettings
from cacc.config.agent_schema import ReplaySettings as ReplaySettings
from cacc.config.check_schema import ALL_CHECKS as ALL_CHECKS
from cacc.config.check_schema import FIT_CHECKS as FIT_CHECKS
from cacc.config.check_schema import USUAL_CHECKS as USUAL_CHECKS
from cacc.config.check_schema import Check as Check
from cacc.config.check_schema import FmuSignals as FmuSignals
from cacc.config.check_schema import Limits as Limits
from cacc.config.check_schema import RoadSettings as RoadSettings
from cacc.config.check_schema import TorcsSettings as TorcsSettings
from cacc.config.data_schema import DataSettings as DataSettings
from cacc.config.data_schema import ReadSettings as ReadSettings
from cacc.config.fields import emphasis as emphasis
from cacc.config.fields import emphasised as emphasised
from cacc.config.fields import path as path
from cacc.config.fields import positive as positive
from cacc.config.fields import within as within
from cacc.support.errors import UserError


class Size(NamedTuple):
    """Something that makes a job large, and the limit on it."""

    what: str
    size: float
    most: int
    remedy: str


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
    # These choose what a controller observes, so in an evaluation each keeps its own.
    observing: ClassVar[tuple[str, ...]] = ()
    # The keys that it takes from another task's file, such as a vehicle file. The rest is left out.
    borrows: ClassVar[tuple[str, ...]] = ()
    # As module:function, which gives the lines that `fit --show` adds on what follows from these.
    remarks: ClassVar[str | None] = None

    def periods(self, time_s: float) -> int:
        return round(time_s / self.period_s)

    def manoeuvres(self, own_file: str | None) -> dict[str, Any]:
        """The scripted rows that `evaluate` drives, by name, with any from the user's file."""
        return {}

    def sizes(self) -> list[Size]:
        steps = self.horizon * getattr(self, "followers", 1)
        remedy = "Lower task.horizon or task.followers, or raise task.period_s"
        parts = self, *filter(is_dataclass, vars(self).values())
        late_s = [getattr(part, key, 0) or 0 for part in parts for key in ("delay_s", "latency_s")]
        periods = max(one for one in late_s if isinstance(one, int | float)) / (self.period_s or 1)
        return [
            Size("environment steps in an episode", steps, 200_000, remedy),
            Size("periods in a delay", round(periods), 100, "Raise task.period_s"),
        ]

    def portable(self) -> "TaskSettings":
        """As a controller file carries them to another machine."""
        return self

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
    checks: list[Check] = field(default_factory=FIT_CHECKS.copy)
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

    @property
    def algorithm(self) -> str:
        """The algorithm's name in a paper, or the name of a user's class."""
        agent, induction = self.agent, self.induction
        if agent.name or agent.kind == "gradient":
            return (agent.name or "Gradient").rpartition(":")[2].rpartition(".")[2]
        if agent.kind == "stationary":
            return "DDPG" if agent.is_ddpg else "TD3"
        parts = "-SA" * (induction.stationary_steps != 0) + "-NB" * induction.carry_weights
        return f"FH-DDPG{'-SS' if induction.refine_share else parts}"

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
    plant: str | None = path()
    """An FMU of your vehicle, to drive the manoeuvres and the whole recordings. It runs as code."""
    fmu: FmuSignals = field(default_factory=FmuSignals)
    shadow: str | list[str] | None = path()
    """Logs whose readings a controller is given in open loop: a file, folder, glob or list."""
    torcs: TorcsSettings = field(default_factory=TorcsSettings)
    route: str | None = path()
    """A route, over which a platoon of trucks drives for its fuel."""
    planner: str | None = path()
    """A run or file of the task `route`, which gives the first truck's set speed."""
    masses_t: list[float] = within([], 1, 200)
    """Each truck's mass on the route in tonnes, from the first. With none there are three alike."""
    set_speed_kmh: float = within(85.0, 20, 150)
    """The set speed on the route, in km/h."""
