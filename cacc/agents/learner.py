"""An actor, its critics, and the one update behind DDPG, TD3 and the finite-horizon family."""

from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from cacc.agents.backprop import Autograd, Backprop, ChainRule
from cacc.agents.networks import Mlp, flatten
from cacc.agents.optimizers import FlatOptimizer
from cacc.config.schema import AgentSettings

_through_tanh = torch.ops.aten.tanh_backward.default
_THE_UPDATE = "_update", "target_value", "_views"


class Transitions(NamedTuple):
    """Columns [..., width], with observations and actions scaled into [-1, 1]."""

    observation: Tensor
    action: Tensor
    reward: Tensor  # with no next observation, the whole target
    discount: Tensor | None = None  # 0 after a true end
    next_observation: Tensor | None = None
    weight: Tensor | None = None  # importance, under prioritized replay


class Networks(nn.Module):
    """An actor and critics whose parameters lie in two flat buffers."""

    def __init__(self, actor: Mlp, critics: list[Mlp], *, fast: bool) -> None:
        super().__init__()
        self.actor, self.critics = actor, nn.ModuleList(critics)
        self.weights = flatten([actor]), flatten(critics)
        self.passes: list[Backprop] = [
            (ChainRule if fast else Autograd)(network) for network in (actor, *critics)
        ]
        self.statistics = [buffer for buffer in self.buffers() if buffer.is_floating_point()]

    def move_toward(self, other: "Networks", share: float) -> None:
        mine, theirs = (*self.weights, *self.statistics), (*other.weights, *other.statistics)
        for own, wanted in zip(mine, theirs, strict=True):
            own.lerp_(wanted, share)


class Learner(nn.Module):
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
        self.fast = settings.fast and all(map(ChainRule.covers, (actor, *critics)))
        self.target = Networks(deepcopy(actor), deepcopy(critics), fast=self.fast)
        self.online = Networks(actor, critics, fast=self.fast)
        self.actor_optimizer = FlatOptimizer(self.online.weights[0], settings.actor)
        self.critic_optimizer = FlatOptimizer(self.online.weights[1], settings.critic)
        # The compiled update is a translation of this class's, and knows of no subclass's.
        is_ours = all(getattr(type(self), one) is getattr(Learner, one) for one in _THE_UPDATE)
        is_plain = not any(network.norms for network in (actor, *critics))
        self.compiled = self.fast and is_ours and is_plain and torch.device(device).type == "cpu"
        self.updates = 0
        self.actor_waits = False  # while only the critics are to learn

    def learn(self, batches: Transitions, lr_share: float = 1.0) -> Tensor:
        """One update on each of the batches [update, batch, ...].

        Returns the TD errors [update, critic, batch].
        """
        count, size = batches.reward.shape[:2]
        if self.compiled:
            from cacc.agents import compiled  # only training waits for numba

            found = compiled.learn(self, batches, lr_share)
            self.updates += count
            return found
        columns: Any = [
            [None] * count if column is None else column.contiguous().unbind() for column in batches
        ]
        errors = []
        with torch.inference_mode(self.fast), torch.no_grad():
            for number, batch in enumerate(zip(*columns, strict=True), self.updates + 1):
                errors += self._update(Transitions(*batch), number, lr_share)
        self.updates += count
        return torch.stack(errors).view(count, -1, size)

    def _update(self, batch: Transitions, number: int, lr_share: float) -> list[Tensor]:
        observation, action, target, discount, next_observation, weight = batch
        actor, *critics = self.online.passes
        descent, ascent = _mean_gradients(len(observation), observation.device)
        seen, known = self._views(observation)

        # y = r + γ·Q'(s', μ'(s'))
        if discount is not None and next_observation is not None:
            target = torch.addcmul(target, discount, self.target_value(next_observation))

        # Each critic descends mean(weight·(Q(s, a) − y)²).
        values = [critic.forward(known, action) for critic in critics]
        errors = [value - target for value in values]
        if knee := self.settings.value_knee:
            relative = knee / (knee + values[0].abs())
            weight = relative.square() if weight is None else weight * relative.square()
        for critic, error in zip(critics, errors, strict=True):
            critic.backward((error if weight is None else weight * error) * descent)
        self.critic_optimizer.step(lr_share)

        if number % self.settings.policy_delay == 0:
            # The actor descends −mean(Q₁(s, μ(s))), through the tanh that bounds μ.
            chosen = actor.forward(seen).tanh()
            critics[0].forward(known, chosen)
            slope = critics[0].action_gradient(relative * ascent if knee else ascent)
            actor.backward(_through_tanh(slope, chosen))
            self.actor_optimizer.step(0.0 if self.actor_waits else lr_share)

            if next_observation is not None:
                self.target.move_toward(self.online, self.settings.target_rate)
        return errors

    def target_value(self, observation: Tensor) -> Tensor:
        """The least of the target critics' values for the target actor's smoothed action."""
        actor, *critics = self.target.passes
        seen, known = self._views(observation)
        action = actor.predict(seen).tanh_()
        if self.settings.target_noise:
            clip = self.settings.target_noise_clip
            noise = torch.empty_like(action).normal_(0, self.settings.target_noise)
            action = action.add_(noise.clamp_(-clip, clip)).clamp_(-1, 1)
        values = [critic.predict(known, action) for critic in critics]
        least, pessimism = reduce(torch.minimum, values), self.settings.pessimism
        return least if pessimism == 1 else torch.stack(values).mean(0).lerp_(least, pessimism)

    def _views(self, observation: Tensor) -> Sequence[Tensor]:
        """What the actor sees, and what the critics know."""
        return observation.split(self._widths, 1) if self._widths else (observation, observation)

    def act(self, observation: Tensor) -> Tensor:
        """The actor's action for observations on any device."""
        device = self.online.weights[0].device
        return self.online.passes[0].predict(observation.to(device)).tanh_().to(observation.device)

    def get_extra_state(self) -> int:
        return self.updates

    def set_extra_state(self, state: int) -> None:
        self.updates = state


@lru_cache
@torch.inference_mode(False)
def _mean_gradients(size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The factors in the gradients of mean(x²) and of −mean(x), [size, 1]."""
    return torch.full((size, 1), 2 / size, device=device), torch.full(
        (size, 1), -1 / size, device=device
    )
