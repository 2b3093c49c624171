"""The settings of how an agent learns: its networks, update, exploration and replay."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from cacc.config.fields import positive, within
from cacc.support.errors import UserError


@dataclass
class NetworkSettings:
    layers: list[int] = within([64, 64], 1, 8192)
    """The width of each hidden layer."""
    activation: Literal["relu", "silu", "tanh"] = "silu"
    """The function after each hidden layer."""
    batch_norm: bool = False
    """Whether the layers have batch normalisation."""
    dropout: float = within(0.0, 0, 0.95)
    """The share of hidden units that each update drops."""
    last_layer_init: float | None = positive(0.003)
    """The last layer starts within plus or minus this. With null it starts as the others do."""
    optimizer: Literal["adam", "rmsprop"] = "adam"
    """The rule by which gradients change the weights."""
    lr: float = positive(0.001)
    """The learning rate."""
    weight_decay: float = within(0.0, 0)
    """The size of the L2 penalty on the weights."""
    _: KW_ONLY
    max_grad_norm: float | None = positive(None)
    """A gradient with a larger norm is scaled down to this. With null none is clipped."""


@dataclass
class CriticSettings(NetworkSettings):
    action_layer: int = within(0, 0)
    """The layer at which the action joins the critic's inputs, counted from 0."""

    def __post_init__(self) -> None:
        if self.action_layer >= max(len(self.layers), 1):
            raise UserError(
                f"agent.critic.action_layer={self.action_layer} is past the last hidden layer. "
                f"Choose from 0 to {max(len(self.layers) - 1, 0)}."
            )


@dataclass
class AgentSettings:
    """TD3's settings. One critic, no delay and no target noise make it DDPG."""

    kind: Literal["stationary", "finite-horizon", "gradient"] = "stationary"
    """The family: `stationary` is DDPG and TD3, and `finite-horizon` is FH-DDPG and its
    variants."""
    shared: bool = True
    """Whether all followers share one policy, or each has its own."""
    actor: NetworkSettings = field(default_factory=NetworkSettings)
    critic: CriticSettings = field(default_factory=CriticSettings)
    critics: int = within(2, 1, 10)
    """The number of critics. DDPG has 1, and TD3 has 2."""
    pessimism: float = within(1.0, 0, 1)
    """At 1 a target takes the least of the critics' values, and at 0 their mean."""
    policy_delay: int = within(2, 1)
    """The number of critic updates for each update of the actor."""
    target_noise: float = within(0.2, 0)
    """The standard deviation of the noise on target actions, which are scaled into ±1."""
    target_noise_clip: float = within(0.5, 0)
    """The largest size of that noise."""
    target_rate: float = within(0.005, 0, 1)
    """The share of the way that the target networks move at each update."""
    discount: float = within(0.99, 0, 1)
    """The factor by which a reward counts less for each step that it lies ahead."""
    reward_scale: float = positive(1.0)
    """A factor on the rewards that the critics learn from."""
    input_gain: float = positive(1.0)
    """The networks see each observation's usual range as plus or minus this."""
    batch_size: int = within(256, 1, 65_536)
    """The number of transitions in an update."""
    value_knee: float | None = positive(None)
    """Errors in values larger than this count by their relative size. With null all count alike."""
    final_lr_share: float = within(1.0, 0, 1)
    """The learning rates fall in a straight line to this share of their first value."""
    fast: bool = True
    """Whether to use the compiled update where it applies, and not autograd."""
    name: str | None = None
    """An algorithm of your own, as `package.module:Class`."""

    def __post_init__(self) -> None:
        if self.batch_size == 1 and (self.actor.batch_norm or self.critic.batch_norm):
            raise UserError("Batch normalisation needs more than one row. Raise agent.batch_size.")

    @property
    def is_ddpg(self) -> bool:
        return (self.critics, self.policy_delay) == (1, 1)


@dataclass
class ExplorationSettings:
    kind: Literal["gaussian", "ou"] = "gaussian"
    """Whether the noise is Gaussian and independent, or an Ornstein-Uhlenbeck process."""
    sigma: float = within(0.1, 0)
    """The standard deviation of the noise on actions, which are scaled into ±1."""
    theta: float = within(0.15, 0, 1)
    """The share by which Ornstein-Uhlenbeck noise returns toward zero in a step."""


@dataclass
class ReplaySettings:
    capacity: int = within(200_000, 1, 100_000_000)
    """The number of transitions that the replay buffer holds."""
    prioritized: bool = False
    """Whether transitions with large errors are sampled more often."""
    alpha: float = within(0.6, 0, 1)
    """The power of the error in a priority. At 0 sampling is uniform."""
    beta: float = within(0.4, 0, 1)
    """The first power of the importance weights. It rises to 1 over the run."""


@dataclass
class InductionSettings:
    """Switches on the backward induction of a finite-horizon agent."""

    carry_weights: bool = False
    """Whether a step starts from the weights of the step after it. This is the paper's NB."""
    stationary_steps: int | None = within(0, 0)
    """How many early steps share one actor, the paper's SA. With null LQR's gains set it."""
    gain_tolerance: float = positive(1e-8)
    """How closely LQR's gains must agree for those steps to count as alike."""
    refine_share: float = within(0.0, 0, 0.9)
    """The share of the budget for a second sweep over the visited states, the paper's SS."""
    refine_lr_share: float = positive(1.0)
    """A factor on the learning rates in the second sweep."""
    refine_capacity: int | None = within(None, 1)
    """The replay buffer's size in the second sweep. With null it is `replay.capacity`."""
    box_padding: float = within(0.05, 0, 1)
    """How far the visited states' box is widened on each side, as a share of the large box."""
    stray_share: float = within(0.0, 0, 1)
    """The share of a step's states that are drawn as for any other step."""
    last_step_boost: float = within(1.0, 1)
    """How many shares of the budget the first networks to be trained get."""
    carry_moments: bool = True
    """Whether the optimizers keep their moments where a step does not start from new weights."""


@dataclass
class GradientSettings:
    """For `agent.kind=gradient`. Its network and peak learning rate are `agent.actor`'s."""

    rollout_steps: int | None = within(None, 1, 100_000)
    """The number of steps that each update drives. With null it is the horizon."""
    memory: int = within(0, 0, 64)
    """The number of learned values that the controller keeps between steps."""
    cost_floor: float | None = positive(None)
    """An episode counts by the logarithm of this plus its cost. With null it counts by its cost."""
    max_norm: float = positive(1.0)
    """The largest norm of the gradient. A larger one is scaled down."""
    rise_share: float = within(0.05, 0, 1)
    """The share of the budget over which the learning rate rises from zero."""
