"""What all agents share: rounds of updates under Lightning, validation, and the best policy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any

import torch
from lightning import LightningModule
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.agents.actors import Scale, blank_actor
from cacc.agents.learner import Learner
from cacc.agents.replay import Replay, Sample
from cacc.config.schema import RunSettings
from cacc.env.problem import Problem
from cacc.env.task import Task
from cacc.evaluation.rollout import rollout

DIVERGED_LOSS = 1e12


class Diverged(ArithmeticError):
    """The critic's loss or a network's weights are no longer usable numbers."""


class Agent(LightningModule, ABC):
    """A Lightning batch is one round: for each learner, replay samples for many updates.

    The learners live on `device`. Environments, replay and finished policies stay on the CPU.
    """

    rounds: int  # in the whole run
    replays: list[Replay]  # one for each learner

    def __init__(self, settings: RunSettings, problem: Problem, learners: int, device: Any) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.settings = settings
        self.learner_device = torch.device(device)
        self.validation_task = task = problem.validation()
        sizes = len(task.features()[1]), len(task.action_signals)
        hidden = task.hidden_features(task.fake_tensordict())
        width = 0 if hidden is None else hidden.shape[-1]
        self.learners = [Learner(settings.agent, *sizes, device, width) for _ in range(learners)]
        self.learner_modules = nn.ModuleList(self.learners)
        count = 1 if settings.agent.shared else task.followers
        self.actors: list[Any] = [blank_actor(settings, task) for _ in range(count)]
        self.scales: tuple[Scale, Scale] = self.actors[0].observations, self.actors[0].actions
        task.deployed(self.actors[0])  # so that a policy it cannot take is refused before training
        self.rounds_done = self.env_steps = 0
        self.critic_loss = 0.0
        self.measures: dict[str, float] = {}  # the task's own, at the last validation
        self.best: dict[str, Any] = {"return": -math.inf, "env_steps": 0, "actors": []}

    def __setattr__(self, name: str, value: Any) -> None:
        # A TorchRL env is a module too, and as a child Lightning would move it to the accelerator.
        if isinstance(value, Task):
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    @abstractmethod
    def next_round(self) -> list[Sample]:
        """Gather the experience that the next round is owed, and sample from replay."""

    @abstractmethod
    def lr_share(self) -> float:
        """The share of the configured learning rates that this round uses."""

    @abstractmethod
    def refresh_actors(self) -> None:
        """Bring `self.actors` up to date with the learners."""

    def after_round(self) -> None:
        """Called once `rounds_done` has counted the round."""

    def position(self) -> dict[str, int]:
        """Where training stands, beyond its count of steps."""
        return {}

    @property
    def finished(self) -> bool:
        return self.rounds_done >= self.rounds

    def train_dataloader(self) -> "_Rounds":
        return _Rounds(self)

    def configure_optimizers(self) -> list[Any]:
        return []  # each learner steps its own flat buffers

    def training_step(self, samples: Sequence[Sample]) -> None:
        losses = []
        for learner, replay, sample in zip(self.learners, self.replays, samples, strict=True):
            errors = learner.learn(sample.batches, self.lr_share())
            losses.append(float(errors.square().mean()))
            if not (losses[-1] < DIVERGED_LOSS and learner.online.weights[0].isfinite().all()):
                raise Diverged(f"the critic's loss reached {losses[-1]:.3g}")
            replay.prioritize(sample.rows, errors)
        self.critic_loss = sum(losses) / len(losses)
        self.rounds_done += 1
        self.after_round()

    def validate(self, *, keep: bool = False) -> Tensor:
        """Each follower's mean validation return. The policy is kept if it is the best so far."""
        self.refresh_actors()
        task = self.validation_task
        team = [task.driver(actor) for actor in self.actors]
        episodes = rollout(task, team * (task.followers // len(team)))
        returns, self.measures = episodes.returns.mean(0), task.measures(episodes)
        keep = keep or self.rounds_done < self.settings.train.choose_from_share * self.rounds
        if keep or returns.sum() > self.best["return"] or not self.best["actors"]:
            self.best = {
                "return": float(returns.sum()),
                "env_steps": self.env_steps,
                "actors": [deepcopy(actor.state_dict()) for actor in self.actors],
            }
        return returns

    def inputs(self, task: Task, state: TensorDict) -> Tensor:
        """What replay stores of a state: the actor's inputs, then any that are the critics' own."""
        seen, hidden = self.scales[0].to_unit(state["observation"]), task.hidden_features(state)
        return (
            seen
            if hidden is None
            else torch.cat([seen, hidden * self.settings.agent.input_gain], -1)
        )

    def annealed(self, progress: float) -> float:
        return 1 - (1 - self.settings.agent.final_lr_share) * progress

    def snapshot(self) -> dict[str, Any]:
        """All that `restore` needs to go on as if never stopped, as tensors and plain values."""
        return {
            "learners": self.state_dict(),
            "replays": [replay.state_dict() for replay in self.replays],
            "counters": (self.rounds_done, self.env_steps, self.critic_loss),
            "random": torch.get_rng_state(),
            "device_random": self._device_random(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.load_state_dict(snapshot["learners"])
        for replay, state in zip(self.replays, snapshot["replays"], strict=True):
            replay.load_state_dict(state)
        self.rounds_done, self.env_steps, self.critic_loss = snapshot["counters"]
        torch.set_rng_state(snapshot["random"])
        device = self.learner_device
        if device.type in snapshot["device_random"]:
            state = snapshot["device_random"][device.type]
            torch.get_device_module(device).set_rng_state(state, device)

    def _device_random(self) -> dict[str, Tensor]:
        device = self.learner_device
        if device.type == "cpu":
            return {}
        return {device.type: torch.get_device_module(device).get_rng_state(device)}


class _Rounds:
    """Has a length, because Lightning would otherwise fetch one round ahead of the checkpoint."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._count = agent.rounds - agent.rounds_done

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[list[Sample]]:
        return (self._agent.next_round() for _ in range(self._count))
