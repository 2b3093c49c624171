"""The order of a backward induction's stages, and each one's share of the budget."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

from cacc.baselines.linear import settled_steps
from cacc.config.schema import RunSettings
from cacc.env.task import Task
from cacc.support.errors import UserError


@dataclass(frozen=True)
class Stage:
    """The training of one actor and its critics."""

    follower: int  # from 0
    refining: bool  # in the second sweep, on reduced boxes
    steps: range  # one step, or all those of the stationary pair
    stationary: bool  # bootstraps from its own slowly moving targets
    rounds: range  # counted over the whole run

    @property
    def span(self) -> slice:
        return slice(self.steps.start, self.steps.stop)


def plan_stages(settings: RunSettings, task: Task) -> list[Stage]:
    """Followers in order; for each, one or two sweeps from the last step to the first."""
    induction, train, horizon = settings.induction, settings.train, settings.task.horizon
    stationary_steps = _stationary_steps(settings, task)
    spans = [range(step, step + 1) for step in reversed(range(stationary_steps, horizon))]
    spans += [range(stationary_steps)] * (stationary_steps > 0)

    layout, shares = [], []
    for follower in range(task.followers):
        for refining in (False, True)[: 1 + (induction.refine_share > 0)]:
            for steps in spans:
                layout.append((follower, refining, steps, steps.start < stationary_steps))
                sweep_share = induction.refine_share if refining else 1 - induction.refine_share
                from_scratch = steps is spans[0] and not refining
                shares.append(
                    sweep_share * (induction.last_step_boost if from_scratch else len(steps))
                )

    rounds_per_share = train.steps * train.updates_per_step / train.updates_per_round / sum(shares)
    if min(shares) * rounds_per_share < 1 - 1e-9:
        needed = int(train.steps / (min(shares) * rounds_per_share)) + 1
        raise UserError(
            f"train.steps={train.steps} leaves some steps of the induction untrained. "
            f"Raise it to at least {needed}, or lower train.updates_per_round."
        )
    ends = [int(share * rounds_per_share + 0.5) for share in accumulate(shares, initial=0.0)]
    return [Stage(*stage, range(*pair)) for stage, pair in zip(layout, pairwise(ends), strict=True)]


def _stationary_steps(settings: RunSettings, task: Task) -> int:
    if settings.induction.stationary_steps is not None:
        return settings.induction.stationary_steps
    problem = task.linear_problem()
    if problem is None:
        raise UserError(
            f"The task {settings.task.name} has no LQR gains to derive the stationary steps from. "
            "Set induction.stationary_steps."
        )
    return settled_steps(problem, settings.induction.gain_tolerance)
