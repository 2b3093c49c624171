"""Any continuous-action Gymnasium or TorchRL environment as a task."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import torch
from tensordict import TensorDict
from torch import Tensor

from cacc.config.registry import GYM
from cacc.config.schema import DataSettings, GymSettings
from cacc.data.split import Split
from cacc.env.dynamics import State
from cacc.env.outside import Absent, Batch, Range, Stepped, is_label, maker
from cacc.env.task import Task
from cacc.support.errors import UserError
from cacc_serve.contract import Signal

UNBOUNDED = 1e6  # many environments write "no bound" as the largest float
SURVEY_STEPS = 1000  # of random play, from which an unbounded observation takes its range
SURVEY_MARGIN = 1.5
DEFAULT_HORIZON = 1000


@dataclass
class _Unit:
    """One environment, with what it takes to bring it to its present state again."""

    env: Batch
    rows: slice
    seed: int = 0
    actions: list[np.ndarray] = field(default_factory=list)


class External(Task):
    """Its state lies inside the environments, which are made when they are first needed."""

    settings: GymSettings
    settings_type = GymSettings
    open_ended = True
    source: ClassVar[Any] = None  # an environment or its factory; None takes the id in the name

    @classmethod
    def of(cls, source: Any) -> type[Self]:
        return type(cls.__name__, (cls,), {"source": staticmethod(source)})

    @classmethod
    def read_data(cls, settings: Any, data: DataSettings, *, test_only: bool = False) -> Split:
        """Also writes what the environment tells of itself into `settings`, for a run to keep."""
        if not all(vars(settings).values()):
            _complete(settings, cls._make(settings))
        return super().read_data(settings, data, test_only=test_only)

    @classmethod
    def on(cls, settings: Any, data: DataSettings, part: Sequence[Any], envs: int | None) -> Self:
        if envs is None:
            return cls(settings, settings.episodes)
        size = cls._make(settings).size  # every member of a vector is put to use
        return cls(settings, math.ceil(envs / size) * size, learning=True)

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        def numbered(side: str) -> list[Signal]:
            low, high = (getattr(self.settings, f"{side}_{end}") for end in ("low", "high"))
            ranges = enumerate(zip(low, high, strict=True))
            return [Signal(f"{side}_{number}", "", *ends) for number, ends in ranges]

        return numbered("observation"), numbered("action")

    def prepare(self) -> None:
        self._units: list[_Unit] = []

    def start(self) -> State:
        """Only its shape counts. `_reset` starts the episodes."""
        return {"observation": torch.zeros(self.envs, 1, len(self.observation_signals))}

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        actions = np.resize(action[:, 0].numpy(), (len(self._now.reward), action.shape[-1]))
        now = self._now
        for unit in self._units:
            # A rollout goes on until its last episode ends, and some may not be stepped again.
            over = now.terminated[unit.rows] | now.truncated[unit.rows]
            if over.all():
                continue
            if over.any() and unit.env.restarts_singly:
                unit.env.reset(over, unit.seed)
            stepped = unit.env.step(actions[unit.rows])
            if self.learning and unit.env.size == 1:
                unit.actions.append(actions[unit.rows])
            for column, values in zip(now, stepped, strict=True):
                column[unit.rows][~over] = values[~over]
        if not (np.isfinite(now.observation).all() and np.isfinite(now.reward).all()):
            raise UserError(f"{self.settings.name} gave a value that is not finite. Mend its step.")
        reward, ended = (torch.tensor(one[: self.envs]) for one in (now.reward, now.terminated))
        return self._state(), reward.unsqueeze(-1), ended

    def snapshot(self) -> Any:
        return [(unit.seed, torch.tensor(np.array(unit.actions))) for unit in self._units]

    def restore(self, snapshot: Any, state: TensorDict) -> TensorDict:
        """Plays each episode again from its seed. If that ends elsewhere, new episodes begin."""
        for unit, (seed, actions) in zip(self._units, snapshot, strict=True):
            self._restart(unit, np.ones(unit.env.size, bool), seed)
            unit.actions = list(actions.numpy())
            for action in unit.actions:
                self._now.observation[unit.rows] = unit.env.step(action).observation
        return state if self._state()["observation"].equal(state["observation"]) else self.reset()

    @classmethod
    def _make(cls, settings: GymSettings) -> Batch:
        if cls.source is None and is_label(settings.name):
            return Absent(settings)
        return maker(settings.name.removeprefix(GYM) if cls.source is None else cls.source)()

    def _open(self) -> None:
        count = 0
        while count < self.envs:
            env = self._make(self.settings)
            sizes = len(env.observation_range[0]), len(env.action_range[0])
            if sizes != (len(self.observation_signals), len(self.action_signals)):
                raise UserError(
                    f"The environment has {sizes[0]} observations and {sizes[1]} actions, unlike "
                    "the ranges in task.*. Give the environment that those were made for."
                )
            self._units.append(_Unit(env, slice(count, count := count + env.size)))
        observation = np.zeros((count, len(self.observation_signals)), np.float32)
        self._now = Stepped(observation, np.zeros(count, np.float32), *np.zeros((2, count), bool))

    def _reset(self, tensordict: TensorDict | None = None, **_: Any) -> TensorDict:
        if not self._units:
            self._open()
        marked = np.ones(len(self._now.reward), bool)
        if tensordict is not None and (asked := tensordict.get("_reset", None)) is not None:
            marked[: self.envs] = asked[:, 0].numpy()
        for unit in self._units:
            if (members := marked[unit.rows]).any():
                seed = int(torch.randint(2**30, (), generator=self.generator))
                self._restart(unit, members, seed)
        step = torch.zeros(self.envs, dtype=torch.int64)
        return TensorDict({**self._state(), "step": step}, self.batch_size)

    def _restart(self, unit: _Unit, members: np.ndarray, seed: int) -> None:
        if not (unit.env.restarts_singly or members.all()):
            raise UserError(
                "This vector environment can only restart all its members together. "
                "Set train.restart_beyond=null."
            )
        unit.seed, unit.actions = seed, []
        self._now.observation[unit.rows][members] = unit.env.reset(members, seed)[members]
        self._now.terminated[unit.rows][members] = self._now.truncated[unit.rows][members] = False

    def _step(self, tensordict: TensorDict) -> TensorDict:
        outcome = super()._step(tensordict)
        truncated = self._now.truncated.copy()
        for unit in self._units:
            if self.learning and not unit.env.restarts_singly:  # the others are cut short with it
                truncated[unit.rows] = (truncated | self._now.terminated)[unit.rows].any()
        timed_out = torch.tensor(truncated[: self.envs, None]) | outcome["truncated"]
        return outcome.update({"truncated": timed_out, "done": timed_out | outcome["terminated"]})

    def _state(self) -> State:
        return {"observation": torch.tensor(self._now.observation[: self.envs, None])}


def _complete(s: GymSettings, env: Batch) -> None:
    s.action_low = s.action_low or env.action_range[0].tolist()
    s.action_high = s.action_high or env.action_range[1].tolist()
    actions = _checked("action", s.action_low, s.action_high, env.action_range)
    if np.abs(actions).max() >= UNBOUNDED:
        raise UserError(f"{s.name} has unbounded actions. Set task.action_low and action_high.")
    (low, high), longest = _survey(env, actions)
    s.observation_low = s.observation_low or low.tolist()
    s.observation_high = s.observation_high or high.tolist()
    _checked("observation", s.observation_low, s.observation_high, env.observation_range)
    s.horizon = s.horizon or env.time_limit or longest or DEFAULT_HORIZON
    s.period_s = s.period_s or (float(env.period_s) if isinstance(env.period_s, float) else 1.0)


def _checked(side: str, low: Any, high: Any, own: Range) -> Range:
    if not (len(low) == len(high) == len(own[0]) and np.less(low, high).all()):
        raise UserError(
            f"task.{side}_low and {side}_high each take {len(own[0])} values, "
            "with every low below its high."
        )
    return np.array(low), np.array(high)


def _survey(env: Batch, actions: Range) -> tuple[Range, int]:
    """Seeded random play: finite ranges for the observations, and the time limit if it was met."""
    random, everyone = np.random.default_rng(0), np.ones(env.size, bool)
    seen, steps, limit = [env.reset(everyone, 0)], 0, 0
    for number in range(1, SURVEY_STEPS + 1):
        stepped = env.step(random.uniform(*actions, (env.size, len(actions[0]))))
        seen.append(stepped.observation)
        steps += 1
        if (stepped.terminated | stepped.truncated).any():
            limit = max(limit, steps * bool(stepped.truncated.all()))
            steps = 0
            seen.append(env.reset(everyone, number))
    least, most = np.vstack(seen).min(0), np.vstack(seen).max(0)
    if not np.isfinite([least, most]).all():
        raise UserError("The environment gave an observation that is not finite. Mend its step.")
    # One that random play never moves may still move later.
    centre, radius = (least + most) / 2, np.where(most > least, (most - least) / 2, 1.0)
    low, high = env.observation_range
    trusted = low < high
    low = np.where(trusted & (low > -UNBOUNDED), low, centre - SURVEY_MARGIN * radius)
    high = np.where(trusted & (high < UNBOUNDED), high, centre + SURVEY_MARGIN * radius)
    return (low, high), limit
