"""Updates by a TorchRL loss module: its optimizers, its target networks and its TD errors."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import torch
from tensordict import TensorDict
from torch import Tensor, nn
from torchrl import objectives
from torchrl.objectives import LossModule, SoftUpdate
from torchrl.objectives.value import TD0Estimator

from cacc.agents.off_policy.replay import Transitions
from cacc.config.schema import AgentSettings, NetworkSettings
from cacc.support.errors import UserError

_NETWORKS = "actor", "critic"
_ON_POLICY = objectives.PPOLoss, objectives.A2CLoss, objectives.ReinforceLoss
# These write the square of the error as `td_error`, and the others its size.
_SQUARED_TD_ERROR = (
    *(objectives.DDPGLoss, objectives.TD3Loss, objectives.TD3BCLoss),
    *(objectives.REDQLoss, objectives.CQLLoss, objectives.IQLLoss),
)


class LossLearner(nn.Module):
    """The policy learns by the settings in `agent.actor`, and all else by `agent.critic`."""

    def __init__(
        self,
        settings: AgentSettings,
        policy: nn.Module,
        loss: LossModule,
        observations: int,
        example: Transitions,
    ) -> None:
        """`example` is a batch of the right shapes."""
        super().__init__()
        self.settings, self.policy, self.loss = settings, policy, loss
        self._observations = observations
        if isinstance(loss, _ON_POLICY):
            raise UserError(
                f"{type(loss).__name__} is on-policy, and a LossAgent learns from shuffled replay. "
                "Train it in a library of its own, through Gymnasium or cacc.parallel_env."
            )
        own = set(policy.parameters())
        trained = [one for one in loss.parameters() if one.requires_grad]
        if own.isdisjoint(trained):
            raise UserError(
                f"{type(loss).__name__} holds none of the policy's parameters. In make_loss, build "
                "its actor on the policy that is given."
            )
        self._optimizers = [(_optimizer([*policy.parameters()], settings.actor), settings.actor)]
        if others := [one for one in trained if one not in own]:
            self._optimizers.append((_optimizer(others, settings.critic), settings.critic))
        if getattr(loss, "default_value_estimator", None) and loss._value_estimator is None:
            loss.make_value_estimator(gamma=settings.discount)
        self._looks_further = not isinstance(loss._value_estimator, TD0Estimator | None)
        self._gradient_norms: dict[str, Tensor] = {}
        has_targets = any(name.startswith("target_") for name, _ in loss.named_children())
        self._targets = SoftUpdate(loss, tau=settings.target_rate) if has_targets else None
        self.policy_networks = [policy]
        self.losses: dict[str, float] = {}  # their means over the last round
        self.updates = 0
        self.actor_waits = False
        # Some losses make buffers at their first call, which a checkpoint must find there.
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            loss.eval()(self._as_tensordict(example)[0])
        loss.train()

    @torch.enable_grad()
    def learn(self, batches: Transitions, lr_share: float = 1.0) -> Tensor | None:
        """One update on each batch. Returns the TD errors [update, 1, batch], if there are any."""
        self.train()
        for number, (optimizer, settings) in enumerate(self._optimizers):
            waits = self.actor_waits and number == 0
            optimizer.param_groups[0]["lr"] = 0.0 if waits else settings.lr * lr_share
        found: list[Tensor] = []
        errors = []
        for batch in self._as_tensordict(batches).unbind(0):
            losses = {key: one for key, one in self.loss(batch).items() if key.startswith("loss")}
            self.loss.zero_grad()
            torch.stack([one.mean() for one in losses.values()]).sum().backward()
            for name, (optimizer, settings) in zip(_NETWORKS, self._optimizers, strict=False):
                if settings.max_grad_norm or len(found) == len(batches.reward) - 1:
                    self._gradient_norms[name] = nn.utils.clip_grad_norm_(
                        optimizer.param_groups[0]["params"], settings.max_grad_norm or math.inf
                    )
                optimizer.step()
            if self._targets:
                self._targets.step()
            found.append(torch.stack([one.detach().mean() for one in losses.values()]))
            errors.append(batch.get("td_error", None))
        self.losses = dict(zip(losses, torch.stack(found).mean(0).tolist(), strict=True))
        self.updates += len(found)
        if errors[0] is None:
            return None
        sizes = torch.stack(errors).detach().view(len(errors), 1, -1)
        return sizes.sqrt() if isinstance(self.loss, _SQUARED_TD_ERROR) else sizes

    def action_and_value(self, inputs: Tensor) -> tuple[Tensor, Tensor | None]:
        """The value is the first critic's, if the loss keeps one under TorchRL's usual names."""
        inputs, loss = inputs.to(next(self.policy.parameters()).device), self.loss
        name = "value_network" if isinstance(loss, objectives.DDPGLoss) else "qvalue_network"
        with self.acting(), torch.random.fork_rng(devices=[]):
            given = TensorDict(self._seen(inputs), [len(inputs)])
            action = given["action"] = self.policy(given["observation"])
            if (critic := getattr(loss, name, None)) is None:
                return action, None
            weights = getattr(loss, f"{name}_params").data
            with (weights[0] if weights.ndim else weights).to_module(critic):
                value = critic.eval()(given).get("state_action_value", None)
            critic.train()
        return action, None if value is None else value.view(len(inputs), -1).mean(1, keepdim=True)

    def diagnostics(self, _: Tensor | None) -> dict[str, float]:
        found = {f"{name}_grad_norm": float(one) for name, one in self._gradient_norms.items()}
        has_actor_loss = "loss_actor" in self.losses
        return found | ({"actor_loss": self.losses["loss_actor"]} if has_actor_loss else {})

    def notes(self) -> list[str]:
        name = type(self.loss._value_estimator).__name__
        return [f"Replay holds single steps, so {name} looks one step ahead."] * self._looks_further

    @contextmanager
    def acting(self) -> Iterator[None]:
        if self.policy.training:
            self.policy.eval()
        with torch.no_grad():
            yield

    def _as_tensordict(self, batches: Transitions) -> TensorDict:
        assert batches.discount is not None
        assert batches.next_observation is not None
        ended = batches.discount == 0  # a time-out still bootstraps
        done = ended | self._looks_further  # or an estimator would take the next row for the future
        outcome = {"reward": batches.reward, "terminated": ended, "done": done}
        entries: dict[str, Any] = {"action": batches.action, **self._seen(batches.observation)}
        entries["next"] = outcome | self._seen(batches.next_observation)
        if batches.weight is not None:
            entries["priority_weight"] = batches.weight.squeeze(-1)
        return TensorDict(entries, batches.reward.shape[:2])

    def _seen(self, inputs: Tensor) -> dict[str, Tensor]:
        seen, hidden = inputs.tensor_split([self._observations], -1)
        return {"observation": seen} | ({"privileged": hidden} if hidden.numel() else {})

    def get_extra_state(self) -> dict[str, Any]:
        optimizers = [optimizer.state_dict() for optimizer, _ in self._optimizers]
        return {"updates": self.updates, "losses": self.losses, "optimizers": optimizers}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.updates, self.losses = state["updates"], state["losses"]
        for (optimizer, _), saved in zip(self._optimizers, state["optimizers"], strict=True):
            optimizer.load_state_dict(deepcopy(saved))


def _optimizer(parameters: list[Any], settings: NetworkSettings) -> torch.optim.Optimizer:
    options: dict[str, Any] = {"lr": settings.lr, "weight_decay": settings.weight_decay}
    if settings.optimizer == "adam":
        return torch.optim.Adam(parameters, fused=True, **options)
    return torch.optim.RMSprop(parameters, **options)
