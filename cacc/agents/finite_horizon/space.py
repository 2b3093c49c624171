"""Where backward induction draws its states: one follower's boxes, behind trained predecessors."""

from collections.abc import Sequence
from typing import Any

import torch
from tensordict import TensorDict
from torch import nn

from cacc.config.schema import RunSettings
from cacc.env.dynamics import bounds
from cacc.env.episodes import Episodes
from cacc.env.learning import Separable, Sweepable
from cacc.env.problem import Problem
from cacc.evaluation.rollout import rollout
from cacc.support.errors import UserError
from cacc_serve.contract import Signal

SURVEY_EPISODES = 2048  # rolled out to find reduced boxes, and to lead the next follower


class SweepSpace:
    def __init__(self, settings: RunSettings, problem: Problem) -> None:
        self._settings = settings
        self.task: Any = problem.training(settings.train.envs, settings.seed)
        several = self.task.followers > 1
        signals: Sequence[Signal] = self.task.observation_signals
        if not isinstance(self.task, Sweepable) or (
            several and not isinstance(self.task, Separable)
        ):
            raise UserError(
                f"The task {settings.task.name} cannot start one vehicle from a given state and "
                "step, which backward induction needs. Set agent.kind=stationary."
            )
        swept: slice = self.task.swept
        self._survey: Any = problem.training(SURVEY_EPISODES, settings.seed)
        self._validation: Any = problem.validation()
        self._large_box = bounds(signals[swept])
        self._predecessors = 0
        if several:
            self._line_up(None, None)
        self._widen()

    def draw(self, steps: range) -> TensorDict:
        """A state for every env, at one of `steps`, uniform in that step's box.

        Strays take the box and the disturbances of any step, and a third of them the large box.
        They anchor the critic outside a reduced box, and fit the actors for starts that the
        task's episodes never make, and for driving on past the horizon.
        """
        task, stray_share = self.task, self._settings.induction.stray_share
        step = torch.randint(steps.start, steps.stop, (task.envs,), generator=task.generator)
        any_step = torch.randint(task.settings.horizon, (task.envs,), generator=task.generator)
        chance = task.chance()
        source = any_step.where(chance < stray_share, step)
        low, high = (
            large.where(chance[:, None] < stray_share / 3, reduced[source])
            for large, reduced in zip(self._large_box, self._boxes, strict=True)
        )
        state = task.place(task.between(low, high, low.shape[-1]), source)
        return TensorDict(state | {"step": step}, task.batch_size)

    def reduce(self, actor: nn.Module) -> None:
        """Shrink each step's box to what `actor` visits there in tests, with some padding."""
        episodes = rollout(self._survey, [self._survey.limited(actor)])
        seen, running = episodes.observation[:, :, 0, self.task.swept], episodes.running[..., None]
        low, high = self._large_box
        padding = self._settings.induction.box_padding * (high - low)
        reached = running.any(0)
        self._boxes = (
            torch.where(reached, seen.where(running, torch.inf).amin(0) - padding, low),
            torch.where(reached, seen.where(running, -torch.inf).amax(0) + padding, high),
        )

    def validation(self, actor: nn.Module) -> Episodes:
        """The present follower's validation episodes under `actor`."""
        return rollout(self._validation, [self._validation.driver(actor)])

    def judge(self, actor: nn.Module) -> float:
        return float(self.validation(actor).returns.mean())

    def move_behind(self, actor: nn.Module) -> None:
        """Go on to the next follower, whose predecessor `actor` drives."""
        team = [self._validation.driver(actor)]
        self._line_up(rollout(self._survey, team), rollout(self._validation, team))
        self._predecessors += 1
        self._widen()

    def state_dict(self) -> dict[str, Any]:
        return {
            "predecessors": self._predecessors,
            "boxes": self._boxes,
            "random": self.task.generator.get_state(),
        }

    def load_state_dict(self, state: dict[str, Any], actors: Sequence[nn.Module]) -> None:
        for actor in actors[: state["predecessors"]]:
            self.move_behind(actor)
        self._boxes = state["boxes"]
        self.task.generator.set_state(state["random"])

    def _line_up(self, surveyed: Any, validated: Any) -> None:
        random = self.task.generator.get_state()
        self.task = self.task.alone(surveyed)
        self.task.generator.set_state(random)
        self._survey = self._survey.alone(surveyed)
        self._validation = self._validation.alone(validated)

    def _widen(self) -> None:
        horizon = self._settings.task.horizon
        low, high = self._large_box
        self._boxes = low.repeat(horizon, 1), high.repeat(horizon, 1)
