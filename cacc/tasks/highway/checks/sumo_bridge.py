"""Our own cars, for a simulator that moves them among its own."""

import numpy as np
import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.env.task import PoliciesFor
from cacc.evaluation.simulator import Sight
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.sim.longitudinal import roll
from cacc.tasks.highway.checks.convoy import NEVER, PAIRING_S, over
from cacc.tasks.highway.checks.corners import Corner
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.scenario import FAR_M, Scenario

FOLLOWERS = 8
CARS = [f"ours{number}" for number in range(FOLLOWERS)]
SET_SPEED_MPS = 32.5


def _told(speeds: list[float], sights: list[Sight]) -> State:
    """What the other simulator says. Its own cars have no radio."""
    gaps = [one.gap_m if one.car else FAR_M for one in sights]
    truth = torch.tensor([[speeds, gaps, [one.speed for one in sights]]], dtype=torch.float32)
    behind_ours = torch.tensor([[one.car in CARS for one in sights]])
    return {"truth": truth, "behind_ours": behind_ours, "paired": behind_ours}


def _placed(state: State) -> State:
    return dict(zip(("speed", "gap", "lead_speed"), state["truth"].unbind(1), strict=True))


class _InTraffic(Highway):
    """The other simulator says where the cars are. Radar, radio and driveline stay cacc's."""

    fusible = True
    first: State = _told([0.0] * FOLLOWERS, [Sight("", FAR_M, 0.0)] * FOLLOWERS)

    def _engaged(self, state: State) -> State:
        new = super()._engaged(state) | self.first | _placed(self.first)
        if "delay_buffer" in state:
            seen = torch.stack([new["gap"], new["lead_speed"]], -1)
            new["delay_buffer"] = seen.unsqueeze(-1).expand_as(state["delay_buffer"])
        return new

    def _drive(self, old: State, command: Tensor, leader: Tensor, next_leader: Tensor) -> State:
        return super()._drive(old, command, leader, next_leader) | _placed(old)

    def _connected(self, state: State) -> Tensor:
        return state.get("behind_ours", self.first["behind_ours"])

    def _partners(self, state: State) -> Tensor:
        return state["paired"]


class SumoBridge:
    """In each period, it takes what the cars see and gives the speeds to move them at."""

    def __init__(self, task: Highway, team_for: PoliciesFor) -> None:
        s = task.settings
        set_speed = min(SET_SPEED_MPS, s.vehicle.max_speed)
        scripts = [Scenario(np.zeros(s.horizon + 1), set_speed=set_speed, grade=0.0)]
        kind = over(_InTraffic, type(task))
        self._task = kind(task.settings_for(scripts, FOLLOWERS), 1, scripts=scripts)
        self._chance = self._task.generator.get_state()
        self._team, self._state = team_for(self._task), self._task.reset()
        self._strange_at = torch.full((1, FOLLOWERS), -NEVER)  # the last step behind no partner

    def corner(self, number: int) -> Corner:
        """The response that chance gave one of the cars."""
        s, lag_s = self._task.settings, float(self._state["lag_s"][0, number])
        return Corner(lag_s, self._task.pending * s.period_s, grade=0.0)

    @torch.inference_mode()
    def next_speeds(self, step: int, speeds: list[float], sights: list[Sight]) -> list[float]:
        task, state, told = self._task, self._state, _told(speeds, sights)
        # A new radar target ends a link, so they pair only once radar has settled on it.
        self._strange_at = self._strange_at.where(told["behind_ours"], step)
        told["paired"] = step - self._strange_at >= task.settings.periods(PAIRING_S)
        if step:
            forgotten = torch.tensor([*[0] * (2 + task.settings.linked), MAX_MESSAGE_AGE_S])
            state["message"] = state["message"].where(told["behind_ours"].unsqueeze(-1), forgotten)
            state = task.step(state.update(told))["next"].exclude("reward")
        else:
            task.generator.set_state(self._chance)  # for the same cars
            task.first = told
            state = task.reset()
        self._state = task.decide(state, self._team)
        # SUMO halves what setAcceleration is given, so it is given speeds.
        return roll(state["speed"], state["accel"], task.settings.period_s)[0][0].tolist()
