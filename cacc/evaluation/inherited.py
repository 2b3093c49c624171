"""Which of a task's inherited baselines would answer for its parent's problem, and not its own."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from cacc.env.dynamics import bounds
from cacc.env.task import Task
from cacc.evaluation.rollout import rollout

AMPLITUDES = (0.05, 1.0)  # of the trial actions, as shares of their limits


def stale_baselines(task: Task) -> dict[str, str]:
    """By name, the reason why each must be left out."""
    kind, reasons = type(task), dict[str, str]()
    parent = next(
        (one for one in kind.__mro__[1:] if {"baselines", "tunable"} & vars(one).keys()), None
    )
    if parent is None or parent.__module__.startswith("cacc.env") or not issubclass(parent, Task):
        return {}
    own, theirs = task.baselines(), parent.baselines(task)
    inherited = [name for name in own if _code(own[name]) == _code(theirs.get(name))]
    models = {*parent.model_based, parent.optimum}
    if kind.linear_problem is not parent.linear_problem:  # the subclass has stated its own
        models.discard("lqr")
    before, now = ([one.name for one in each.signals(task)[0]] for each in (parent, kind))
    changed = models.intersection(inherited) and not _behaves_as(task, parent)
    for name in inherited:
        if before != now[: len(before)]:
            reasons[name] = "changes the signals that it reads"
        elif changed and name in models:
            reasons[name] = "changes the dynamics, the reward or the signals of its model"
        elif name in task.default_baselines and not _runs(task, own[name]):
            reasons[name] = "has changes that make it fail"
    return {name: f"{kind.__name__} {reason}" for name, reason in reasons.items()}


def _code(make: Any) -> Any:
    """What tells a parent's way to make a baseline from a subclass's."""
    while isinstance(make, partial):
        make = make.func
    return getattr(make, "__code__", type(make))


def _behaves_as(task: Task, parent: type[Task]) -> bool:
    """Whether both give the same observations and rewards, for gentle and for wild actions."""
    try:
        twin = parent(task.settings, task.envs, task.leaders)
        twin.generator.set_state(task.generator.get_state())
        for amplitude in AMPLITUDES:
            ours, theirs = (
                rollout(one, [_noise(task, amplitude)] * one.followers) for one in (task, twin)
            )
            for name in ("observation", "reward", "running"):
                torch.testing.assert_close(
                    getattr(ours, name), getattr(theirs, name), rtol=1e-5, atol=1e-8
                )
    except Exception:  # a parent may not even run with its subclass's settings
        return False
    return True


def _noise(task: Task, amplitude: float) -> Callable[[Tensor, Tensor], Tensor]:
    (low, high), generator = bounds(task.action_signals), torch.Generator().manual_seed(0)
    return lambda seen, _: (
        amplitude * low.lerp(high, torch.rand(len(seen), len(low), generator=generator))
    )


def _runs(task: Task, make: Callable[[], Any]) -> bool:
    try:
        return bool(rollout(task, make()).returns.isfinite().all())
    except Exception:  # it was written for the parent, and can fail in any way
        return False
