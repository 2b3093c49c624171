"""Keep the meaning in seconds of settings that count in steps, when the period changes."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter

from cacc.config.assignments import Assignment
from cacc.config.schema import RunSettings


def in_seconds(settings: RunSettings, given: Sequence[Assignment]) -> list[Assignment]:
    """New values for those that were written for another period than the run's.

    A value is written for the period that holds at the end of its own file or command line.
    """
    changes = []

    def rescale(key: str, rule: Callable[[float, float], float]) -> None:
        ratio = settings.task.period_s / _period_for(key, given, type(settings.task).period_s)
        if not math.isclose(ratio, 1) and (value := attrgetter(key)(settings)) is not None:
            changes.append(Assignment(key, rule(value, ratio)))

    for key in ("task.horizon", "train.episode_steps", "gradient.rollout_steps"):
        rescale(key, lambda steps, ratio: max(round(steps / ratio), 1))
    if settings.agent.kind == "gradient":  # it makes as many updates, each of more steps
        for key in ("train.steps", "train.validate_every_steps"):
            rescale(key, lambda steps, ratio: max(round(steps / ratio), 1))
    rescale("agent.discount", pow)
    rescale("agent.reward_scale", lambda scale, ratio: scale * ratio)  # values keep their size
    memory = 1 - settings.exploration.theta
    rescale("exploration.theta", lambda _, ratio: 1 - memory**ratio)
    if settings.exploration.kind == "ou" and memory < 1:  # its spread stays the same
        rescale(
            "exploration.sigma",
            lambda sigma, ratio: sigma * math.sqrt((1 - memory ** (2 * ratio)) / (1 - memory**2)),
        )
    else:  # its mean over a second does
        rescale("exploration.sigma", lambda sigma, ratio: sigma / math.sqrt(ratio))
    return changes


def _period_for(key: str, given: Sequence[Assignment], default_s: float) -> float:
    place = max((at for at, one in enumerate(given) if one.key == key), default=None)
    if place is None:
        return default_s
    period_s = default_s
    for at, one in enumerate(given):
        if one.key == "task.period_s" and (at < place or one.source == given[place].source):
            period_s = one.value if isinstance(one.value, int | float) else period_s
    return period_s
