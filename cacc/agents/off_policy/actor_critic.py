"""An actor, its critics, their targets and optimizers: all of an update but its equations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, nn

from cacc.agents.off_policy.passes import Autograd
from cacc.agents.off_policy.replay import Transitions
from cacc.agents.parts.networks import Mlp, flatten
from cacc.agents.parts.optimizers import FlatOptimizer
from cacc.config.schema import AgentSettings

Method = TypeVar("Method")
Views = Callable[[Tensor], Sequence[Tensor]]

_THE_UPDATE = (
    *("_update", "target_value", "importance", "_views"),
    *("step_critics", "step_actor", "step_targets"),
)
_COMPILED: set[Any] = set()


def compiled_too(method: Method) -> Method:
    """Marks a method that `cacc.agents.compiled` translates. Any override trains by autograd."""
    _COMPILED.add(method)
    return method


def _same_view(observation: Tensor) -> Sequence[Tensor]:
    return observation, observation


class Networks(nn.Module):
    """An actor μ and critics Q, whose parameters lie in two flat buffers."""

    def __init__(
        self, actor: Mlp, critics: list[Mlp], *, fast: bool = True, views: Views = _same_view
    ) -> None:
        super().__init__()
        self.actor, self.critics, self._views = actor, nn.ModuleList(critics), views
        self.weights = flatten([actor]), flatten(critics)
        self.passes = [Autograd(network) for network in (actor, *critics)]
        self.statistics = [buffer for buffer in self.buffers() if buffer.is_floating_point()]

    def mu(self, observation: Tensor) -> Tensor:
        return self.actor(self._views(observation)[0]).tanh()

    def q(self, observation: Tensor, action: Tensor, critics: int | None = None) -> Tensor:
        """The values [critic, batch, 1] that all the critics give, or the first few."""
        known = self._views(observation)[1]
        return torch.stack([critic(known, action) for critic in [*self.critics][:critics]])

    def move_toward(self, other: "Networks", share: float) -> None:
        mine, theirs = (*self.weights, *self.statistics), (*other.weights, *other.statistics)
        for own, wanted in zip(mine, theirs, strict=True):
            own.lerp_(wanted, share)


class ActorCritic(nn.Module, ABC):
    def __init__(
        self,
        settings: AgentSettings,
        observations: int,
        actions: int,
        device: Any = "cpu",
        hidden: int = 0,
    ) -> None:
        """`hidden` more columns may follow an observation. The critics then see only those."""
        super().__init__()
        self.settings = settings
        self._widths = [observations, hidden] if hidden else None
        actor = Mlp(settings.actor, observations, actions).to(device)
        critics = [
            Mlp(
                settings.critic, hidden or observations, 1, actions, settings.critic.action_layer
            ).to(device)
            for _ in range(settings.critics)
        ]
        self.target = Networks(deepcopy(actor), deepcopy(critics), views=self._views)
        self.target.requires_grad_(False)
        self.online = Networks(actor, critics, views=self._views)
        self.actor_optimizer = FlatOptimizer(self.online.weights[0], settings.actor)
        self.critic_optimizer = FlatOptimizer(self.online.weights[1], settings.critic)
        self.fast = settings.fast and not any(one.dropout for one in (actor, *critics))
        is_plain = not any(one.norms for one in (actor, *critics))
        self.compiled = self.fast and is_plain and torch.device(device).type == "cpu"
        self.updates = 0
        self.actor_waits = False  # while only the critics are to learn
        self.train()

    @abstractmethod
    def target_value(self, observation: Tensor) -> Tensor:
        """What the target networks make of a next observation, [batch, 1]."""

    @abstractmethod
    def _update(self, batch: Transitions, number: int, lr_share: float) -> list[Tensor]:
        """Learn from one batch, and return each critic's TD errors."""

    @classmethod
    def suited_to(cls, settings: AgentSettings) -> type["ActorCritic"]:
        return cls

    @property
    def compiled(self) -> bool:
        """Whether updates run as machine code, which knows of no override."""
        methods = (getattr(getattr(self, name), "__func__", None) for name in _THE_UPDATE)
        return self._may_compile and _COMPILED.issuperset(methods)

    @compiled.setter
    def compiled(self, allowed: bool) -> None:
        self._may_compile = allowed

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for network in self.target.modules():
            if isinstance(network, Mlp) and (network.norms or network.dropout):
                network.eval()
        return self

    def learn(self, batches: Transitions, lr_share: float = 1.0) -> Tensor:
        """One update on each of the batches [update, batch, ...].

        Returns the TD errors [update, critic, batch].
        """
        count, size = batches.reward.shape[:2]
        if self.compiled and not torch.is_anomaly_enabled():
            from cacc.agents.compiled import update  # only training waits for numba

            errors = update.learn(self, batches, lr_share)
        else:
            self.train()
            with torch.no_grad():
                numbered = enumerate(batches.each(), self.updates + 1)
                found = [torch.stack(self._update(one, n, lr_share)) for n, one in numbered]
            errors = torch.stack(found).view(count, -1, size)
        self.updates += count
        return errors

    @compiled_too
    def importance(
        self, batch: Transitions, value: Tensor
    ) -> tuple[Tensor | float, Tensor | float]:
        """Each transition's weight in the critics' loss and in the actor's."""
        knee = self.settings.value_knee
        relative = knee / (knee + value.detach().abs()) if knee else 1.0
        return relative**2 * (1.0 if batch.weight is None else batch.weight), relative

    @compiled_too
    def step_critics(self, loss: Tensor, lr_share: float) -> None:
        _differentiate(loss, self.online.passes[1:])
        self.critic_optimizer.step(lr_share)

    @compiled_too
    def step_actor(self, loss: Tensor, lr_share: float) -> None:
        _differentiate(loss, self.online.passes[:1])
        self.actor_optimizer.step(0.0 if self.actor_waits else lr_share)

    @compiled_too
    def step_targets(self, batch: Transitions) -> None:
        """They stay where a batch does not bootstrap from them."""
        if batch.next_observation is not None:
            self.target.move_toward(self.online, self.settings.target_rate)

    @compiled_too
    def _views(self, observation: Tensor) -> Sequence[Tensor]:
        """What the actor sees, and what the critics know."""
        return observation.split(self._widths, 1) if self._widths else (observation, observation)

    def act(self, observation: Tensor) -> Tensor:
        """The actor's action for observations on any device."""
        device = self.online.weights[0].device
        return self.online.passes[0].predict(observation.to(device)).tanh_().to(observation.device)

    def action_and_value(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """μ(s) and Q₁(s, μ(s)), as in deployment."""
        seen, known = self._views(inputs.to(self.online.weights[0].device))
        action = self.act(seen)
        return action, self.online.passes[1].predict(known, action)

    def diagnostics(self, value: Tensor) -> dict[str, float]:
        """Of the last update. `value` is Q₁(s, μ(s)) in its batch."""
        knee = self.settings.value_knee
        return {
            "actor_loss": -float((value * knee / (knee + value.abs()) if knee else value).mean()),
            "actor_grad_norm": self.actor_optimizer.gradient_norm(),
            "critic_grad_norm": self.critic_optimizer.gradient_norm(),
        }

    @property
    def policy_networks(self) -> list[nn.Module]:
        """The actor's network, and then its copies."""
        return [self.online.actor, self.target.actor]

    def get_extra_state(self) -> int:
        return self.updates

    def set_extra_state(self, state: int) -> None:
        self.updates = state


def _differentiate(loss: Tensor, networks: Sequence[Autograd]) -> None:
    """Fill the networks' flat gradient."""
    found = torch.autograd.grad(loss, [one for network in networks for one in network.parameters])
    places = [one for network in networks for one in network.gradients]
    for place, gradient in zip(places, found, strict=True):
        place.copy_(gradient)
