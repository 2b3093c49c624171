"""How the controller with memory sits in the task: its signals, and its halves in training."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.policy import Policy
from cacc.tasks.highway import following
from cacc.tasks.highway.baselines.teams import controller_baselines
from cacc.tasks.highway.controller import residual
from cacc.tasks.highway.controller.columns import Layout, pack
from cacc.tasks.highway.controller.constants import HARDEST, LONGEST_CLAIM_M, MOST_CORRECTION
from cacc.tasks.highway.controller.state import LinkedOutputs
from cacc.tasks.highway.controller.step import LongitudinalController
from cacc.tasks.highway.ideal.adapter import IdealAdapter, with_pending_commands
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal

_CLAIMS = (
    Signal("lead_stop_distance", "m", 0.0, LONGEST_CLAIM_M),
    Signal("lead_brake", "m/s^2", 0.0, HARDEST),
)
_LINK_OUTPUTS = Signal("stop_distance", "m", 0.0, LONGEST_CLAIM_M), Signal("linked", "", 0.0, 1.0)


class Adapter(IdealAdapter):
    """While learning, all of the file but its network is part of the plant.

    An observation is then what that network sees, and an action is its correction.
    """

    default_baselines = ("tuned:nominal", "tuned:ploeg", "tuned:mpc")

    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__(settings)
        self.extra_outputs = (
            *IdealAdapter.extra_outputs,
            Signal("takeover", "", 0.0, 1.0),
            replace(self.command, name="intent"),
            *(_LINK_OUTPUTS if settings.linked else ()),
        )
        self.features = residual.Features(), residual.SIGNALS
        self.learned_action = Signal("correction", "m/s^2", -MOST_CORRECTION, MOST_CORRECTION)
        self._controller = step = LongitudinalController(settings)
        blanks = torch.zeros(1, len(self.signals(False)[0])), torch.zeros(1, step.state_size)
        self._situation = Layout(step.observe(*blanks))

    def signals(self, learning: bool) -> tuple[Sequence[Signal], Sequence[Signal]]:
        if learning:
            # A centred correction is the difference of two.
            either = replace(
                self.learned_action, low=-2 * MOST_CORRECTION, high=2 * MOST_CORRECTION
            )
            return [replace(self.command, name="advice"), *residual.SIGNALS], [either]
        time_gap = Signal("time_gap", "s", *self.settings.selectable_time_gaps_s)
        last_command = replace(self.command, name="last_command")
        claims = _CLAIMS if self.settings.linked else ()
        return [*self._readings(), time_gap, last_command, *claims], [self.command]

    def own_readings(self, state: State, time_gap_s: Tensor) -> Tensor:
        last_command = state["commands"][..., -1]
        return torch.stack([time_gap_s.expand_as(last_command), last_command], -1)

    def for_learning(self, state: State) -> State:
        readings, step = state["observation"], self._controller
        before = state.pop("controller", None)
        if before is None:
            before = torch.zeros(*readings.shape[:-1], step.state_size)
        now = step.observe(readings, before)
        return state | {
            "observation": residual.policy_inputs(self.settings, now.prediction),
            "readings": readings,
            "situation": pack(now),
            "time_gap": now.readings.time_gap[..., 0].detach(),
            "offset": now.state.estimates.offset[..., 0],
        }

    def commands(self, state: State, action: Tensor, guarded: bool) -> tuple[Tensor, Tensor, State]:
        now = self._situation.unpack(state["situation"])
        wanted = residual.corrected(state["observation"], action)
        outputs = self._controller.act(now, wanted, guarded=guarded)
        new = {"controller": outputs.next_state}
        if isinstance(outputs, LinkedOutputs):
            new["stop_distance"] = outputs.stop_distance[..., 0]
        return outputs.action[..., 0], outputs.intent[..., 0], new

    def in_training(self, policy: Any) -> Policy:
        if isinstance(policy, nn.Module):  # one with a memory comes wrapped
            return lambda inputs, _: residual.centred(policy, inputs)
        return policy

    def true_features(self, state: State, truth: dict[int, Tensor]) -> Tensor:
        """The correction acts through the estimates, so the critics need those and their errors."""
        if "situation" not in state:  # only the shape is wanted
            return torch.zeros(*state["gap"].shape, len(residual.SIGNALS) + 6)
        now = self._situation.unpack(state["situation"])
        errors = [
            (truth[following.LEAD_ACCEL] - now.readings.lead_accel[..., 0]) / 2.5,
            (truth[following.LEAD_COMMAND] - now.readings.lead_command[..., 0]) / 2.5,
            (state["committed"] - state["accel"]) / 1.5,
            (state["gain"] - self.settings.vehicle.usual_gain) * 2,
            now.state.estimates.disturbance[..., 0] / 2,
            (now.state.holding_until[..., 0] > 0) / 2,
        ]
        radii = torch.tensor([signal.high for signal in residual.SIGNALS])
        return torch.cat([state["observation"][..., 1:] / radii, torch.stack(errors, -1)], -1)

    def deployed(self, policy: nn.Module) -> nn.Module:
        return LongitudinalController(self.settings, residual.ResidualPolicy(policy, self.settings))

    def tunable(self) -> dict[str, Tunable]:
        return controller_baselines(self.settings)

    def observer(self, signals: Sequence[Signal]) -> Policy | None:
        return with_pending_commands(signals)
