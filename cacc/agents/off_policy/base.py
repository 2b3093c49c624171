"""What the actor-critic agents share: learners, their replay buffers, and a round of updates."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from statistics import fmean
from typing import Any, ClassVar

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.agents.lightning.module import AgentModule, Diverged
from cacc.agents.off_policy import diagnostics
from cacc.agents.off_policy.actor_critic import ActorCritic
from cacc.agents.off_policy.replay import Replay, Sample
from cacc.agents.parts.actors import Scale
from cacc.config.schema import RunSettings
from cacc.env.problem import Problem
from cacc.env.task import Task
from cacc.support.errors import UserError

DIVERGED_LOSS = 1e12


class Agent(AgentModule):
    """A round is, for each learner, many updates on samples from its replay buffer."""

    learner_type: ClassVar[type[ActorCritic]]
    replays: list[Replay]  # one for each learner

    def __init__(self, settings: RunSettings, problem: Problem, learners: int, device: Any) -> None:
        super().__init__(settings, problem, device)
        task = self.validation_task
        sizes = len(task.features()[1]), len(task.action_signals)
        hidden = task.privileged_observation(task.fake_tensordict())
        self._widths = (*sizes, 0 if hidden is None else hidden.shape[-1])
        self.learners = [self._new_learner(*self._widths) for _ in range(learners)]
        self.learner_modules = nn.ModuleList(self.learners)
        self.actors = self.blank_actors()
        self.scales: tuple[Scale, Scale] = self.actors[0].observations, self.actors[0].actions
        task.deployed(self.actors[0])  # so that a policy it cannot take is refused before training
        self.critic_loss = 0.0
        self._errors: list[Tensor | None] = []  # each learner's, in the last round

    @abstractmethod
    def next_round(self) -> list[Sample]:
        """Gather the experience that the next round is owed, and sample from replay."""

    def _new_learner(self, observations: int, actions: int, hidden: int) -> Any:
        agent = self.settings.agent
        kind = self.learner_type.suited_to(agent)
        return kind(agent, observations, actions, self.learner_device, hidden)

    def learn(self, batch: Sequence[Sample]) -> None:
        losses, self._errors = [], []
        for learner, replay, sample in zip(self.learners, self.replays, batch, strict=True):
            errors, loss = self._learn(learner, sample)
            losses.append(loss)
            self._errors.append(errors)
            if errors is not None:
                replay.prioritize(sample.rows, errors)
        self.critic_loss = sum(losses) / len(losses)

    def _learn(self, learner: Any, sample: Sample) -> tuple[Tensor | None, float]:
        """One learner's round: its TD errors, and its critics' loss."""
        errors = learner.learn(sample.batches, self.lr_share())
        loss = float(errors.square().mean())
        if not (loss < DIVERGED_LOSS and learner.online.weights[0].isfinite().all()):
            raise Diverged(f"the critic's loss reached {loss:.3g}")
        return errors, loss

    def diagnose_round(self, batch: Sequence[Sample]) -> dict[str, float]:
        errors = self._errors or [None] * len(self.learners)  # a subclass may have its own `learn`
        found = [
            diagnostics.of_round(learner, sample.batches.observation[-1], own)
            for learner, sample, own in zip(self.learners, batch, errors, strict=True)
        ]
        return {name: fmean(one[name] for one in found) for name in found[0]}

    def move_learners(self, device: torch.device) -> None:
        """Flat buffers cannot be moved, so new ones are made there."""
        saved, self.learner_device = self.learner_modules.state_dict(), device
        with torch.random.fork_rng(devices=[]):
            self.learners = [self._new_learner(*self._widths) for _ in self.learners]
        self.learner_modules = nn.ModuleList(self.learners)
        self.learner_modules.load_state_dict(saved)

    def on_train_start(self) -> None:
        networks = [one.online for one in self.learners if isinstance(one, ActorCritic)]
        if not all(one.requires_grad for network in networks for one in network.parameters()):
            raise UserError("A cacc agent cannot train with frozen parameters. Unfreeze them.")

    def adopt(self, students: list[Any]) -> None:
        for learner, student in zip(self.learners, students, strict=False):
            for network in learner.policy_networks:
                network.load_state_dict(student.network.state_dict())

    def steps_after(self, rounds: int) -> int:
        train = self.settings.train
        owed = rounds * train.updates_per_round / train.updates_per_step
        return math.ceil(owed / train.envs) * train.envs

    def progress(self) -> dict[str, float]:
        updates = sum(learner.updates for learner in self.learners)
        return {"train/updates": updates, "train/critic_loss": self.critic_loss}

    def notes(self) -> list[str]:
        agent = self.settings.agent
        slow = agent.fast and any(
            one.dropout or one.batch_norm for one in (agent.actor, agent.critic)
        )
        note = "Dropout and batch normalisation train with autograd, which is slower."
        return super().notes() + [note] * slow

    def inputs(self, task: Task, state: TensorDict) -> Tensor:
        """What replay stores of a state: the actor's inputs, then any that are the critics' own."""
        seen, hidden = (
            self.scales[0].to_unit(state["observation"]),
            task.privileged_observation(state),
        )
        if hidden is None:
            return seen
        return torch.cat([seen, hidden * self.settings.agent.input_gain], -1)

    def annealed(self, progress: float) -> float:
        return 1 - (1 - self.settings.agent.final_lr_share) * progress

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {
            "replays": [replay.state_dict() for replay in self.replays],
            "counters": (self.rounds_done, self.env_steps, self.critic_loss),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for replay, state in zip(self.replays, snapshot["replays"], strict=True):
            replay.load_state_dict(state)
        self.critic_loss = snapshot["counters"][2]
        super().restore(snapshot)
