"""FH-DDPG and its family (Liu, Lei, Zheng and Zhang): backward induction, a network pair a step."""

from bisect import bisect_right
from copy import deepcopy
from dataclasses import replace
from enum import IntEnum
from typing import Any

from torch import Tensor

from cacc.agents.base import Agent
from cacc.agents.exploration import Noise
from cacc.agents.induction_plan import Stage, plan_stages
from cacc.agents.learner import Transitions
from cacc.agents.replay import Replay, Sample
from cacc.agents.sweep_space import SweepSpace
from cacc.config.schema import RunSettings
from cacc.env.problem import Problem


class Phase(IntEnum):
    """A number in the curves, and a word on the progress bar."""

    KICK_OFF = 1
    REFINE = 2

    def __format__(self, _: str) -> str:
        return self.name.lower().replace("_", "-")


class FiniteHorizonAgent(Agent):
    """One learner passes through the stages of the plan, and leaves each stage's actor behind.

    NB, SA and SS are the `induction` settings `carry_weights`, `stationary_steps` and
    `refine_share`.
    """

    def __init__(self, settings: RunSettings, problem: Problem, device: Any = "cpu") -> None:
        super().__init__(settings, problem, 1, device)
        self.space = SweepSpace(settings, problem)
        self.stages = plan_stages(settings, self.validation_task)
        self._stage_starts = [stage.rounds.start for stage in self.stages]
        self.rounds = self.stages[-1].rounds.stop
        self.learner = self.learners[0]
        self.noise = Noise(settings.exploration, self.space.task.action_spec.shape)
        self._initial = deepcopy(self.learner.online.state_dict())
        self._kick_off: dict[int, dict[str, Tensor]] = {}  # networks, by their stage's first step
        self._kick_off_actor: dict[str, Tensor] = {}
        self._begin(self.stages[0])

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

    def after_round(self) -> None:
        done = self.stages[bisect_right(self._stage_starts, self.rounds_done - 1) - 1]
        if self.rounds_done < done.rounds.stop:
            return
        self.actors[done.follower].assign(done.span, self.learner.online.actor)
        if self.settings.induction.refine_share and not done.refining:
            self._kick_off[done.steps.start] = deepcopy(self.learner.online.state_dict())
        if done.steps.start == 0:
            self._end_sweep(done)
            self._stand_in_behind(done.follower)
        if not self.finished:
            # The step just trained becomes the target of the one before it.
            self.learner.target.move_toward(self.learner.online, 1.0)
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
            "noise": self.noise.value,
            "initial": self._initial,
            "space": self.space.state_dict(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for actor, state in zip(self.actors, snapshot["actors"], strict=True):
            actor.load_state_dict(state)
        self._kick_off, self._kick_off_actor = snapshot["kick_off"]
        self.noise.value, self._initial = snapshot["noise"], snapshot.get("initial", self._initial)
        self.space = SweepSpace(self.settings, self.problem)  # this one may have moved on
        self.space.load_state_dict(snapshot["space"], self.actors)
        self.rounds_done = snapshot["counters"][0]
        self.replays = [self._new_replay(self.stage)]
        super().restore(snapshot)

    def _stand_in_behind(self, follower: int) -> None:
        for behind in self.actors[follower + 1 :]:
            behind.load_state_dict(self.actors[follower].state_dict())

    def _stage_progress(self) -> float:
        rounds = self.stage.rounds
        return (self.rounds_done - rounds.start) / len(rounds)

    def _begin(self, stage: Stage) -> None:
        self.replays = [self._new_replay(stage)]  # frees the last stage's
        is_last_step = stage.steps.stop == self.settings.task.horizon
        if stage.refining:
            self.learner.online.load_state_dict(self._kick_off.pop(stage.steps.start))
        elif is_last_step or not self.settings.induction.carry_weights:
            self.learner.online.load_state_dict(self._initial)
            self.learner.actor_optimizer.forget()
            self.learner.critic_optimizer.forget()

    def _new_replay(self, stage: Stage) -> Replay:
        replay, capacity = self.settings.replay, self.settings.induction.refine_capacity
        if stage.refining and capacity:
            replay = replace(replay, capacity=capacity)
        return Replay(replace(replay, capacity=replay.capacity * len(stage.steps)))

    def _collect(self, stage: Stage) -> Transitions:
        """One transition from each env, started anywhere in the stage's box."""
        (observations, actions), agent = self.scales, self.settings.agent
        state = self.space.draw(stage.steps)
        observation = self.inputs(self.space.task, state)[:, 0]
        chosen = self.learner.act(observation[:, : observations.width])
        action = (chosen + self.noise.draw()[:, 0]).clamp(-1, 1)
        state["action"] = actions.from_unit(action).unsqueeze(1)
        outcome = self.space.task.step(state)["next"]
        self.env_steps += len(observation)

        reward = outcome["reward"][:, 0] * agent.reward_scale
        # Nothing follows the horizon, so the last step's actor learns the myopic policy.
        discount = ~outcome["done"] * agent.discount
        next_observation = self.inputs(self.space.task, outcome)[:, 0]
        if stage.stationary:
            return Transitions(observation, action, reward, discount, next_observation)
        # The targets are fixed, so each transition's is computed once.
        value = self.learner.target_value(next_observation.to(self.learner_device)).cpu()
        return Transitions(observation, action, reward + discount * value)

    def _end_sweep(self, done: Stage) -> None:
        actor = self.actors[done.follower]
        if self.settings.induction.refine_share and not done.refining:
            self._kick_off_actor = deepcopy(actor.state_dict())
            self.space.reduce(actor)
            return
        if done.refining:
            refined, refined_return = deepcopy(actor.state_dict()), self.space.judge(actor)
            actor.load_state_dict(self._kick_off_actor)
            if refined_return > self.space.judge(actor):
                actor.load_state_dict(refined)
            self._kick_off_actor = {}
        if not self.finished:
            self.space.move_behind(actor)
