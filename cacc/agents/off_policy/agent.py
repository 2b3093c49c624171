"""The off-policy loop: act with noise, store what happened, and learn from replay."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from tensordict import TensorDict
from torch import Tensor

from cacc.agents.off_policy.base import Agent
from cacc.agents.off_policy.collection import Behaviour, steps_of
from cacc.agents.off_policy.diagnostics import TrainingReturns, returns_to_go
from cacc.agents.off_policy.replay import Replay, Sample, Transitions
from cacc.agents.parts.exploration import Noise
from cacc.config.schema import RunSettings
from cacc.env.episodes import Episodes
from cacc.env.problem import Problem
from cacc.env.task import Task
from cacc.support.errors import UserError

CRITIC_FIRST_SHARE = 0.15  # of a run with `init`


class OffPolicyAgent(Agent):
    """Learns one policy for all steps, shared by the followers or one for each."""

    def __init__(self, settings: RunSettings, problem: Problem, device: Any = "cpu") -> None:
        train = settings.train
        task = problem.training(train.envs, settings.seed)
        super().__init__(settings, problem, 1 if settings.agent.shared else task.followers, device)
        if len(self.learners) != len(self.actors):
            raise UserError("This task trains one policy for all its cars. Set agent.shared=true.")
        self.task, self.noise = task, Noise(settings.exploration, task.action_spec.shape)
        self.replays = [Replay(settings.replay) for _ in self.learners]
        self._steps_per_round = (
            len(self.learners) * train.updates_per_round / train.updates_per_step
        )
        self.rounds = math.ceil((train.steps - train.warmup_steps) / self._steps_per_round)
        self._state = self._decide(task.reset(), self._draw_noise())
        self._collector: Any = None
        self._returns = TrainingReturns(task.envs)

    @property
    def make_env(self) -> Callable[[], Task]:
        """Makes the training task, in any process. A collector's `set_seed` varies its chance."""
        return partial(self.problem.training, self.settings.train.envs, self.settings.seed)

    def behaviour_policy(self) -> Behaviour:
        """The exploring policy as a module for TorchRL's collectors. It follows the learning."""
        self.refresh_actors()
        return Behaviour(self.task, self.actors, self.settings.exploration.sigma)

    def learn_from(self, collector: Any) -> None:
        """Take all further experience from a TorchRL collector that runs the training task."""
        self._collector, self._batches = collector, iter(collector)

    def next_round(self) -> list[Sample]:
        train = self.settings.train
        while self.env_steps < self.steps_after(self.rounds_done + 1):
            self.collect()
        shape = train.updates_per_round, self.settings.agent.batch_size
        return [replay.sample(*shape, self.rounds_done / self.rounds) for replay in self.replays]

    def steps_after(self, rounds: int) -> int:
        train, at_once = self.settings.train, self.task.envs * self.task.followers
        owed = min(train.warmup_steps + rounds * self._steps_per_round, train.steps)
        return math.ceil(owed / at_once) * at_once

    def collect(self) -> None:
        """Step every env once, or take a collector's batch, and store what each follower met."""
        if self._collector is not None:
            self._take_batch()
            return
        task, state = self.task, self._state
        outcome = task.step(state)["next"]
        # Deciding completes an observation that holds another follower's command, so the next
        # action is chosen before this transition is stored, even on an episode's last step.
        noise = self._draw_noise()
        self._state = self._decide(outcome.exclude("reward"), noise)

        next_inputs = self._store(state, outcome, self._state)

        done = outcome["done"]
        if (limit := self.settings.train.restart_beyond) is not None:
            reach = next_inputs.abs().amax((1, 2)) / self.settings.agent.input_gain
            done = done | (reach > limit).unsqueeze(-1)
        if (steps := self.settings.train.episode_steps) is not None:
            done = done | (outcome["step"] >= steps).unsqueeze(-1)
        if done.any():
            self.noise.restart(done[:, 0])
            self._returns.end(done[:, 0])
            fresh = task.reset(self._state.exclude("action").set("_reset", done))
            self._state = self._decide(fresh, noise)

    def _take_batch(self) -> None:
        self.refresh_actors()
        self._collector.update_policy_weights_()
        for state in steps_of(next(self._batches, None), self.task):
            outcome = state["next"]
            self._store(state, outcome, self._decide(outcome.exclude("reward"), self._draw_noise()))
            self._returns.end(outcome["done"][:, 0])

    def _store(self, state: TensorDict, outcome: TensorDict, next_state: TensorDict) -> Tensor:
        """Returns what was stored of the next state."""
        task = self.task
        self.env_steps += task.envs * task.followers
        self._returns.add(outcome["reward"])
        continues = (~outcome["terminated"]).unsqueeze(1).expand_as(outcome["reward"])
        columns = (
            self.inputs(task, state),
            self.scales[1].to_unit(state["action"]),
            outcome["reward"] * self.settings.agent.reward_scale,
            continues * self.settings.agent.discount,  # a time-out still bootstraps
            self.inputs(task, next_state),
        )
        for number, replay in enumerate(self.replays):
            own = slice(None) if self.settings.agent.shared else slice(number, number + 1)
            replay.add(Transitions(*(column[:, own].flatten(0, 1) for column in columns)))
        return columns[-1]

    def learn(self, batch: Sequence[Sample]) -> None:
        for learner in self.learners:
            learner.actor_waits = self._actor_waits
        super().learn(batch)

    def learning_rates(self) -> dict[str, float]:
        return super().learning_rates() | ({"actor": 0.0} if self._actor_waits else {})

    def diagnose_round(self, batch: Sequence[Sample]) -> dict[str, float]:
        return super().diagnose_round(batch) | self._returns.diagnostics()

    def diagnose_validation(
        self, episodes: Episodes, states: Sequence[TensorDict]
    ) -> dict[str, float]:
        """By how much Q of the first states exceeds the discounted return that followed."""
        if self.validation_task.observation_signals != self.task.observation_signals:
            return {}  # the critics know a controller's estimates, and validation gives it readings
        agent, last = self.settings.agent, states[-1]["next"]
        ends = torch.cat([self.inputs(self.validation_task, one) for one in (states[0], last)])
        learners = self.learners * (ends.shape[1] // len(self.learners))
        pairs = zip(learners, ends.unbind(1), strict=True)
        values = [learner.action_and_value(inputs)[1] for learner, inputs in pairs]
        if values[0] is None:
            return {}
        first, beyond = (torch.cat(values, 1).cpu() / agent.reward_scale).chunk(2)
        # A critic looks past a time-out, so there its own value ends the return.
        timed_out = episodes.running[:, -1:] & ~last["terminated"]
        tail = agent.discount ** len(states) * beyond.where(timed_out, 0.0)
        real = returns_to_go(episodes, agent.discount)[:, 0] + tail
        return {"q_bias": float((first - real).mean())}

    def lr_share(self) -> float:
        return self.annealed(self.rounds_done / self.rounds)

    def refresh_actors(self) -> None:
        for actor, learner in zip(self.actors, self.learners, strict=True):
            actor.network.load_state_dict(learner.policy_networks[0].state_dict())

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {
            "noise": self.noise.value,
            "task": self._state.to_dict(),
            "task_random": self.task.generator.get_state(),
            "task_own": self.task.snapshot(),
            "returns": self._returns.state_dict(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.replays = [Replay(self.settings.replay) for _ in self.learners]
        super().restore(snapshot)
        self.noise.value = snapshot["noise"]
        self.task.generator.set_state(snapshot["task_random"])
        saved = TensorDict(snapshot["task"], self.task.batch_size)
        self._state = self.task.restore(snapshot.get("task_own"), saved)
        self._returns.load_state_dict(snapshot.get("returns") if self._state is saved else None)
        if self._state is not saved:
            self._state = self._decide(self._state, self._draw_noise())

    @property
    def _actor_waits(self) -> bool:
        """An untrained critic would undo the policy that training was started from."""
        return bool(self.settings.init) and self.rounds_done < CRITIC_FIRST_SHARE * self.rounds

    @property
    def _warming_up(self) -> bool:
        return self.env_steps < self.settings.train.warmup_steps

    def _draw_noise(self) -> Tensor:
        return torch.rand(self.noise.value.shape) * 2 - 1 if self._warming_up else self.noise.draw()

    def _decide(self, state: TensorDict, noise: Tensor) -> TensorDict:
        learners = self.learners * (self.task.followers // len(self.learners))
        pairs = zip(learners, noise.unbind(1), strict=True)
        return self.task.decide(state, [partial(self._explore, *pair) for pair in pairs])

    def _explore(self, learner: Any, noise: Tensor, observation: Tensor, _: Tensor) -> Tensor:
        observations, actions = self.scales
        if self._warming_up:
            return actions.from_unit(noise)
        return actions.from_unit(self._noisy(learner, observations.to_unit(observation), noise))

    def _noisy(self, learner: Any, observation: Tensor, noise: Tensor) -> Tensor:
        return learner.act(observation) + noise
