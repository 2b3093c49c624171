"""TD3, from Fujimoto, van Hoof and Meger: Addressing function approximation error."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from cacc.agents.lightning.algorithm import building
from cacc.agents.off_policy.actor_critic import ActorCritic, compiled_too
from cacc.agents.off_policy.agent import OffPolicyAgent
from cacc.agents.off_policy.replay import Transitions
from cacc.config.assignments import Settings
from cacc.config.schema import RunSettings


class TD3Learner(ActorCritic):
    @compiled_too
    def target_value(self, observation: Tensor) -> Tensor:
        """minᵢ Q′ᵢ(s′, μ′(s′) + clip(ε))"""
        settings, action = self.settings, self.target.mu(observation)
        if settings.target_noise:
            noise, clip = torch.randn_like(action), settings.target_noise_clip
            action = (action + (settings.target_noise * noise).clamp(-clip, clip)).clamp(-1, 1)
        q = self.target.q(observation, action)
        return q.mean(0).lerp(q.amin(0), settings.pessimism)  # which is 1 in the paper

    @compiled_too
    @torch.enable_grad()
    def _update(self, batch: Transitions, number: int, lr_share: float) -> list[Tensor]:
        s, a = batch.observation, batch.action
        y = batch.bootstrapped(self.target_value)  # r + γ·minᵢ Q′ᵢ(s′, ã)

        q = self.online.q(s, a)  # [critic, batch, 1]
        for_critics, for_actor = self.importance(batch, q[0])  # both are 1 in the paper
        self.step_critics((for_critics * (q - y).square()).mean(1).sum(), lr_share)

        if number % self.settings.policy_delay == 0:
            (value,) = self.online.q(s, self.online.mu(s), critics=1)
            self.step_actor(-(for_actor * value).mean(), lr_share)
            self.step_targets(batch)  # θ′ ← τ·θ + (1 − τ)·θ′
        return list((q - y).detach())


class TD3(OffPolicyAgent):
    """Two critics, a delayed actor, and noise on the target's action.

    ```python
    agent = cacc.TD3("Pendulum-v1", {"train.steps": 30_000})
    lightning.Trainer(accelerator="cpu").fit(agent)
    agent.export("controller.onnx")
    ```
    """

    preset = "td3"
    learner_type = TD3Learner
    defaults: ClassVar[dict[str, Any]] = {
        "agent": {"critics": 2, "policy_delay": 2, "target_noise": 0.2}
    }

    def __init__(self, task: Any, settings: Settings | RunSettings = None) -> None:
        """
        Args:
            task: A task's name, a preset, a YAML file, or a list of those; a Gymnasium id;
                a Gymnasium or TorchRL environment, or a function that makes one; or a `Task`.
            settings: Changes to the preset, as in `{"agent.actor.lr": 1e-3}`.
        """
        with building(self, task, settings) as parts:
            super().__init__(*parts)
