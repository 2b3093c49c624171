"""What a task must say about itself, and the TorchRL environment that it gets in return."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import torch
from tensordict import TensorDict
from torch import Tensor, nn
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from cacc.baselines.linear import LinearProblem
from cacc.data.split import Split, load_split
from cacc.data.trace import Leaders
from cacc.errors import UserError
from cacc.policy import Policy, Team
from cacc.schema import DataSettings, TaskSettings
from cacc_serve.contract import Signal

State = dict[str, Tensor]
"""All that the next step depends on. `observation` is [env, follower, n]; other keys are free."""

Curves = dict[str, Tensor | dict[str, Tensor]]
"""By axis label, one curve [episode, step, follower] or several by name."""

FORESIGHT_STEPS = 100  # as far as a discount of 0.99 sees


@dataclass(frozen=True)
class Episodes:
    """Whole episodes, indexed [episode, step, follower, ...]. Nothing counts after an end."""

    observation: Tensor
    action: Tensor
    reward: Tensor
    running: Tensor  # [episode, step]
    state: State  # the task's `recorded_state` after each step

    @property
    def returns(self) -> Tensor:
        """Undiscounted, [episode, follower]."""
        return self.reward.double().sum(1)

    def last(self, values: Tensor) -> Tensor:
        """Each episode's values [episode, step, ...] at its last step."""
        return values[torch.arange(len(values)), self.running.sum(1) - 1]


class Closeup(NamedTuple):
    """A stretch of one episode that deserves a plot of its own."""

    title: str
    caption: str
    episode: int
    steps: slice
    curves: Curves


class Plan(NamedTuple):
    """An episode from above. Lines are [point, 2], in metres."""

    edges: Sequence[Tensor]
    driven: Tensor
    speed: Tensor  # m/s, [point]


class Tunable(NamedTuple):
    """A baseline whose positive gains can be tuned."""

    defaults: dict[str, float]
    team: Callable[[Mapping[str, Any]], Team]  # a gain may be a tensor, [env × follower]
    slow: bool = False  # solves a problem for each decision, and takes numbers only
    guess: dict[str, float] | None = None  # where tuning starts, if the defaults are far off


class Task(EnvBase):
    """A batch of independent episodes, each with one or more controlled vehicles.

    A subclass writes `signals`, `start` and `advance`. Its whole state travels in the tensordict,
    and its chance comes from `self.generator`, so a run can be saved and resumed exactly.
    An episode is `terminated` when `advance` says so and `truncated` at the horizon.
    """

    settings_type: ClassVar[type[TaskSettings]] = TaskSettings
    test_episodes: ClassVar[int] = 100  # for a task that reads no recordings
    error_signals: ClassVar[tuple[str, ...]] = ()  # observations that should stay near zero
    yardsticks: ClassVar[tuple[str, ...]] = ()  # the baselines that every run is set beside
    optimum: ClassVar[str | None] = None  # the one of them that the others are measured against
    extra_outputs: ClassVar[tuple[Signal, ...]] = ()  # that `deployed` gives after the action
    recorded_state: ClassVar[tuple[str, ...]] = ()  # keys of the state that a rollout keeps
    open_ended: ClassVar[bool] = False  # episodes end by themselves, long before the horizon

    def __init__(
        self, settings: Any, envs: int, leaders: Leaders | None = None, *, learning: bool = False
    ) -> None:
        """While `learning`, an env follows any window of any leader; else env i, leader i."""
        super().__init__(batch_size=[envs])
        self.settings = settings
        self.envs = envs
        self.leaders = leaders
        self.learning = learning
        self.generator = torch.Generator().manual_seed(0)
        self.copies = 1  # of the same episodes in the batch, so that gains can be compared
        self.observation_signals, self.action_signals = self.signals()
        self.prepare()
        self._declare_specs(self.start())

    @classmethod
    def leader_samples(cls, settings: Any) -> int | None:
        """How many samples of a leader's speed an episode needs; None if it reads no recordings."""
        return None

    @classmethod
    def read_data(cls, settings: Any, data: DataSettings, *, test_only: bool = False) -> Split:
        """What `data.*` names, parted for training, validation and tests."""
        if (samples := cls.leader_samples(settings)) is not None:
            return load_split(data, settings.period_s, samples, test_only=test_only)
        if data.train or data.test:
            raise UserError(
                f"The task {settings.name} reads no recordings. Remove data.train and test."
            )
        return Split([], [], [])

    @classmethod
    def on(cls, settings: Any, data: DataSettings, part: Sequence[Any], envs: int | None) -> Self:
        """The task on one part of its data: `envs` to learn in, or else the part's episodes."""
        leaders = Leaders([trace.speed for trace in part], data.accel_scale) if part else None
        count = envs or len(part) or cls.test_episodes
        return cls(settings, count, leaders, learning=envs is not None)

    def for_validation(self) -> Self:
        """The episodes that choose a policy, where these would be the test episodes again."""
        return self

    def repeated(self, episodes: int, times: int) -> Self:
        """An even sample of the episodes, several times over."""
        leaders = self.leaders
        if leaders is not None:
            speeds = list(leaders.speeds[:: math.ceil(len(leaders.speeds) / episodes)])
            episodes, leaders = len(speeds), Leaders(speeds * times, leaders.accel_scale)
        task = type(self)(self.settings, episodes * times, leaders)
        task.copies = times
        return task

    @abstractmethod
    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        """The observations with their usual ranges, and the actions with their limits."""

    def prepare(self) -> None:
        """Compute what all episodes share."""

    @abstractmethod
    def start(self) -> State:
        """A first state for every env."""

    @abstractmethod
    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        """The next state, the rewards [env, follower], and which envs have truly ended [env]."""

    def decide(self, state: TensorDict, team: Team) -> TensorDict:
        """Set `state["action"]` from each follower's policy."""
        views = state["observation"].unbind(1)
        actions = [policy(view, state["step"]) for policy, view in zip(team, views, strict=True)]
        return state.set("action", torch.stack(actions, 1))

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        """What the networks see of an observation, with its usual ranges."""
        return nn.Identity(), self.observation_signals

    def hidden_features(self, state: TensorDict) -> Tensor | None:
        """The true state [env, follower, ·], scaled to about ±1, for the critics alone.

        A critic that sees only noisy readings regresses to the mean at every backup, and so takes
        errors to fade by themselves. The policy that it teaches is sluggish.
        """
        return None

    def learned_actions(self) -> Sequence[Signal]:
        """The part of the actions' ranges that a network may use."""
        return self.action_signals

    def driver(self, policy: nn.Module) -> Policy:
        """A trained policy as it drives once deployed."""
        module = self.deployed(policy)
        return (lambda *inputs: module(*inputs)[0]) if self.extra_outputs else module

    def deployed(self, policy: nn.Module) -> nn.Module:
        """A trained policy with whatever else belongs in its controller file."""
        return policy

    def baselines(self) -> dict[str, Callable[[], Team]]:
        """Classical controllers and optima for these episodes, by name."""
        return {name: partial(one.team, one.defaults) for name, one in self.tunable().items()}

    def tunable(self) -> dict[str, Tunable]:
        """Those of the baselines whose gains can be tuned."""
        return {}

    def hybrids(self) -> dict[str, Callable[[Team], Team]]:
        """Ways to combine a trained team with a classical controller, by name."""
        return {}

    def probes(self) -> "dict[str, Task]":
        """Scripted episodes that are judged beside the test episodes, by title."""
        return {}

    def linear_problem(self) -> LinearProblem | None:
        """The task's linear-quadratic form over its observations, if it has one."""
        return None

    def measures(self, episodes: Episodes) -> dict[str, float]:
        """Figures beside the return, for the curves and the tables. A name ends in its unit."""
        return {}

    def plotted(self, episodes: Episodes) -> Curves:
        """What a report draws over time."""
        signals = [*self.observation_signals, *self.action_signals]
        values = torch.cat([episodes.observation, episodes.action], -1).unbind(-1)
        return {signal.label: curve for signal, curve in zip(signals, values, strict=True)}

    def histograms(self, episodes: Episodes) -> dict[str, Tensor]:
        """The values [episode, step, follower] whose spread a report draws, by axis label."""
        return {}

    def closeups(self, episodes: Episodes) -> list[Closeup]:
        return []

    def plan(self, episodes: Episodes, index: int) -> Plan | None:
        return None

    def forfeited_steps(self, step: Tensor) -> Tensor:
        """How many steps an episode that fails at `step` pays for, so that failing never pays."""
        if self.learning:  # a learner sees no clock
            return torch.full_like(step, FORESIGHT_STEPS)
        return self.settings.horizon - 1 - step

    def chance(self, *shape: int) -> Tensor:
        """Seeded draws [env, *shape] from [0, 1)."""
        draws = torch.rand(self.envs // self.copies, *shape, generator=self.generator)
        return draws.repeat(self.copies, *[1] * len(shape))

    def between(self, low: Tensor | float, high: Tensor | float, *shape: int) -> Tensor:
        """Seeded draws [env, *shape] from a range, or from a box."""
        return low + (high - low) * self.chance(*shape)

    def _declare_specs(self, state: State) -> None:
        envs, self.followers = state["observation"].shape[:2]
        entries = {key: Unbounded(value.shape, dtype=value.dtype) for key, value in state.items()}
        entries["step"] = Unbounded((envs,), dtype=torch.int64)
        self.observation_spec = Composite(entries, shape=(envs,))
        self.state_spec = self.observation_spec.clone()
        shape = (envs, self.followers, len(self.action_signals))
        self._action_limits = bounds(self.action_signals)
        self.action_spec = Bounded(*(limit.expand(shape) for limit in self._action_limits), shape)
        self.reward_spec = Unbounded((envs, self.followers, 1))
        flag = Categorical(2, (envs, 1), dtype=torch.bool)
        flags = {key: flag.clone() for key in ("done", "terminated", "truncated")}
        self.done_spec = Composite(flags, shape=(envs,))

    def _reset(self, tensordict: TensorDict | None = None, **_: Any) -> TensorDict:
        step = torch.zeros(self.envs, dtype=torch.int64)
        return TensorDict({**self.start(), "step": step}, self.batch_size)

    def _step(self, tensordict: TensorDict) -> TensorDict:
        action = tensordict["action"].clamp(*self._action_limits)
        state, reward, ended = self.advance(tensordict, action)
        step = tensordict["step"] + 1
        terminated = ended.unsqueeze(-1)
        truncated = (step >= self.settings.horizon).unsqueeze(-1)
        outcome = {
            "step": step,
            "reward": reward.unsqueeze(-1),
            "terminated": terminated,
            "truncated": truncated,
            "done": terminated | truncated,
        }
        return TensorDict(state | outcome, self.batch_size)

    def _set_seed(self, seed: int | None) -> None:
        self.generator.manual_seed(seed or 0)


TeamFor = Callable[[Task], Team]
"""Makes a contender's team for any episodes of its task."""


@runtime_checkable
class Sweepable(Protocol):
    """What backward induction asks of a task with one follower."""

    swept: ClassVar[slice]  # the observations that are the follower's own state

    def place(self, own: Tensor, step: Tensor) -> State:
        """A state for every env, from its `swept` observations and the disturbances at its step."""


@runtime_checkable
class Separable(Protocol):
    """What it also asks of a task with several: that each can be trained on its own."""

    def alone(self, ahead: Episodes | None) -> Self:
        """The task for one follower, behind the one follower of `ahead`, or else the leader."""


def bounds(signals: Sequence[Signal]) -> tuple[Tensor, Tensor]:
    """The signals' lowest and highest values."""
    low, high = torch.tensor([(one.low, one.high) for one in signals], dtype=torch.float32).T
    return low.contiguous(), high.contiguous()
