"""Tune a baseline's gains on the validation episodes, so that it is compared at its best."""

import math

import torch

from cacc.data.trace import Leaders
from cacc.evaluation.rollout import rollout
from cacc.tasks.base import Task

EPISODES, SLOW_EPISODES = 24, 6
CANDIDATES, ELITE, GENERATIONS = 24, 5, 7
SLOW_FACTORS = (2.0, math.sqrt(2))


def tune(validation: Task, name: str) -> dict[str, float]:
    """Never worse than the defaults on the episodes that it tuned on."""
    baseline = validation.tunable()[name]
    return (_one_gain_at_a_time if baseline.slow else _cross_entropy)(validation, name)


def _cross_entropy(validation: Task, name: str) -> dict[str, float]:
    """A generation's candidates drive side by side in one batch."""
    task = _repeated(validation, EPISODES, CANDIDATES)
    baseline, generator = task.tunable()[name], torch.Generator().manual_seed(0)
    best = mean = torch.tensor(list(baseline.defaults.values())).log()
    spread = torch.ones_like(mean)
    for _ in range(GENERATIONS):
        logs = mean + spread * torch.randn(CANDIDATES, len(mean), generator=generator)
        logs[0] = best
        rows = logs.exp().repeat_interleave(task.envs // CANDIDATES * task.followers, 0)
        team = baseline.team(dict(zip(baseline.defaults, rows.T, strict=True)))
        returns = rollout(task, team).returns.view(CANDIDATES, -1).mean(1)
        elite = logs[returns.argsort(descending=True)[:ELITE]]
        best, mean, spread = elite[0], elite.mean(0), 0.6 * elite.std(0) + 0.4 * spread
    return dict(zip(baseline.defaults, best.exp().tolist(), strict=True))


def _one_gain_at_a_time(validation: Task, name: str) -> dict[str, float]:
    task = _repeated(validation, SLOW_EPISODES, 1)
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


def _repeated(validation: Task, episodes: int, times: int) -> Task:
    """An even sample of the validation episodes, several times over."""
    leaders = validation.leaders
    if leaders is not None:
        speeds = list(leaders.speeds[:: math.ceil(len(leaders.speeds) / episodes)])
        episodes, leaders = len(speeds), Leaders(speeds * times, leaders.accel_scale)
    return type(validation)(validation.settings, episodes * times, leaders)
