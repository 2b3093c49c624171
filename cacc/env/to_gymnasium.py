"""Every task as a Gymnasium environment. Importing this registers `cacc/Delay-v0` and the rest."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import Box

from cacc import config
from cacc.config import assignments
from cacc.config.registry import BUILT_IN, task_settings_type
from cacc.env.dynamics import bounds
from cacc.env.problem import Problem
from cacc.env.task import Task

_LARGEST = np.finfo(np.float32).max  # a signal's range is what is usual, and bounds nothing


def spaces_of(task: Task, followers: int) -> tuple[Box, Box]:
    """The observations and the actions of that many followers, side by side."""
    width = followers * len(task.observation_signals)
    low, high = bounds(list(task.action_signals) * followers)
    return Box(-_LARGEST, _LARGEST, (width,), np.float32), Box(low.numpy(), high.numpy())


class TaskEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """One training episode at a time, in SI units.

    `task` is a built-in name or `package.module:Class`. `overrides` are `task.*` and `data.*`
    settings as on the command line. There is one follower unless they ask for more, whose
    observations and actions then stand side by side, and whose rewards are summed.
    """

    def __init__(self, task: str, overrides: Sequence[str] = (), render_mode: None = None) -> None:
        alone = ["task.followers=1"] * hasattr(task_settings_type(task), "followers")
        settings = config.resolve(
            assignments.from_arguments([f"task.name={task}", *alone, *overrides])
        )
        self.task = Problem(settings.task, settings.data).training(1, settings.seed)
        self.observation_space, self.action_space = spaces_of(self.task, self.task.followers)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self.task.generator.manual_seed(int(self.np_random.integers(2**62)))
        self._state = self.task.reset()
        return self._observation(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        command = torch.tensor(np.asarray(action, np.float32)).view(self.task.action_spec.shape)
        outcome = self.task.step(self._state.set("action", command))["next"]
        self._state = outcome.exclude("reward")
        ended, timed_out = bool(outcome["terminated"]), bool(outcome["truncated"])
        return self._observation(), float(outcome["reward"].sum()), ended, timed_out, {}

    def _observation(self) -> np.ndarray:
        return self._state["observation"].flatten().numpy().copy()


for _name in BUILT_IN:
    gymnasium.register(
        f"cacc/{_name.capitalize()}-v0", f"{__name__}:TaskEnv", kwargs={"task": _name}
    )
