"""DDPG, from Lillicrap and others: Continuous control with deep reinforcement learning."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from cacc.agents.lightning.algorithm import building
from cacc.agents.off_policy.actor_critic import ActorCritic, compiled_too
from cacc.agents.off_policy.agent import OffPolicyAgent
from cacc.agents.off_policy.replay import Transitions
from cacc.agents.td3 import TD3Learner
from cacc.config.assignments import Settings
from cacc.config.schema import AgentSettings, RunSettings

PLAIN = {"critics": 1, "policy_delay": 1, "target_noise": 0}


class DDPGLearner(ActorCritic):
    @compiled_too
    def target_value(self, observation: Tensor) -> Tensor:
        """Q′(s′, μ′(s′))"""
        return self.target.q(observation, self.target.mu(observation))[0]

    @compiled_too
    @torch.enable_grad()
    def _update(self, batch: Transitions, number: int, lr_share: float) -> list[Tensor]:
        s, a = batch.observation, batch.action
        y = batch.bootstrapped(self.target_value)  # r + γ·Q′(s′, μ′(s′))

        (q,) = self.online.q(s, a)
        for_critic, for_actor = self.importance(batch, q)  # both are 1 in the paper
        self.step_critics((for_critic * (q - y).square()).mean(), lr_share)

        (value,) = self.online.q(s, self.online.mu(s))
        self.step_actor(-(for_actor * value).mean(), lr_share)

        self.step_targets(batch)  # θ′ ← τ·θ + (1 − τ)·θ′
        return [(q - y).detach()]

    @classmethod
    def suited_to(cls, settings: AgentSettings) -> type[ActorCritic]:
        """With any of TD3's three changes switched on, the update is TD3's."""
        is_plain = all(getattr(settings, name) == value for name, value in PLAIN.items())
        return cls if is_plain or cls is not DDPGLearner else TD3Learner


class DDPG(OffPolicyAgent):
    """One critic, an actor that is updated as often, and no noise on the target's action."""

    preset = "ddpg"
    learner_type = DDPGLearner
    defaults: ClassVar[dict[str, Any]] = {"agent": PLAIN}

    def __init__(self, task: Any, settings: Settings | RunSettings = None) -> None:
        with building(self, task, settings) as parts:
            super().__init__(*parts)
