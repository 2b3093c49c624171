"""A platoon of unlike linked vehicles, and what can happen inside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.evaluation.simulator import CAR_LENGTH_M
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import HighwaySettings

VEHICLES = 4
FIRST, SECOND, THIRD, LAST = range(VEHICLES)
NEVER = 10**9  # a step
SWING_RAD_S = 0.35  # of the first vehicle's set speed
PAIRING_S = 3.0  # that an integrator takes to pair with a new car ahead
OVERCLAIM = 2.0  # times the true stop distance
STRANGER_BRAKES_S = (3.0, 6.0)  # after it has cut in


@dataclass(frozen=True, eq=False)
class Trial(Scenario):
    """The first vehicle has a free road. Each event is given by the step at which it begins."""

    slow: tuple[bool, ...] = (False,) * VEHICLES  # and weak; the others are quick and strong
    swing_mps: float = 0.0  # the first's set speed dips by twice this
    most_late: int = 0  # steps; each step hands over any of the messages since then
    stop: int = NEVER  # the first is overridden to full braking
    overclaim: int = NEVER  # the first claims more road than it has
    join: int = NEVER  # the last, which drove alone, pairs
    leave: int = NEVER  # the second changes lane, and the third then pairs with the first
    cut_in: int = NEVER  # a car comes in ahead of the third, which still hears its partner


class Convoy(Highway):
    """It plays each trial once, in order."""

    fusible = True

    def __init__(self, settings: HighwaySettings, envs: int, *, scripts: Sequence[Any]) -> None:
        names = "slow", "swing_mps", "most_late", "stop", "overclaim", "join", "leave", "cut_in"
        self._trials = {key: torch.tensor([getattr(one, key) for one in scripts]) for key in names}
        self._stranger_brake = settings.assumptions.mild_brake
        super().__init__(settings, envs, scripts=scripts)

    def _engaged(self, state: State) -> State:
        s, vehicle, slow = self.settings, self.settings.vehicle, self._trials["slow"]
        gap, buffer = state["gap"].clone(), state["delay_buffer"].clone()
        joins = self._trials["join"] < NEVER
        gap[joins, LAST] = self.stage.wanted_gap_m[joins]
        buffer[..., 0, :] = gap.unsqueeze(-1)
        delays = s.periods_over(vehicle.longest_delay_s), s.periods(vehicle.delay_s)
        kept = int(self._trials["most_late"].max()) + 1
        return super()._engaged(state) | {
            "gap": gap,
            "delay_buffer": buffer,
            "lag_s": torch.where(slow, vehicle.lags_s[1], float(vehicle.lags_s[0])),
            "delay_steps": torch.where(slow, *delays),
            "max_brake": torch.where(slow, vehicle.max_brake, float(s.hardest_brake)),
            "heard": state["message"].unsqueeze(-2).repeat(1, 1, kept, 1),  # the newest first
            "clock": torch.zeros(self.envs, dtype=torch.int64),
        }

    def _commands(self, old: State, action: Tensor) -> tuple[Tensor, Tensor, State]:
        command, said, new = super()._commands(old, action)
        command, said = command.clone(), said.clone()
        stopping, lying = (self._since(event, old) >= 0 for event in ("stop", "overclaim"))
        command[:, FIRST].masked_fill_(stopping, -self.settings.vehicle.max_brake)
        said[:, FIRST, -1] *= torch.where(lying, OVERCLAIM, 1.0)
        return command, said, new

    def _drive(self, old: State, command: Tensor, leader: Tensor, next_leader: Tensor) -> State:
        new, period_s = super()._drive(old, command, leader, next_leader), self.settings.period_s
        gap, speed = new["gap"], new["speed"]
        left, cut_in = self._since("leave", old), self._since("cut_in", old)
        begins_s, ends_s = STRANGER_BRAKES_S
        braked_s = (cut_in * period_s).clamp(begins_s, ends_s) - begins_s
        # How much faster than the second vehicle the car now ahead of the third is.
        faster = (speed[:, FIRST] - speed[:, SECOND]) * (left >= 0)
        faster = (faster - self._stranger_brake * braked_s).maximum(-speed[:, SECOND])
        new["lead_speed"][:, THIRD] += faster
        gap[:, THIRD] += faster * period_s + (left == 0) * (gap[:, SECOND] + CAR_LENGTH_M)
        gap[:, THIRD] -= (cut_in == 0) * (gap[:, THIRD] + CAR_LENGTH_M) / 2
        return new | {"clock": old["clock"] + 1}

    def _broadcast(self, old: State, said: Tensor, leader: Tensor, step: Tensor) -> State:
        s = self.settings
        new = super()._broadcast(old | {"message": old["heard"][..., 0, :]}, said, leader, step)
        heard = torch.cat([new["message"].unsqueeze(-2), old["heard"][..., :-1, :]], -2)
        late = (self.chance(VEHICLES) * (self._trials["most_late"][:, None] + 1)).long()
        message = heard.take_along_dim(late[..., None, None], -2).squeeze(-2)
        message[..., -1] = (message[..., -1] + late * s.period_s).clamp(max=MAX_MESSAGE_AGE_S)
        paired_anew = self._since("leave", old) >= s.periods(PAIRING_S) - 1
        message[:, THIRD] = message[:, SECOND].where(paired_anew[:, None], message[:, THIRD])
        return new | {"message": message, "heard": heard}

    def _observed(self, state: State, step: Tensor) -> State:
        s, new = self.settings, super()._observed(state, step)
        set_speed, lead_brake = (
            new["observation"][..., self.column(name)] for name in ("set_speed", "lead_brake")
        )
        dip = self._trials["swing_mps"] * (1 - (SWING_RAD_S * s.period_s * step).cos())
        set_speed[:, FIRST] = self.stage.speed - dip
        left, pairing = self._since("leave", state), s.periods(PAIRING_S)
        lead_brake[:, LAST] *= (self._trials["join"] == NEVER) | (self._since("join", state) >= 0)
        lead_brake[:, THIRD] *= (left < pairing // 2) | (left >= pairing)
        return new

    def _since(self, event: str, state: State) -> Tensor:
        """In steps, and negative before it."""
        return state["clock"] - self._trials[event]


def steady(s: HighwaySettings, speed: float, seconds: float) -> np.ndarray:
    return np.full(s.periods(seconds) + 1, speed)


def over(events: type[Highway], own: type[Highway]) -> Any:
    """The class with those events, in which all else is as in a user's `own` subclass."""
    return events if issubclass(events, own) else type(events.__name__, (events, own), {})
