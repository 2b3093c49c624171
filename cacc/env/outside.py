"""Gymnasium's and TorchRL's environments behind one small interface, on flat arrays."""

from collections.abc import Callable
from copy import deepcopy
from difflib import get_close_matches
from math import prod
from typing import Any, NamedTuple, Protocol

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import iterate
from torchrl.envs import EnvBase, StepCounter

from cacc.config.registry import BUILT_IN, GYM
from cacc.config.schema import GymSettings
from cacc.env.dynamics import Dynamics
from cacc.support.errors import UserError, suggest

Range = tuple[np.ndarray, np.ndarray]

_DISCRETE = "has discrete actions, and cacc learns continuous ones. Choose one with a Box of floats"


class Stepped(NamedTuple):
    """Each is [member, ...]. An episode's last observation is its own, and not the next's first."""

    observation: np.ndarray
    reward: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray


class Batch(Protocol):
    """An environment with `size` members, each in an episode of its own."""

    size: int
    restarts_singly: bool  # or else only all together
    observation_range: Range
    action_range: Range
    time_limit: int | None
    period_s: float | None

    def reset(self, members: np.ndarray, seed: int) -> np.ndarray:
        """Restart the members marked, and give observations in which their rows are right."""

    def step(self, actions: np.ndarray) -> Stepped: ...


def maker(source: Any) -> Callable[[], Batch]:
    """Makes environments from a Gymnasium id, a function that returns one, or one to copy."""

    def make() -> Batch:
        if isinstance(source, str):
            return _wrapped(_registered(source))
        return _wrapped(_copy(source) if _is_env(source) or not callable(source) else source())

    return make


def label(source: Any) -> str:
    """What a run calls an environment that came from Python, and that no id can make again."""
    spec = getattr(source, "spec", None) if not isinstance(source, EnvBase) else None
    return (
        f"<{spec.id if spec else getattr(source, '__name__', type(source).__name__).strip('<>')}>"
    )


def is_label(name: str) -> bool:
    return name.startswith(f"{GYM}<")


def _is_env(source: Any) -> bool:
    return isinstance(source, gymnasium.Env | VectorEnv | EnvBase)


def _registered(name: str) -> Any:
    if name.startswith("cacc/"):
        import cacc.env.to_gymnasium  # noqa: F401  (registers them)
    try:
        return gymnasium.make(name)
    except gymnasium.error.NameNotFound:
        known = [*BUILT_IN, *gymnasium.registry]
        hint = suggest(name, known) if get_close_matches(name, known) else "Check its id."
        raise UserError(f"There is no task or Gymnasium environment {name}. {hint}") from None
    except (gymnasium.error.Error, ImportError) as error:
        raise UserError(f"Gymnasium cannot make {name}: {error}") from None


def _copy(env: Any) -> Any:
    if isinstance(env, AsyncVectorEnv):  # its processes cannot be copied
        return AsyncVectorEnv(env.env_fns, autoreset_mode=env.autoreset_mode)
    try:
        return deepcopy(env)
    except Exception as error:  # an environment's own parts can refuse in any way
        raise UserError(
            f"Training and validation each need a copy of the environment, and it has none to "
            f"give ({error}). Pass a function that makes it."
        ) from None


def _wrapped(env: Any) -> Batch:
    if not _is_env(env):
        raise UserError(
            f"A {type(env).__name__} is not an environment. Give a task's name, a Gymnasium id, "
            "a Gymnasium or TorchRL environment, or a function that makes one."
        )
    if isinstance(env, EnvBase):
        return _TorchRl(env)
    return _Vector(env) if isinstance(env, VectorEnv) else _Single(env)


class Absent:
    """Holds the place of an environment that came from Python, so that its agent still loads."""

    size, restarts_singly = 1, True
    time_limit: int | None = None
    period_s: float | None = None

    def __init__(self, s: GymSettings) -> None:
        self._name = s.name
        self.observation_range = np.array(s.observation_low), np.array(s.observation_high)
        self.action_range = np.array(s.action_low), np.array(s.action_high)

    def reset(self, members: np.ndarray, seed: int) -> np.ndarray:
        return self.observation_range[0][None]

    def step(self, actions: np.ndarray) -> Stepped:
        raise UserError(
            f"The environment {self._name} was given from Python, so only Python can make it "
            "again. Pass it as task= to cacc.train, cacc.load or load_from_checkpoint."
        )


class _Gymnasium:
    def __init__(self, env: Any, observations: Any, actions: Any, member: Any) -> None:
        if not (isinstance(actions, spaces.Box) and actions.dtype.kind == "f"):
            raise UserError(f"{label(env)[1:-1]} {_DISCRETE}, not {str(actions)[:60]}.")
        flat = spaces.flatten_space(observations) if observations.is_np_flattenable else None
        if not isinstance(flat, spaces.Box):
            raise UserError("Its observations have no fixed size. Wrap it so that they do.")
        self._env, self._observations, self._actions = env, observations, actions
        self.observation_range: Range = flat.low.astype(float), flat.high.astype(float)
        self.action_range: Range = actions.low.ravel(), actions.high.ravel()
        self.time_limit = getattr(member.spec, "max_episode_steps", None)
        self.period_s = getattr(member.unwrapped, "dt", None)

    def _flat(self, observations: Any) -> np.ndarray:
        return np.array([spaces.flatten(self._observations, one) for one in observations], float)

    def _shaped(self, actions: np.ndarray) -> np.ndarray:
        return actions.reshape(-1, *self._actions.shape).astype(self._actions.dtype)


class _Single(_Gymnasium):
    size, restarts_singly = 1, True

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env, env.observation_space, env.action_space, env)

    def reset(self, members: np.ndarray, seed: int) -> np.ndarray:
        return self._flat([self._env.reset(seed=seed)[0]])

    def step(self, actions: np.ndarray) -> Stepped:
        observation, *outcome, _ = self._env.step(self._shaped(actions)[0])
        return Stepped(self._flat([observation]), *(np.reshape(one, 1) for one in outcome))


class _Vector(_Gymnasium):
    def __init__(self, env: VectorEnv) -> None:
        member = getattr(env.unwrapped, "envs", [env])[0]
        super().__init__(env, env.single_observation_space, env.single_action_space, member)
        self.size = env.num_envs
        # Wrappers of a whole vector, such as NormalizeObservation, refuse a partial reset.
        self.restarts_singly = isinstance(env, SyncVectorEnv | AsyncVectorEnv)
        # In some releases, all the vectors of one kind of environment share their metadata.
        mode = getattr(env.unwrapped, "autoreset_mode", env.metadata.get("autoreset_mode"))
        self._restarts_itself = mode == AutoresetMode.SAME_STEP

    def reset(self, members: np.ndarray, seed: int) -> np.ndarray:
        options = None if members.all() else {"reset_mask": members}
        return self._rows(self._env.reset(seed=seed, options=options)[0])

    def step(self, actions: np.ndarray) -> Stepped:
        observation, reward, terminated, truncated, info = self._env.step(self._shaped(actions))
        rows, done = self._rows(observation), terminated | truncated
        if self._restarts_itself and done.any():
            rows[done] = self._flat(info["final_obs"][done])
        return Stepped(rows, reward, terminated, truncated)

    def _rows(self, observation: Any) -> np.ndarray:
        return self._flat(iterate(self._env.observation_space, observation))


class _TorchRl:
    """It observes the key `observation`, or else all its keys of floats, side by side."""

    restarts_singly = True

    def __init__(self, env: EnvBase) -> None:
        self._env, self.size = env, prod(env.batch_size)
        if len(env.action_keys) > 1 or len(env.reward_keys) > 1:
            raise UserError("It has several actions or rewards. Join each into one tensor.")
        action, specs = env.full_action_spec[env.action_key], env.full_observation_spec
        if not action.dtype.is_floating_point:
            raise UserError(f"This environment {_DISCRETE}.")
        floats = [key for key, one in specs.items(True, True) if one.dtype.is_floating_point]
        self._keys = ["observation"] if "observation" in floats else floats
        if not self._keys:
            raise UserError("It has no observation of floats. Add a transform that gives one.")
        self.observation_range = self._range([specs[key] for key in self._keys])
        self.action_range = self._range([action])
        self._action = action
        limits = [one.max_steps for one in env.modules() if isinstance(one, StepCounter)]
        self.time_limit = next(filter(None, limits), None)
        ours = [one.settings.period_s for one in env.modules() if isinstance(one, Dynamics)]
        self.period_s = next(iter(ours), None)

    @torch.no_grad()
    def reset(self, members: np.ndarray, seed: int) -> np.ndarray:
        env = self._env
        with torch.random.fork_rng(devices=[]):  # `set_seed` seeds all of torch
            if members.all():
                env.set_seed(seed)
                self._state = env.reset()
            else:
                for key, done in zip(env.reset_keys, env.done_keys_groups, strict=True):
                    flag = self._state[done[0]]
                    marked = torch.tensor(members, device=flag.device)[:, None]
                    self._state[key] = marked.expand(-1, flag.numel() // self.size).view_as(flag)
                torch.manual_seed(seed)
                self._state = env.reset(self._state)
        return self._rows(self._state, self._keys)

    @torch.no_grad()
    def step(self, actions: np.ndarray) -> Stepped:
        env, action = self._env, torch.tensor(actions).view(self._action.shape)
        self._state[env.action_key] = action.to(self._action.device, self._action.dtype)
        stepped = env.step(self._state)
        self._state, outcome = env.step_mdp(stepped), stepped["next"]
        done, terminated = (
            self._rows(outcome, [key for key in env.done_keys if _leaf(key) == name]).max(1)
            for name in ("done", "terminated")
        )
        reward = self._rows(outcome, env.reward_keys).sum(1)
        return Stepped(self._rows(outcome, self._keys), reward, terminated, done & ~terminated)

    def _rows(self, values: Any, keys: list[Any]) -> np.ndarray:
        return np.hstack([values[key].reshape(self.size, -1).cpu().numpy() for key in keys])

    def _range(self, specs: list[Any]) -> Range:
        def ends(name: str, missing: float) -> np.ndarray:
            found = {
                at: torch.as_tensor(getattr(one.space, name, missing)).expand(one.shape)
                for at, one in enumerate(specs)
            }
            return self._rows(found, list(found))[0].astype(float)

        return ends("low", -np.inf), ends("high", np.inf)


def _leaf(key: Any) -> str:
    return key if isinstance(key, str) else key[-1]
