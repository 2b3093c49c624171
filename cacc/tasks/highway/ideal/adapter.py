"""How the controller without memory sits in the task, and how its files drive any vehicle."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.policy import Policy
from cacc.tasks.highway import following
from cacc.tasks.highway.baselines.teams import guarded_baselines
from cacc.tasks.highway.controller.constants import MAX_MESSAGE_AGE_S
from cacc.tasks.highway.controller.state import Readings
from cacc.tasks.highway.ideal import features
from cacc.tasks.highway.ideal.guard import Guarded, guard_for
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal


class IdealAdapter:
    """The pending commands are observed. While learning, the guard is part of the plant."""

    default_baselines: tuple[str, ...] = ("tuned:ploeg",)
    extra_outputs: tuple[Signal, ...] = (Signal("guard_active", "", 0.0, 1.0),)

    def __init__(self, settings: HighwaySettings) -> None:
        self.settings = s = settings
        self.guard = guard_for(s)
        self.pending = s.periods_over(s.vehicle.longest_delay_s)
        self.command = Signal("command", "m/s^2", -s.vehicle.max_brake, s.vehicle.max_accel)
        self.features: tuple[nn.Module, Sequence[Signal]] = features.Features(s), features.SIGNALS
        self.learned_action = replace(self.command, low=-s.vehicle.comfort_brake)

    def signals(self, learning: bool) -> tuple[Sequence[Signal], Sequence[Signal]]:
        pending = [replace(self.command, name=f"pending_{n + 1}") for n in range(self.pending)]
        return [*self._readings(), *pending], [self.command]

    def own_readings(self, state: State, time_gap_s: Tensor) -> Tensor:
        commands = state.get("commands", state["queue"])
        return commands[..., commands.shape[-1] - self.pending :]

    def for_learning(self, state: State) -> State:
        return state

    def commands(self, state: State, action: Tensor, guarded: bool) -> tuple[Tensor, Tensor, State]:
        """While learning: the command for an action, what is broadcast, and any new state."""
        command = action
        if guarded:
            observation = state["observation"]
            command = action.minimum(self.guard(observation.flatten(0, 1)).view(action.shape))
        return command[..., 0], command[..., 0], {}

    def in_training(self, policy: Any) -> Policy:
        return policy

    def true_features(self, state: State, truth: dict[int, Tensor]) -> Tensor:
        observation = state["observation"].clone()
        for column, values in truth.items():
            observation[..., column] = values
        radii = torch.tensor([signal.high for signal in features.SIGNALS])
        return self.features[0](observation) / radii

    def deployed(self, policy: nn.Module) -> nn.Module:
        return Guarded(policy, self.guard)

    def tunable(self) -> dict[str, Tunable]:
        return guarded_baselines(self.settings, self.guard)

    def observer(self, signals: Sequence[Signal]) -> Policy | None:
        return None

    def _readings(self) -> list[Signal]:
        s = self.settings
        speeds = "m/s", 0.0, s.vehicle.max_speed
        return [
            Signal("gap", "m", 0.0, s.radar.range_m),
            Signal("speed", *speeds),
            Signal("lead_speed", *speeds),
            *(replace(self.command, name=name) for name in ("accel", "lead_accel", "lead_command")),
            Signal("message_age", "s", 0.0, MAX_MESSAGE_AGE_S),
            Signal("set_speed", *speeds),
        ]


def with_pending_commands(signals: Sequence[Signal]) -> Policy | None:
    """Gives a format-1 file the pending commands that `Vehicle` would keep. None for any other."""
    names = [signal.name for signal in signals]
    pending = [f"pending_{n + 1}" for n in range(len(names) - following.PENDING)]
    if names != [*Readings._fields[: following.PENDING], *pending]:
        return None
    return partial(_with_pending, [torch.zeros(1, len(pending))], signals[0].high)


def _with_pending(kept: list[Tensor], range_m: float, observation: Tensor, step: Tensor) -> Tensor:
    last, count = observation[:, Readings._fields.index("last_command"), None], kept[0].shape[1]
    before = kept[0] if step.any() else last.expand(-1, count)
    kept[0] = torch.cat([before, last], -1)[:, 1:]
    gap = observation[:, :1].clamp(max=range_m)  # such a file knows no infinite gap
    return torch.cat([gap, observation[:, 1 : following.PENDING], kept[0]], -1)
