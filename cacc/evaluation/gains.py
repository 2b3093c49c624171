"""Tune a baseline's gains on the validation episodes, so that it is compared at its best."""

import math
from collections.abc import Callable
from operator import attrgetter

import torch

from cacc.env.classical import Tunable
from cacc.env.episodes import Episodes
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.rollout import rollout

EPISODES = SLOW_EPISODES = 24
CANDIDATES, ELITE, GENERATIONS = 24, 5, 7
RETUNING_GENERATIONS = 3
SLOW_FACTORS = (2.0, math.sqrt(2))


def tune(validation: Task, name: str) -> dict[str, float]:
    """Never worse than the defaults on the episodes that it tuned on."""
    baseline = validation.tunable()[name]
    if baseline.slow:
        return _one_gain_at_a_time(validation, name)
    task = validation.repeated(EPISODES, CANDIDATES)
    return cross_entropy(task, task.tunable()[name])


def retune(
    validation: Task, name: str, gains: dict[str, float], vary: Callable[[Task], Task]
) -> dict[str, float]:
    """A shorter search from tuned gains, on varied episodes. It is never worse on those."""
    task = vary(validation.repeated(EPISODES // 2, CANDIDATES))
    return cross_entropy(task, Tunable(gains, task.tunable()[name].team), RETUNING_GENERATIONS)


def tune_hybrid(validation: Task, kind: str, learned: PoliciesFor) -> dict[str, float]:
    task = validation.repeated(EPISODES, CANDIDATES)
    return cross_entropy(task, task.tunable_hybrids(learned(task))[kind])


def cross_entropy(
    task: Task,
    baseline: Tunable,
    generations: int = GENERATIONS,
    width: float = 1.0,
    score: Callable[[Episodes], torch.Tensor] = attrgetter("returns"),
) -> dict[str, float]:
    """A generation's candidates drive side by side, one in each of the task's `copies`.

    `width` is the first generation's spread in the logarithm of each gain.
    """
    candidates, generator = task.copies, torch.Generator().manual_seed(0)
    best, mean = (
        torch.tensor([gains[key] for key in baseline.defaults]).log()
        for gains in (baseline.defaults, baseline.guess or baseline.defaults)
    )
    spread = torch.full_like(mean, width)
    for _ in range(generations):
        logs = mean + spread * torch.randn(candidates, len(mean), generator=generator)
        logs[0] = best
        rows = logs.exp().repeat_interleave(task.envs // candidates * task.followers, 0)
        team = baseline.team(dict(zip(baseline.defaults, rows.T, strict=True)))
        returns = score(rollout(task, team)).view(candidates, -1).mean(1)
        elite = logs[returns.argsort(descending=True)[:ELITE]]
        best, mean, spread = elite[0], elite.mean(0), 0.6 * elite.std(0) + 0.4 * spread
    return dict(zip(baseline.defaults, best.exp().tolist(), strict=True))


def _one_gain_at_a_time(validation: Task, name: str) -> dict[str, float]:
    task = validation.repeated(SLOW_EPISODES, 1)
    baseline = task.tunable()[name]

    def score(gains: dict[str, float]) -> float:
        return float(rollout(task, baseline.team(gains)).returns.mean())

    best, best_score = baseline.defaults, score(baseline.defaults)
    for factor in SLOW_FACTORS:
        for key in baseline.defaults:
            for step in (factor, 1 / factor):
                before = best
                while (
                    found := score(trial := best | {key: best[key] * step})
                ) > best_score + 1e-3 * abs(best_score):
                    best, best_score = trial, found
                if best is not before:
                    break
    return best
