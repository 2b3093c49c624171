"""How the controller sits in the task: its signals, its halves in training, and its outputs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.policy import Policy
from cacc.safety.proof import fingerprint
from cacc.sim.columns import Layout, pack
from cacc.tasks.highway import following, signals, steady
from cacc.tasks.highway.baselines.teams import controller_baselines
from cacc.tasks.highway.controller import residual
from cacc.tasks.highway.controller.constants import MOST_CORRECTION
from cacc.tasks.highway.controller.state import LinkedOutputs
from cacc.tasks.highway.controller.step import LongitudinalController
from cacc.tasks.highway.fused import driver_of
from cacc.tasks.highway.pending import with_pending_commands
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal


class Adapter:
    """While learning, all of the file but its network is part of the plant.

    An observation is then what that network sees, and an action is its correction.
    """

    default_baselines: tuple[str, ...] = ("tuned:nominal", "tuned:ploeg", "tuned:mpc")
    recorded_state: tuple[str, ...] = ("time_gap", "flags")
    has_the_guard = True  # of `cacc.safety`, with its two guarantees

    def __init__(self, settings: HighwaySettings) -> None:
        self.settings, self.command = settings, signals.command(settings)
        self.extra_outputs = signals.extra_outputs(settings)
        self.features: tuple[nn.Module, Sequence[Signal]] = residual.Features(), residual.SIGNALS
        self.learned_action = Signal("correction", "m/s^2", -MOST_CORRECTION, MOST_CORRECTION)

    def signals(self, learning: bool) -> tuple[Sequence[Signal], Sequence[Signal]]:
        if not learning:
            return signals.observation(self.settings), [self.command]
        # A centred correction is the difference of two.
        either = replace(self.learned_action, low=-2 * MOST_CORRECTION, high=2 * MOST_CORRECTION)
        return [replace(self.command, name="advice"), *residual.SIGNALS], [either]

    def own_readings(self, state: State, time_gap_s: Tensor) -> Tensor:
        last_command = state["commands"][..., -1]
        return torch.stack([time_gap_s.expand_as(last_command), last_command], -1)

    def own_state(self, state: State, time_gap_s: Tensor) -> State:
        return {"time_gap": time_gap_s.expand_as(state["gap"])}

    def unanswered(self, shape: tuple[int, ...]) -> State:
        """Room for a file's extra outputs, and for guard_active, takeover and linked among them."""
        told = torch.full((*shape, len(self.extra_outputs)), torch.nan)
        return {"told": told, "flags": torch.zeros(*shape, 2 + self.settings.linked)}

    def answered(self, state: State, action: Tensor) -> tuple[Tensor, State]:
        """What is broadcast of a file's outputs, and the new state."""
        told, link = state["told"].nan_to_num(), state["told"][..., 3:].nan_to_num()
        intent = torch.where(state["told"][..., 2:3].isnan(), action, told[..., 2:3])
        flags = torch.cat([told[..., :2], link[..., 1:]], -1)
        new = {"told": torch.full_like(told, torch.nan), "flags": flags}
        return torch.cat([intent, link[..., :1]], -1), new

    def for_learning(self, state: State) -> State:
        readings, (step, _) = state["observation"], self._halves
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
        """While learning: the command for an action, what is broadcast, and any new state."""
        step, situation = self._halves
        wanted = residual.corrected(state["observation"], action)
        outputs = step.act(situation.unpack(state["situation"]), wanted, guarded=guarded)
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
        now = self._halves[1].unpack(state["situation"])
        errors = [
            (truth[following.LEAD_ACCEL] - now.readings.lead_accel[..., 0]) / 2.5,
            (truth[following.LEAD_COMMAND] - now.readings.lead_command[..., 0]) / 2.5,
            (state["committed"] - state["accel"]) / 1.5,
            (state["gain"] - self.settings.vehicle.usual_gain) * 2,
            now.state.estimates.disturbance[..., 0] / 2,
            (now.state.hold.until_m[..., 0] > 0) / 2,
        ]
        radii = torch.tensor([signal.high for signal in residual.SIGNALS])
        return torch.cat([state["observation"][..., 1:] / radii, torch.stack(errors, -1)], -1)

    def deployed(self, policy: nn.Module) -> nn.Module:
        return LongitudinalController(self.settings, residual.ResidualPolicy(policy, self.settings))

    def driver(self, policy: nn.Module) -> Policy | None:
        """What `deployed` gives, where there is a quicker way to run it."""
        return driver_of(self.settings, residual.ResidualPolicy(policy, self.settings))

    def tunable(self) -> dict[str, Tunable]:
        return controller_baselines(self.settings)

    def observer(self, signals: Sequence[Signal]) -> Policy | None:
        return with_pending_commands(signals)

    def promises(self) -> dict[str, Any]:
        return {
            "guard": fingerprint(self.settings.assumptions),
            "state": self._halves[0].guard_fields,
        }

    def follows(self, gap: Tensor, speed: Tensor) -> Tensor:
        """Whether the guard lets it hold the leader's speed."""
        return steady.follows(self.settings, gap, speed)

    @cached_property
    def _halves(self) -> tuple[LongitudinalController, Layout]:
        step = LongitudinalController(self.settings)
        blanks = torch.zeros(1, len(step.observed)), torch.zeros(1, step.state_size)
        return step, Layout(step.observe(*blanks))
