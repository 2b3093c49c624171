"""Any task as a PettingZoo parallel environment, in which each follower is an agent."""

from typing import Any, ClassVar

import numpy as np
import torch

from cacc.config.assignments import Settings
from cacc.env.naming import problem_of
from cacc.env.task import Task
from cacc.env.to_gymnasium import spaces_of
from cacc.support.errors import UserError

try:
    from pettingzoo import ParallelEnv
except ImportError:  # `from cacc import *` must work without it
    ParallelEnv = object


def parallel_env(task: Any, settings: Settings = None) -> "Followers":
    """A task's training episodes for multi-agent libraries. It needs the extra `pettingzoo`.

    The agents are `follower_1` and so on. Each has its own observation and reward, in SI units.
    They act at once, so each hears the command that its predecessor gave in the step before.

    Args:
        task: A task's name, a preset, a YAML file, or a `Task` class.
        settings: Changes to it, as in `{"task.followers": 8}`.
    """
    if ParallelEnv is object:
        raise UserError("parallel_env needs PettingZoo: pip install 'cacc[pettingzoo]'")
    return Followers(problem_of(task, settings).training(1, 0))


class Followers(ParallelEnv):
    metadata: ClassVar[dict[str, Any]] = {"name": "cacc_v0", "render_modes": []}
    render_mode = None

    def __init__(self, task: Task) -> None:
        self.task = task
        task.generator.seed()  # until `reset` is given one
        self.possible_agents = [f"follower_{n}" for n in range(1, task.followers + 1)]
        spaces = {name: spaces_of(task, 1) for name in self.possible_agents}
        self.observation_spaces = {name: one[0] for name, one in spaces.items()}
        self.action_spaces = {name: one[1] for name, one in spaces.items()}
        self.state_space = spaces_of(task, task.followers)[0]
        self.agents: list[str] = []

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict, dict]:
        if seed is not None:
            self.task.generator.manual_seed(int(seed))
        self.agents, self._state = self.possible_agents.copy(), self.task.reset()
        return self._observations(), {name: {} for name in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not (names := self.agents):
            raise UserError("The episode is over, or has not begun. Call reset.")
        commands = torch.tensor(np.array([np.ravel(actions[name]) for name in names], np.float32))
        outcome = self.task.step(self._state.set("action", commands.unsqueeze(0)))["next"]
        self._state, self.agents = outcome.exclude("reward"), [] if outcome["done"] else names
        return (
            self._observations(),
            dict(zip(names, outcome["reward"].flatten().tolist(), strict=True)),
            dict.fromkeys(names, bool(outcome["terminated"])),
            dict.fromkeys(names, bool(outcome["truncated"])),
            {name: {} for name in names},
        )

    def state(self) -> np.ndarray:
        """Every follower's observation, side by side."""
        return self._state["observation"].flatten().numpy().copy()

    def _observations(self) -> dict[str, np.ndarray]:
        rows = self.state().reshape(self.task.followers, -1)
        return dict(zip(self.possible_agents, rows, strict=True))
