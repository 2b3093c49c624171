"""The part of a task that must be written: its signals, its first state and its step."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from tensordict import TensorDict
from torch import Tensor
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from cacc.config.registry import BUILT_IN
from cacc.config.schema import TaskSettings, emphasised
from cacc.data.trace import Leaders
from cacc.env.policy import Policies
from cacc_serve.contract import Signal

State = dict[str, Tensor]
"""All that the next step depends on. `observation` is [env, follower, n]; other keys are free."""

FORESIGHT_STEPS = 100  # as far as a discount of 0.99 sees


class Dynamics(EnvBase):
    """A batch of independent episodes, each with one or more controlled vehicles.

    A subclass writes `signals`, `start` and `advance`. Its whole state travels in the tensordict,
    and its chance comes from `self.generator`, so a run can be saved and resumed exactly.
    An episode is `terminated` when `advance` says so and `truncated` at the horizon.
    """

    settings_type: ClassVar[type[TaskSettings]] = TaskSettings
    open_ended: ClassVar[bool] = False  # episodes end by themselves, long before the horizon
    # `advance` is arithmetic on each env's own state, so it can run as one call (`cacc.fusion`).
    # A subclass may add anything to it, so it does not inherit this.
    fusible: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.fusible = vars(cls).get("fusible", False)

    @property
    def can_fork(self) -> bool:
        """Whether it is arithmetic alone, so that a copy of this process can run it too."""
        is_ours = self.settings.name in BUILT_IN and type(self).__module__.startswith("cacc.")
        return self.fusible or is_ours

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if not name.startswith("_"):  # a fused step holds the values that it was traced with
            self.__dict__.pop("_fused", None)

    def __init__(
        self, settings: Any, envs: int, leaders: Leaders | None = None, *, learning: bool = False
    ) -> None:
        """While `learning`, an env follows any window of any leader; else env i, leader i."""
        super().__init__(batch_size=[envs])
        self.settings: Any = emphasised(settings) if learning else settings
        self.envs = envs
        self.leaders = leaders
        self.learning = learning
        self.generator = torch.Generator().manual_seed(0)
        self.copies = 1  # of the same episodes in the batch, so that gains can be compared
        self.differentiated = False  # set by an agent that takes gradients through `advance`
        self._plant = _Plant()
        self.observation_signals, self.action_signals = self.signals()
        self.prepare()
        self._declare_specs(self.start())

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

    def decide(self, state: TensorDict, team: Policies) -> TensorDict:
        """Set `state["action"]` from each follower's policy."""
        views = state["observation"].unbind(1)
        actions = [policy(view, state["step"]) for policy, view in zip(team, views, strict=True)]
        return state.set("action", torch.stack(actions, 1))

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

    def snapshot(self) -> Any:
        """Tensors and plain values for any state that cannot travel in the tensordict."""
        return None

    def restore(self, snapshot: Any, state: TensorDict) -> TensorDict:
        """Take up what `snapshot` gave, and return the state to go on from."""
        return state

    def step(self, tensordict: TensorDict) -> TensorDict:
        """Step the state that is given, whoever made it."""
        self._plant.state = None
        stepped = super().step(tensordict)
        self._plant.state = None
        return stepped

    def _declare_specs(self, state: State) -> None:
        envs, self.followers = state["observation"].shape[:2]
        self.kept_keys = frozenset(state)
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
        fresh = {**self.start(), "step": step}
        self._plant.restart(fresh, None if tensordict is None else tensordict.get("_reset", None))
        return TensorDict(fresh, self.batch_size)

    def _step(self, tensordict: TensorDict) -> TensorDict:
        action = tensordict["action"].clamp(*self._action_limits)
        if self._plant.state is not None:
            tensordict = TensorDict(self._plant.state, self.batch_size)
        state, reward, ended = self.advance_quickly(tensordict, action)
        step = tensordict["step"] + 1
        terminated = ended.unsqueeze(-1)
        truncated = (step >= self.settings.horizon).unsqueeze(-1)
        self._plant.state = state = state | {"step": step}
        outcome = {
            "reward": reward.unsqueeze(-1),
            "terminated": terminated,
            "truncated": truncated,
            "done": terminated | truncated,
        }
        return TensorDict(state | outcome, self.batch_size)

    def advance_quickly(self, state: Any, action: Tensor) -> tuple[State, Tensor, Tensor]:
        """`advance`, as one call where it can be."""
        if not self.fusible:
            return self.advance(state, action)
        given = {key: one for key, one in state.items() if key in self.kept_keys}
        given |= {"step": state["step"], "action": action}
        if "_fused" not in vars(self):
            from cacc.fusion import fuse  # numba takes a while to import

            self._fused = fuse(self._advance_by_name, given)
        if not self._fused or any(one.requires_grad for one in given.values()):
            return self.advance(state, action)
        new = self._fused(given)
        new["observation"] = new["observation"].contiguous()
        return new, new.pop("reward").contiguous(), new.pop("terminated")

    def _advance_by_name(self, given: State) -> State:
        new, reward, ended = self.advance(TensorDict(given, self.batch_size), given["action"])
        return new | {"reward": reward, "terminated": ended}

    def _set_seed(self, seed: int | None) -> None:
        self.generator.manual_seed(seed or 0)


class _Plant:
    """The true state, for TorchRL's wrappers.

    They call `_step` and not `step`, with a tensordict that their transforms have changed. A
    transform is meant for the policy's eyes, so behind a wrapper the task steps this copy.
    """

    state: State | None = None

    def restart(self, fresh: State, envs: Tensor | None) -> None:
        if envs is None or self.state is None:
            self.state = fresh
            return
        self.state = {
            key: new.where(envs.view(-1, *[1] * (new.ndim - 1)), self.state[key])
            for key, new in fresh.items()
        }


def bounds(signals: Sequence[Signal]) -> tuple[Tensor, Tensor]:
    """The signals' lowest and highest values."""
    low, high = torch.tensor([(one.low, one.high) for one in signals], dtype=torch.float32).T
    return low.contiguous(), high.contiguous()
