"""The racing of Xiong and Liu, on a simulator of our own with TORCS's sensors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from tensordict import TensorDict
from torch import Tensor

from cacc.config.schema import DataSettings
from cacc.data.centre_lines import load_circuits
from cacc.data.circuit import Circuit
from cacc.data.split import Split
from cacc.env.dynamics import State
from cacc.env.episodes import Closeup, Curves, Episodes, Plan
from cacc.env.policy import Explaining, Policies
from cacc.env.task import Task
from cacc.tasks.track import racing, report, traffic
from cacc.tasks.track.circuits import Circuits, rotated
from cacc.tasks.track.racing import POSITION, SPEED, Motion
from cacc.tasks.track.settings import TrackSettings
from cacc.tasks.track.task import Racing

VALIDATION_STINTS = 64
PREVIEW_M = (0, 6, 12, 20, 30, 42, 56, 72, 90, 115, 145, 180)  # where the critics see the bends


class Track(Racing):
    """A test episode is one lap in traffic. Training and validation are stints alone."""

    recorded_state = ("circuit", "x", "y", "parts", "passed", "collided", "departed", "lapped")

    def __init__(
        self,
        settings: TrackSettings,
        envs: int,
        circuits: Sequence[Circuit],
        *,
        learning: bool = False,
    ) -> None:
        self.circuits = circuits
        self.roads = Circuits(circuits, settings.traffic.cornering)
        super().__init__(self._stints(settings) if learning else settings, envs, learning=learning)

    @classmethod
    def read_data(cls, settings: Any, data: DataSettings, *, test_only: bool = False) -> Split:
        return load_circuits(data, test_only=test_only, demanding=settings.demanding_circuits)

    @classmethod
    def on(cls, settings: Any, data: DataSettings, part: Sequence[Any], envs: int | None) -> Self:
        return cls(settings, envs or settings.episodes, part, learning=envs is not None)

    def for_validation(self) -> Self:
        return type(self)(self._stints(self.settings), VALIDATION_STINTS, self.circuits)

    def repeated(self, episodes: int, times: int) -> Self:
        task = type(self)(self.settings, episodes * times, self.circuits)
        task.copies = times
        return task

    def prepare(self) -> None:
        super().prepare()
        s = self.settings
        car, grip = s.vehicle, s.training_grip if self.learning else 1.0
        self._car = replace(
            car, front_friction=grip * car.front_friction, rear_friction=grip * car.rear_friction
        )
        self._rays = -torch.tensor(s.range_finders_deg).deg2rad()

    def start(self) -> State:
        s, zero = self.settings, torch.zeros(self.envs, 1)
        circuit = torch.arange(self.envs).unsqueeze(-1) % (self.envs // self.copies)
        if self.learning:
            circuit = (self.chance(1) * len(self.circuits)).long()
        circuit = circuit % len(self.circuits)
        lap_m = self.roads.lengths_m[circuit]
        along_m = lap_m * self.chance(1)
        road = self.roads.at(circuit, along_m)
        offset_m, heading = zero, road.sin.atan2(road.cos)
        speed = road.bend_speed.clamp(max=s.start_speed)
        if self.learning:
            offset_m = road.offset_m(self.between(-0.6, 0.6, 1))
            heading = heading + self.between(-0.1, 0.1, 1)
            speed = road.bend_speed.clamp(max=s.reward_speed * 1.2) * self.between(0.2, 1.4, 1)
        state = {
            **Motion(*road.point(offset_m), heading, speed, zero, zero)._asdict(),
            "circuit": circuit,
            "along_m": along_m,
            "finish_m": along_m + lap_m,
            "earned": zero,
            "parts": torch.zeros(self.envs, 1, len(self.extra_outputs)),
            "lapped": zero.bool(),
        }
        if s.steering_cost:
            state["steering"] = zero
        if s.traffic.cars:
            state |= traffic.start_traffic(self, s.traffic, along_m, lap_m)
        return self._sensed(state)

    def decide(self, state: TensorDict, team: Policies) -> TensorDict:
        if self.learning or not isinstance(policy := team[0], Explaining):
            return super().decide(state, team)
        action, parts = policy.explain(state["observation"][:, 0], state["step"])
        return state.set("action", action.unsqueeze(1)).set("parts", parts.unsqueeze(1))

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s, old = self.settings, dict(state.select(*self.observation_spec.keys()).items())
        circuit, before = old["circuit"], Motion(*(old[key] for key in Motion._fields))
        now = racing.drive(self._car, before, action[..., 0], action[..., 1], s.period_s)
        near_m = old["along_m"] + now.speed * s.period_s
        new = old | now._asdict() | {"along_m": self.roads.locate(circuit, near_m, now.x, now.y)}
        if s.traffic.cars:
            theirs, lap_m = self.roads.at(circuit, old["others_m"]), self.roads.lengths_m[circuit]
            new |= traffic.move_traffic(old, theirs, lap_m, s.vehicle, s.period_s)
        new = self._sensed(new)

        reward, failed = self.earned(new["observation"]), new["departed"] | new["collided"]
        if self.learning:
            if s.steering_cost:
                new["steering"] = action[..., 0]
                reward = reward - s.steering_cost * (new["steering"] - old["steering"]).square()
            position = new["observation"][..., POSITION]
            return new, reward - s.edge_cost * position.square(), failed[:, 0]
        # Every lap earns much the same, so its pace is carried on to the horizon.
        new["earned"] = earned = old["earned"] + reward
        new["lapped"] = (new["along_m"] >= new["finish_m"]) & ~failed
        rest = (s.horizon / (old["step"] + 1) - 1).unsqueeze(-1)
        reward = reward + earned * (rest * new["lapped"] - failed.float())
        return new, reward, (failed | new["lapped"])[:, 0]

    def privileged_observation(self, state: TensorDict) -> Tensor | None:
        if not self.settings.features:
            return None
        road = self.roads.at(state["circuit"], state["along_m"] + torch.tensor(PREVIEW_M))
        angle, position, speed, slide = state["observation"][:, 0, : SPEED + 2].split(1, -1)
        parts = [
            (angle - slide / speed.clamp(min=5)) / 0.3,  # where it is heading for
            position,
            speed / 30 - 1,
            slide / 5,
            state["yaw_rate"],
            road.left_m[:, :1] / 3 - 2,
            speed / (road.bend_speed[:, :1] + 1e-3) - 1,
            (road.curvature * speed * 1.5).tanh(),  # the yaw rates that the bends will ask for
        ]
        if self.settings.steering_cost:
            parts.append(state["steering"])
        return torch.cat(parts, -1).unsqueeze(1)

    def probes(self) -> dict[str, Task]:
        if not self.settings.traffic.cars:
            return {}
        alone = replace(self.settings, traffic=replace(self.settings.traffic, cars=0))
        return {"A lap alone": type(self)(alone, len(self.circuits), self.circuits)}

    def measures(self, episodes: Episodes) -> dict[str, float]:
        return report.lap_measures(episodes, self.settings.period_s)

    def plotted(self, episodes: Episodes) -> Curves:
        return report.lap_curves(episodes)

    def closeups(self, episodes: Episodes) -> list[Closeup]:
        return report.first_pass(episodes, self.settings.period_s)

    def plan(self, episodes: Episodes, index: int) -> Plan:
        running, true = episodes.running[index], episodes.state
        driven = torch.cat([true["x"][index, running], true["y"][index, running]], -1)
        edges = self.roads.edges(int(true["circuit"][index, 0]))
        return Plan(edges, driven, episodes.observation[index, running, 0, SPEED])

    @staticmethod
    def _stints(s: TrackSettings) -> TrackSettings:
        return replace(s, horizon=s.stint_steps, traffic=replace(s.traffic, cars=0))

    def _sensed(self, state: State) -> State:
        """The state with its observation, and what it tells of how the episode stands."""
        s, car, circuit = self.settings, self.settings.vehicle, state["circuit"]
        x, y, heading, speed, slide, rate = (state[key] for key in Motion._fields)
        road = self.roads.at(circuit, state["along_m"])
        offset_m = rotated(x - road.x, y - road.y, road.cos, road.sin)[1]
        angle = (road.sin.atan2(road.cos) - heading + math.pi) % math.tau - math.pi
        position = road.position(offset_m)
        state = state | {
            "offset_m": offset_m,
            "departed": (position.abs() > 1) | (angle.abs() > math.pi / 2),
            "collided": torch.zeros_like(state["lapped"]),
            "passed": torch.zeros_like(circuit),
        }
        opponents = torch.full((self.envs, len(racing.SECTORS_DEG)), float(s.range_m))
        if s.traffic.cars:
            theirs = self.roads.at(circuit, state["others_m"])
            ahead_m, left_m = traffic.separation(state, theirs, self.roads.lengths_m[circuit])
            touching = (ahead_m.abs() < car.length_m) & (left_m.abs() < car.width_m)
            state["collided"] = touching.any(-1, keepdim=True)
            state["passed"] = (state["others_m"] < state["along_m"]).sum(-1, keepdim=True)
            their_x, their_y = theirs.point(left_m + offset_m)
            around = rotated(their_x - x, their_y - y, heading.cos(), heading.sin())
            opponents = racing.sector_ranges(*around, ahead_m.abs() < s.range_m, s.range_m)
        edges = self.roads.ranges(circuit, state["along_m"], x, y, heading + self._rays, s.range_m)
        spins = racing.spin_rates(car, speed, rate)
        readings = angle, position, speed, slide, spins, edges, opponents
        state["observation"] = torch.cat(readings, -1).unsqueeze(1)
        return state
