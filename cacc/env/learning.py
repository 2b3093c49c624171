"""What a task gives the networks, and what it puts around a trained one."""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

from tensordict import TensorDict
from torch import Tensor, nn

from cacc.env.dynamics import Dynamics, State
from cacc.env.episodes import Episodes
from cacc.env.policy import Policy, RecurrentPolicy
from cacc_serve.contract import Signal


class Learning(Dynamics):
    extra_outputs: tuple[Signal, ...] = ()  # that `deployed` gives after the action
    tolerance: ClassVar[float] = 1e-5  # by which a runtime's rounding may change an action

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        """What the networks see of an observation, with its usual ranges."""
        return nn.Identity(), self.observation_signals

    def privileged_observation(self, state: TensorDict) -> Tensor | None:
        """The true state [env, follower, ·], scaled to about ±1, for the critics alone.

        A critic that sees only noisy readings regresses to the mean at every backup, and so takes
        errors to fade by themselves. The policy that it teaches is sluggish.
        """
        return None

    hidden_features = privileged_observation  # its released name

    def learned_actions(self) -> Sequence[Signal]:
        """The part of the actions' ranges that a network may use."""
        return self.action_signals

    def in_training(self, policy: Any) -> Policy:
        """A policy as gradients are taken through it, with what the plant lacks of `deployed`."""
        return policy

    def episode_cost(self, states: Sequence[State]) -> Tensor | float:
        """Any cost [env] of whole episodes, added to a step's mean for training by gradients.

        Of a fusible task, it is given only the `recorded_state`.
        """
        return 0.0

    def driver(self, policy: nn.Module) -> Policy:
        """A trained policy as it drives once deployed."""
        module = self.deployed(policy)
        if size := getattr(module, "state_size", 0):
            return RecurrentPolicy(module, size)
        return (lambda *inputs: module(*inputs)[0]) if self.extra_outputs else module

    def limited(self, policy: nn.Module) -> nn.Module:
        """A policy under any limits that tests put on it, and training does not."""
        return policy

    def deployed(self, policy: nn.Module) -> nn.Module:
        """A trained policy with whatever else belongs in its controller file.

        A module with a `state_size` takes a state in place of the step, and gives the next last.
        """
        return self.limited(policy)

    def promises(self) -> dict[str, Any]:
        """What the controller file should say of itself, beyond the task's settings."""
        return {}

    def observer(self, signals: Sequence[Signal]) -> Policy | None:
        """Gives a controller those signals, where some must be derived from the observation."""
        return None


@runtime_checkable
class Sweepable(Protocol):
    """What backward induction asks of a task with one follower."""

    swept: ClassVar[slice]  # the observations that are the follower's own state

    def place(self, own: Tensor, step: Tensor) -> State:
        """A state for every env, from its `swept` observations and the disturbances at its step."""


@runtime_checkable
class Separable(Protocol):
    """What it also asks of a task with several: that each can be trained on its own."""

    def alone(self, ahead: Episodes | None) -> Self:
        """The task for one follower, behind the one follower of `ahead`, or else the leader."""
