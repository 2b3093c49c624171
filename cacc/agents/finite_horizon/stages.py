"""The bookkeeping of a backward induction: its stages, their budgets, and its saved state."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from enum import IntEnum
from typing import Any

import torch
from torch import Tensor

from cacc.agents.finite_horizon.plan import Stage, plan_stages
from cacc.agents.finite_horizon.space import SweepSpace
from cacc.agents.lightning.conventions import log_row
from cacc.agents.off_policy.base import Agent
from cacc.agents.off_policy.diagnostics import returns_to_go
from cacc.agents.off_policy.replay import Replay, Sample, Transitions
from cacc.agents.parts.exploration import Noise
from cacc.agents.parts.networks import flatten
from cacc.config.schema import RunSettings
from cacc.env.problem import Problem


class Phase(IntEnum):
    """A number in the curves, and a word on the progress bar."""

    KICK_OFF = 1
    REFINE = 2

    def __format__(self, _: str) -> str:
        return self.name.lower().replace("_", "-")


class StagedAgent(Agent):
    """One learner passes through the stages of the plan, and leaves each stage's actor behind."""

    def __init__(self, settings: RunSettings, problem: Problem, device: Any = "cpu") -> None:
        super().__init__(settings, problem, 1, device)
        self.space = SweepSpace(settings, problem)
        self.stages = plan_stages(settings, self.validation_task)
        self._stage_starts = [stage.rounds.start for stage in self.stages]
        self.rounds = self.stages[-1].rounds.stop
        self.noise = Noise(settings.exploration, self.space.task.action_spec.shape)
        self._initial = deepcopy(self.learner.online.state_dict())
        self._kick_off: dict[int, dict[str, Tensor]] = {}  # networks, by their stage's first step
        self._kick_off_actor: dict[str, Tensor] = {}
        self._critics: dict[int, Tensor] = {}  # this sweep's weights, likewise
        self.replays = [self._new_replay(self.stages[0])]
        self._begin(self.stages[0])

    @abstractmethod
    def _begin(self, stage: Stage) -> None:
        """Set the networks that a stage starts from."""

    @abstractmethod
    def _collect(self, stage: Stage) -> Transitions:
        """One transition from each env."""

    @abstractmethod
    def _end(self, stage: Stage) -> None:
        """Keep what a stage has learned."""

    @property
    def learner(self) -> Any:
        return self.learners[0]

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **options: Any) -> Any:
        """Earlier releases stored the learner a second time, under its own name."""
        own = {key: one for key, one in state_dict.items() if not key.startswith("learner.")}
        return super().load_state_dict(own, *args, **options)

    @property
    def stage(self) -> Stage:
        return self.stages[bisect_right(self._stage_starts, self.rounds_done) - 1]

    def position(self) -> dict[str, int]:
        stage = self.stage
        phase = Phase.REFINE if stage.refining else Phase.KICK_OFF
        return {"follower": stage.follower + 1, "phase": phase, "step": stage.steps.start}

    def next_round(self) -> list[Sample]:
        train, replay = self.settings.train, self.replays[0]
        while self.env_steps < self.steps_after(self.rounds_done + 1) or not len(replay):
            replay.add(self._collect(self.stage))
        shape = train.updates_per_round, self.settings.agent.batch_size
        return [replay.sample(*shape, self._stage_progress())]

    def lr_share(self) -> float:
        sweep_share = self.settings.induction.refine_lr_share if self.stage.refining else 1.0
        return sweep_share * self.annealed(self._stage_progress())

    def row_is_due(self, rounds_done: int) -> bool:
        return rounds_done == self.stage.rounds.stop or super().row_is_due(rounds_done)

    def diagnose_round(self, batch: Sequence[Sample]) -> dict[str, float]:
        """A training episode is one step, whose return ends in the value of the next."""
        last = Transitions._make(one if one is None else one[-1] for one in batch[0].batches)
        earned = last.bootstrapped(lambda inputs: self.learner.action_and_value(inputs)[1])
        scale = self.settings.agent.reward_scale
        return super().diagnose_round(batch) | {"return": float(earned.mean()) / scale}

    def after_round(self) -> None:
        stage = self.stages[bisect_right(self._stage_starts, self.rounds_done - 1) - 1]
        if self.rounds_done == stage.rounds.stop:
            self._critics[stage.steps.start] = self.learner.online.weights[1].to("cpu", copy=True)
            if stage.steps.start == 0:
                self._record_biases(stage)
            self._end(stage)
            if not self.finished:
                self.replays = [self._new_replay(self.stage)]
                self._begin(self.stage)

    def refresh_actors(self) -> None:
        """Until the first sweep is through, the newest actor stands in for the untrained ones."""
        stage = self.stage
        if stage.follower == 0 and not stage.refining and not self.finished:
            self.actors[0].assign(slice(0, stage.steps.stop), self.learner.online.actor)
            self._stand_in_behind(0)

    def validate(self, *, keep: bool = False) -> Tensor:
        # A policy with stand-ins serves only a run that stops early.
        return super().validate(keep=keep or self.finished)

    def adopt(self, students: list[Any]) -> None:
        """Each step's actor that would start at random starts as the first follower's."""
        super().adopt(students)
        self._initial = deepcopy(self.learner.online.state_dict())

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {
            "actors": [actor.state_dict() for actor in self.actors],
            "kick_off": (self._kick_off, self._kick_off_actor),
            "critics": self._critics,
            "noise": self.noise.value,
            "initial": self._initial,
            "space": self.space.state_dict(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for actor, state in zip(self.actors, snapshot["actors"], strict=True):
            actor.load_state_dict(state)
        self._kick_off, self._kick_off_actor = snapshot["kick_off"]
        self._critics = snapshot.get("critics", {})
        self.noise.value, self._initial = snapshot["noise"], snapshot.get("initial", self._initial)
        self.space = SweepSpace(self.settings, self.problem)  # this one may have moved on
        self.space.load_state_dict(snapshot["space"], self.actors)
        self.rounds_done = snapshot["counters"][0]
        self.replays = [self._new_replay(self.stage)]
        super().restore(snapshot)

    @torch.no_grad()
    def _record_biases(self, last: Stage) -> None:
        """Set each stage's Q beside the return that followed, once the whole sweep can drive."""
        critics, self._critics = self._critics, {}
        if self._widths[2] or not self._diagnosis:  # episodes keep no privileged observation
            return
        actor, agent = self.actors[last.follower], self.settings.agent
        actor.assign(last.span, self.learner.online.actor)
        episodes = self.space.validation(actor)
        real, (observations, actions) = returns_to_go(episodes, agent.discount), self.scales
        seen, taken = observations.to_unit(episodes.observation), actions.to_unit(episodes.action)
        critic = deepcopy(self.learner.online.critics[0]).cpu().eval()
        weights, biases = flatten([critic]), {}
        for step, own in critics.items():
            weights.copy_(own[: len(weights)])
            value = critic(seen[:, step, 0], taken[:, step, 0]) / agent.reward_scale
            biases[step] = float((value - real[:, step]).mean())
        self._diagnosis["q_bias"] = biases.pop(0)
        for row in reversed(self.history):  # where each stage's last row comes first
            if row["train/step"] in biases:
                row["train/q_bias"] = biases.pop(row["train/step"])
                keys = "env_steps", "train/follower", "train/phase", "train/step", "train/q_bias"
                log_row(self.trainer, {key: row[key] for key in keys})

    def _value_of_next_step(self, observation: Tensor) -> Tensor:
        return self.learner.target_value(observation.to(self.learner_device)).cpu()

    def _stand_in_behind(self, follower: int) -> None:
        for behind in self.actors[follower + 1 :]:
            behind.load_state_dict(self.actors[follower].state_dict())

    def _stage_progress(self) -> float:
        rounds = self.stage.rounds
        return (self.rounds_done - rounds.start) / len(rounds)

    def _new_replay(self, stage: Stage) -> Replay:
        replay, capacity = self.settings.replay, self.settings.induction.refine_capacity
        if stage.refining and capacity:
            replay = replace(replay, capacity=capacity)
        return Replay(replace(replay, capacity=replay.capacity * len(stage.steps)))
