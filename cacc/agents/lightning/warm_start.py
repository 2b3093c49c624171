"""Start an agent from another run's policy, whichever algorithm made that."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from cacc import config
from cacc.agents.parts.actors import blank_actor
from cacc.agents.parts.checkpoint import Checkpoint, loading_weights
from cacc.agents.parts.soap import Soap
from cacc.config.run_folder import RunFolder
from cacc.config.schema import DataSettings
from cacc.env.policy import RecurrentPolicy
from cacc.env.problem import Problem
from cacc.evaluation.rollout import rollout, threads
from cacc.support.errors import UserError

EPISODES, UPDATES, BATCH, LR = 256, 600, 1024, 0.01
NOISE = 0.1  # on the teacher's actions, in [-1, 1], so that it also shows how it recovers


@threads()
def start_from(agent: Any, source: Path) -> None:
    """Weights are copied where the networks are alike. Otherwise the new one imitates the old."""
    saved = Checkpoint.load(RunFolder(source).checkpoint if source.is_dir() else source)
    before = config.from_dict(saved.config)
    old_task, task = (
        Problem(before.task, DataSettings(), test_only=True).test(),
        agent.validation_task,
    )
    names = [
        [one.name for one in (*t.observation_signals, *t.action_signals)] for t in (old_task, task)
    ]
    if names[0] != names[1]:
        raise UserError(
            f"init={source} was trained on {before.task.name} with other signals than this task "
            "has. Choose a run with the same signals, or remove init."
        )
    teachers: list[Any] = [blank_actor(before, old_task) for _ in saved.best["actors"]]
    with loading_weights(before.task.name):
        for teacher, weights in zip(teachers, saved.best["actors"], strict=True):
            teacher.load_state_dict(weights)
    students = agent.students()
    for number, student in enumerate(students):
        teacher = teachers[min(number, len(teachers) - 1)]
        if _alike(teacher, student):
            student.load_state_dict(teacher.state_dict(), strict=False)
        else:
            _imitate(student, *_lessons(agent, teacher))
    agent.adopt(students)


def _alike(teacher: Any, student: Any) -> bool:
    ours, theirs = student.state_dict(), teacher.state_dict()
    if any(key not in ours or ours[key].shape != one.shape for key, one in theirs.items()):
        return False
    scales = [key for key in theirs if key.startswith(("observations.", "actions."))]
    same_scales = all(ours[key].equal(theirs[key]) for key in scales)
    return same_scales and _kind(teacher.network) == _kind(student.network)


def _kind(network: Any) -> tuple[type, str | None]:
    return type(network), getattr(network, "activation", None)


def _lessons(agent: Any, teacher: Any) -> tuple[Tensor, Tensor]:
    """The observations that the teacher meets in the new task, and its actions."""
    task, size = (
        agent.problem.training(EPISODES, agent.settings.seed),
        getattr(teacher, "state_size", 0),
    )
    policy, seen, actions = RecurrentPolicy(teacher, size) if size else teacher, [], []

    def noisy(observation: Tensor, step: Tensor) -> Tensor:
        seen.append(observation.clone())
        actions.append(policy(observation, step))
        return actions[-1] + NOISE * teacher.actions.radius * torch.randn_like(actions[-1])

    rollout(task, [noisy] * task.followers)
    return torch.cat(seen), torch.cat(actions)


@torch.enable_grad()
def _imitate(student: Any, observations: Tensor, actions: Tensor) -> None:
    parameters = list(student.parameters())
    optimizer, state = Soap(parameters), torch.zeros(BATCH, getattr(student, "state_size", 0))
    for update in range(UPDATES):
        rows = torch.randint(len(actions), (BATCH,))
        given = (
            student(observations[rows], state)[0] if state.numel() else student(observations[rows])
        )
        loss = ((given - actions[rows]) / student.actions.radius).abs().mean()
        optimizer.step(torch.autograd.grad(loss, parameters), LR * (1 - update / UPDATES))
