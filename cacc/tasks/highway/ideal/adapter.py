"""How the controller without memory sits in the task."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.policy import Policy
from cacc.tasks.highway import following, signals
from cacc.tasks.highway.adapter import Adapter
from cacc.tasks.highway.baselines.teams import guarded_baselines
from cacc.tasks.highway.ideal import features
from cacc.tasks.highway.ideal.guard import Guarded, guard_for
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal


class IdealAdapter(Adapter):
    """The pending commands are observed. While learning, the guard is part of the plant."""

    default_baselines, recorded_state, has_the_guard = ("tuned:ploeg",), (), False

    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__(s := settings)
        self.extra_outputs = (signals.flag("guard_active"),)
        self.guard = guard_for(s)
        self.pending = s.periods_over(s.vehicle.longest_delay_s)
        self.features = features.Features(s), features.SIGNALS
        self.learned_action = replace(self.command, low=-s.vehicle.comfort_brake)

    def signals(self, learning: bool) -> tuple[Sequence[Signal], Sequence[Signal]]:
        pending = [replace(self.command, name=f"pending_{n + 1}") for n in range(self.pending)]
        return [*signals.observation(self.settings)[: following.PENDING], *pending], [self.command]

    def own_readings(self, state: State, time_gap_s: Tensor) -> Tensor:
        commands = state.get("commands", state["queue"])
        return commands[..., commands.shape[-1] - self.pending :]

    def own_state(self, state: State, time_gap_s: Tensor) -> State:
        return {}

    def unanswered(self, shape: tuple[int, ...]) -> State:
        return {}

    def answered(self, state: State, action: Tensor) -> tuple[Tensor, State]:
        return action, {}

    def for_learning(self, state: State) -> State:
        return state

    def commands(self, state: State, action: Tensor, guarded: bool) -> tuple[Tensor, Tensor, State]:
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

    def driver(self, policy: nn.Module) -> Policy | None:
        return None

    def tunable(self) -> dict[str, Tunable]:
        return guarded_baselines(self.settings, self.guard)

    def observer(self, signals: Sequence[Signal]) -> Policy | None:
        return None

    def promises(self) -> dict[str, Any]:
        return {}

    def follows(self, gap: Tensor, speed: Tensor) -> Tensor:
        s = self.settings
        holding = min(s.road.max_pull / s.vehicle.min_gain, s.vehicle.max_accel)
        # Through a fault of the sensor, it would have to go on from the last valid reading.
        gap = torch.where(gap < s.radar.range_m, gap - speed * s.radar.fault_s, gap)
        readings = nn.functional.pad(torch.stack([gap, speed, speed], -1), (0, 5))
        pending = torch.full((len(gap), self.pending), holding)
        return self.guard(torch.cat([readings, pending], -1))[:, 0] >= holding
