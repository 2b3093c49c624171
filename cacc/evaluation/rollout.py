"""The one closed loop in which every policy is judged."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from tensordict import TensorDict

from cacc.env.episodes import Episodes
from cacc.env.policy import Policies
from cacc.env.task import Task

Watch = Callable[[TensorDict], None]
"""Is shown each state, with its action, and with its outcome under `next`."""


@torch.no_grad()
def rollout(task: Task, team: Policies, watch: Watch | None = None) -> Episodes:
    """One episode in each env. The task's chance is rewound, so every call meets the same ones."""
    random = task.generator.get_state()
    steps = _steps(task, team, watch)
    task.generator.set_state(random)
    observation, action, reward, running, *rest = (
        torch.stack(column, 1) for column in zip(*steps, strict=True)
    )
    states = dict(zip(task.recorded_state, rest, strict=True))
    return Episodes(observation, action, reward, running, states)


@torch.inference_mode()  # each small operation costs less; stacking makes the results ordinary
def _steps(task: Task, team: Policies, watch: Watch | None) -> list[tuple[torch.Tensor, ...]]:
    state = task.reset()
    running = torch.ones(task.envs, dtype=torch.bool)
    steps = []
    for _ in range(task.settings.horizon):
        state = task.decide(state, team)
        outcome = task.step(state)["next"]
        if watch:
            watch(state)
        reward = outcome["reward"][..., 0].where(running[:, None], 0.0)
        recorded = (outcome[key] for key in task.recorded_state)
        steps.append((state["observation"], state["action"], reward, running, *recorded))
        running = running & ~outcome["done"][:, 0]
        state = outcome.exclude("reward")
        if task.open_ended and not running.any():
            break
    return steps


@contextmanager
def threads(count: int = 1) -> Iterator[None]:
    """Set torch's threads for a while. A rollout's tensors are too small to share out."""
    before = torch.get_num_threads()
    if count != before:
        torch.set_num_threads(count)
    try:
        yield
    finally:
        if count != before:
            torch.set_num_threads(before)
