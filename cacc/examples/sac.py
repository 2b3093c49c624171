"""Soft actor-critic (Haarnoja, Zhou, Abbeel and Levine) as a cacc agent, on TorchRL's loss.

python -m cacc.fit task.name=gym:Pendulum-v1 agent.name=cacc.examples.sac:SAC
"""

from tensordict.nn import NormalParamExtractor, TensorDictModule
from torch import Tensor, nn
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import SACLoss

from cacc import AgentSettings, LossAgent


class Gaussian(nn.Module):
    """A normal distribution of actions, squashed by tanh. The vehicle gets its median."""

    def __init__(self, layers: list[int], observations: int, actions: int) -> None:
        super().__init__()
        body = MLP(observations, 2 * actions, num_cells=layers, activation_class=nn.SiLU)
        self.loc_and_scale = nn.Sequential(body, NormalParamExtractor())

    def forward(self, observation: Tensor) -> Tensor:
        return self.loc_and_scale(observation)[0].tanh()


class SAC(LossAgent):
    @staticmethod
    def make_policy(settings: AgentSettings, observations: int, actions: int) -> Gaussian:
        return Gaussian(settings.actor.layers, observations, actions)

    def make_loss(self, policy: Gaussian, observations: int, actions: int) -> SACLoss:
        settings = self.settings.agent
        actor = ProbabilisticActor(
            TensorDictModule(policy.loc_and_scale, ["observation"], ["loc", "scale"]),
            in_keys=["loc", "scale"],
            distribution_class=TanhNormal,
        )
        critics = [
            ValueOperator(
                MLP(
                    observations + actions,
                    1,
                    num_cells=settings.critic.layers,
                    activation_class=nn.SiLU,
                ),
                in_keys=["observation", "action"],
            )
            for _ in range(settings.critics)
        ]
        return SACLoss(
            actor, critics, num_qvalue_nets=len(critics), target_entropy=-actions, alpha_init=0.1
        )

    def explore(self, policy: Gaussian, observation: Tensor, noise: Tensor) -> Tensor:
        """SAC explores by its own distribution, and leaves the noise aside."""
        return TanhNormal(*policy.loc_and_scale(observation)).sample()
