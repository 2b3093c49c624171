"""An agent of an off-policy loss module of TorchRL. `cacc.examples.sac` is one."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor, nn
from torchrl.objectives import LossModule

from cacc.agents.lightning.algorithm import building
from cacc.agents.lightning.module import Diverged
from cacc.agents.off_policy.agent import OffPolicyAgent
from cacc.agents.off_policy.base import DIVERGED_LOSS
from cacc.agents.off_policy.loss_learner import LossLearner
from cacc.agents.off_policy.replay import Sample, Transitions
from cacc.agents.parts.networks import Mlp
from cacc.config.assignments import Settings
from cacc.config.schema import AgentSettings, RunSettings


class LossAgent(OffPolicyAgent):
    """Write `make_loss`, and change `make_policy` and `explore` if the algorithm needs to.

    Observations and actions reach all three scaled into [-1, 1].
    """

    preset = "loss"

    def __init__(self, task: Any, settings: Settings | RunSettings = None) -> None:
        with building(self, task, settings) as parts:
            super().__init__(*parts)

    @staticmethod
    def make_policy(settings: AgentSettings, observations: int, actions: int) -> nn.Module:
        """The network that is validated and exported, from observations to actions."""
        return nn.Sequential(Mlp(settings.actor, observations, actions), nn.Tanh())

    @abstractmethod
    def make_loss(self, policy: Any, observations: int, actions: int) -> LossModule:
        """The loss that trains `policy`, with any critics. It reads TorchRL's usual keys."""

    def explore(self, policy: Any, observation: Tensor, noise: Tensor) -> Tensor:
        """The action to try. `noise` follows the `exploration` settings."""
        return policy(observation) + noise

    def _new_learner(self, observations: int, actions: int, hidden: int) -> LossLearner:
        policy = self.make_policy(self.settings.agent, observations, actions).to(
            self.learner_device
        )
        loss = self.make_loss(policy, observations, actions).to(self.learner_device)
        widths = observations + hidden, actions, 1, 1, observations + hidden
        example = Transitions(*(torch.zeros(1, 2, n, device=self.learner_device) for n in widths))
        return LossLearner(self.settings.agent, policy, loss, observations, example)

    def _noisy(self, learner: Any, observation: Tensor, noise: Tensor) -> Tensor:
        given = (one.to(self.learner_device) for one in (observation, noise))
        with learner.acting():
            return self.explore(learner.policy, *given).cpu()

    def _learn(self, learner: Any, sample: Sample) -> tuple[Tensor | None, float]:
        errors = learner.learn(sample.batches, self.lr_share())
        for name, value in learner.losses.items():
            if not abs(value) < DIVERGED_LOSS:
                raise Diverged(f"{name} reached {value:.3g}")
        return errors, sum(one for name, one in learner.losses.items() if "value" in name)

    def students(self) -> list[Any]:
        return [actor.requires_grad_() for actor in self.blank_actors()]

    def progress(self) -> dict[str, float]:
        losses = self.learners[0].losses
        return super().progress() | {f"train/{name}": value for name, value in losses.items()}

    def notes(self) -> list[str]:
        return self.validation_task.notes() + self.learners[0].notes()
