"""The largest job that cacc takes on. A larger one is refused before it fills the memory."""

from collections.abc import Iterator
from itertools import pairwise

from cacc.config.schema import RunSettings, Size, TaskSettings
from cacc.support.errors import UserError


def refuse_oversized(task: TaskSettings, run: RunSettings | None = None) -> None:
    for what, size, most, remedy in (*task.sizes(), *(_of_training(run) if run else ())):
        if size > most:
            raise UserError(
                f"This job is too large: it has {size:,.0f} {what}, and the limit is {most:,}. "
                f"{remedy}."
            )


def _of_training(run: RunSettings) -> Iterator[Size]:
    steps = run.task.horizon
    if run.agent.kind == "gradient":
        steps = min(run.gradient.rollout_steps or steps, steps)
    side_by_side = run.train.envs * getattr(run.task, "followers", 1)
    yield Size("vehicles side by side", side_by_side, 2_000_000, "Lower train.envs")
    if run.agent.kind == "gradient":
        remedy = "Lower train.envs or gradient.rollout_steps"
        yield Size("environment steps in an update", side_by_side * steps, 5_000_000, remedy)
    for name in ("actor", "critic"):
        weights = sum(a * b for a, b in pairwise([1, *getattr(run.agent, name).layers, 1]))
        yield Size(f"weights in its {name}", weights, 50_000_000, f"Lower agent.{name}.layers")
    rows = run.train.updates_per_round * run.agent.batch_size
    remedy = "Lower agent.batch_size or train.updates_per_round"
    yield Size("transitions in a round's batches", rows, 20_000_000, remedy)
