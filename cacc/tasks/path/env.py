"""The path following of Rizehvandi and Azadi: keep the lane and the speed, behind a leader."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.episodes import Curves, Episodes
from cacc.env.mirror import Mirrored
from cacc.env.task import Task
from cacc.sim import single_track
from cacc.sim.constants import CRASH_GAP_M
from cacc.sim.longitudinal import follow_command, roll
from cacc.tasks.path import baselines
from cacc.tasks.path.baselines import Lane, LaneKeeper
from cacc.tasks.path.settings import PathSettings
from cacc_serve.contract import Signal

SETTLING_S = 5.0  # left out of the lateral error's measure
NEAR_SHARE = 0.7  # of the largest lateral error; `train.restart_beyond` can then prevent an end
BENDS = 16  # of a random road, after which it repeats
MIRROR = (1, 1, 1, -1, -1, -1, -1, -1, -1), (1, -1)
WITHOUT_INTEGRALS = [at for at, name in enumerate(Lane._fields) if "integral" not in name]

_LATERAL = ("lateral_error", "yaw_error", "lateral_speed", "yaw_rate")


class PathFollowing(Task):
    """Every episode has a random road and start, unless this is the test road."""

    settings: PathSettings
    settings_type = PathSettings
    error_signals = ("lateral_error", "yaw_error")
    default_baselines = ("lqr", "stanley")
    model_based = ("lqr",)
    recorded_state = ("gap", "speed", "lead_speed", "accel", "failed")

    _on_test_road = False

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        s, car = self.settings, self.settings.vehicle
        ranges = [
            ("m/s", s.set_speed / 2),
            ("m", 20 * s.set_speed),
            ("m", s.max_lateral_error),
            ("rad", 0.15),
            ("m/s", 3.0),
            ("rad/s", 0.6),
            ("m*s", 5 * s.max_lateral_error),
            ("rad*s", 1.0),
        ]
        errors = zip(Lane._fields[1:], ranges, strict=True)
        observation = [
            Signal("speed", "m/s", 0.0, 4 / 3 * max(s.set_speed, s.speed)),
            *(Signal(name, unit, -radius, radius) for name, (unit, radius) in errors),
        ]
        accel = Signal("accel", "m/s^2", -car.max_brake, car.max_accel)
        return observation, [accel, Signal("steer", "rad", -car.max_steer, car.max_steer)]

    def start(self) -> State:
        s, roads, zero = self.settings, self.settings.roads, torch.zeros(self.envs, 1)
        state = {
            "bends": roads.curvature * self.between(-1, 1, BENDS),
            "lateral_error": roads.lateral_error * self.between(-1, 1, 1),
            "yaw_error": roads.yaw_error * self.between(-1, 1, 1),
            "gap": s.leader.gap_m + s.leader.extra_gap_m * self.chance(1),
            "speed": zero + s.speed,
            **dict.fromkeys(("time_s", "driven_m", "accel", "lateral_speed", "yaw_rate"), zero),
            "integrals": torch.zeros(self.envs, 1, 3),
            "failed": zero.bool(),
        }
        if self._on_test_road:
            state["bends"] = zero.expand(-1, BENDS) + roads.test_curvature
            state["lateral_error"] = zero + roads.test_lateral_error
            state["yaw_error"] = zero + roads.test_yaw_error
            state["gap"] = zero + s.leader.gap_m
        if self.learning and s.stray_share:
            state |= self._strays(state)
        return self._observed(state)

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s, car, old = self.settings, self.settings.vehicle, dict(state.items())
        command, steer = action.unbind(-1)
        speed, moved = roll(old["speed"], old["accel"], s.period_s)
        time_s = old["time_s"] + s.period_s
        lead_moved = (old["lead_speed"] + self._lead_speed(time_s)) * (s.period_s / 2)
        x = Lane(*old["observation"].unbind(-1))
        errors = torch.stack([x.speed_error, x.lateral_error, x.yaw_error], -1)
        new = self._steered(old, moved, steer) | {
            "bends": old["bends"],
            "gap": old["gap"] + lead_moved - moved,
            "speed": speed,
            "time_s": time_s,
            "driven_m": old["driven_m"] + moved,
            "accel": follow_command(old["accel"], command, car.lag_s, s.period_s),
            "integrals": old["integrals"] + s.period_s * errors,
        }
        off_lane = new["lateral_error"].abs() > s.max_lateral_error
        new["failed"] = off_lane | (speed < s.min_speed) | (new["gap"] < CRASH_GAP_M)
        new = self._observed(new)

        cost = self._cost(new["lateral_error"], new["observation"][..., 1], command, steer)
        # Each step that is lost costs more than any that could have been driven from here.
        most_error = torch.maximum((s.set_speed - speed).abs(), (new["lead_speed"] - speed).abs())
        most_accel = max(car.max_accel, car.max_brake)
        worst = self._cost(s.max_lateral_error, most_error, most_accel, car.max_steer)
        forfeit = worst * self.forfeited_steps(old["step"]).unsqueeze(-1)
        if self.differentiated:  # an end has no gradient, and the errors' cost goes on growing
            return new, -cost, torch.zeros(self.envs, dtype=torch.bool)
        return new, -cost - forfeit * new["failed"], new["failed"][:, 0]

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        if not self.settings.features:
            return super().features()
        return WithoutIntegrals(), [self.observation_signals[n] for n in WITHOUT_INTEGRALS]

    def privileged_observation(self, state: TensorDict) -> Tensor | None:
        s = self.settings
        if not s.features:
            return None
        x, phase = Lane(*state["observation"].unbind(-1)), s.leader.frequency * state["time_s"]
        parts = [
            (s.set_speed - x.speed) / 15,
            x.speed_error / 15,
            state["accel"] / 4,
            0.9 * ((state["gap"] - self.safe_distance(x.speed)) / 15).tanh(),
            phase.sin() / 2,
            phase.cos() / 2,
            x.lateral_error / (NEAR_SHARE * s.max_lateral_error),
            x.yaw_error / 0.15,
            x.lateral_error_rate / 3,
            x.yaw_error_rate / 0.6,
            self._curvature(state["bends"], state["driven_m"]) / (4 * s.roads.curvature + 1e-9),
        ]
        return torch.stack(parts, -1)

    def in_training(self, policy: Any) -> Any:
        return self.deployed(policy)

    def deployed(self, policy: nn.Module) -> nn.Module:
        return Mirrored(policy, *MIRROR) if self.settings.mirrored else policy

    def tunable(self) -> dict[str, Tunable]:
        s, limits = self.settings, self._action_limits
        costs = s.reward.lateral_error, s.reward.steer
        lqr = partial(LaneKeeper, baselines.LqrSteering(s.vehicle, s.period_s, *costs), limits)
        stanley = partial(LaneKeeper, partial(baselines.stanley, s.vehicle), limits)
        return {
            "lqr": Tunable(baselines.SPEED_GAINS, lambda gains: [lqr(gains)]),
            "stanley": Tunable(
                baselines.SPEED_GAINS | baselines.STANLEY_GAINS, lambda gains: [stanley(gains)]
            ),
        }

    def probes(self) -> dict[str, Task]:
        task = type(self)(self.settings, 1)
        task._on_test_road = True
        return {"The test road": task}

    def measures(self, episodes: Episodes) -> dict[str, float]:
        s, running = self.settings, episodes.running
        settled = running & (torch.arange(running.shape[1]) >= s.periods(SETTLING_S))
        settled |= running & ~settled.any(1, keepdim=True)  # one that ends sooner counts whole
        squares = Lane(*episodes.observation[:, :, 0].unbind(-1)).lateral_error.square()
        each = (squares.where(settled, 0).sum(1) / settled.sum(1)).sqrt()
        steer_rate = episodes.action[:, :, 0, 1].diff() / s.period_s
        jerk = episodes.state["accel"][..., 0].diff() / s.period_s
        found = {
            "early_ends": episodes.last(episodes.state["failed"]).sum(),
            "rms_lateral_error_m": squares[settled].mean().sqrt(),
            "worst_rms_lateral_error_m": each.max(),
            "rms_steering_rate_radps": steer_rate[running[:, 1:]].square().mean().sqrt(),
            "rms_jerk_mps3": jerk[running[:, 1:]].square().mean().sqrt(),
            "least_gap_m": episodes.state["gap"][running].min(),
        }
        return {name: float(value) for name, value in found.items()}

    def plotted(self, episodes: Episodes) -> Curves:
        true, x = episodes.state, Lane(*episodes.observation.unbind(-1))
        return {
            "lateral error (m)": x.lateral_error,
            "yaw error (rad)": x.yaw_error,
            "steering (rad)": episodes.action[..., 1],
            "accel (m/s²)": {"actual": true["accel"], "command": episodes.action[..., 0]},
            "speed (m/s)": {"ego": true["speed"], "leader": true["lead_speed"]},
            "gap (m)": {"gap": true["gap"], "safe distance": self.safe_distance(true["speed"])},
        }

    def safe_distance(self, speed: Tensor) -> Tensor:
        return self.settings.standstill_m + self.settings.time_gap_s * speed

    def _cost(
        self, lateral: Tensor | float, speed: Tensor, accel: Tensor | float, steer: Tensor | float
    ) -> Tensor:
        weight = self.settings.reward
        across = weight.lateral_error * lateral**2 + weight.steer * steer**2
        return weight.speed_error * speed**2 + weight.accel * accel**2 + across

    def _steered(self, old: State, moved: Tensor, steer: Tensor) -> State:
        s, speed = self.settings, moved / self.settings.period_s
        road_rate = speed * self._curvature(old["bends"], old["driven_m"] + moved / 2)
        error, yaw, slide, rate = (old[key] for key in _LATERAL)
        count, step_s = single_track.substeps(s.period_s)
        for _ in range(count):
            next_slide, next_rate, _ = single_track.turn(
                s.vehicle, speed, slide, rate, steer, step_s
            )
            next_yaw = yaw + step_s * ((rate + next_rate) / 2 - road_rate)
            error = error + step_s / 2 * (slide + next_slide + speed * (yaw + next_yaw))
            yaw, slide, rate = next_yaw, next_slide, next_rate
        return dict(zip(_LATERAL, (error, yaw, slide, rate), strict=True))

    def _curvature(self, bends: Tensor, driven_m: Tensor) -> Tensor:
        """It changes linearly from each bend's to the next, as along a clothoid."""
        place = driven_m / self.settings.roads.bend_m
        before, after = (bends.gather(1, (place.long() + n) % BENDS) for n in (0, 1))
        return before.lerp(after, place.frac())

    def _lead_speed(self, time_s: Tensor) -> Tensor:
        leader = self.settings.leader
        return leader.speed + leader.accel / leader.frequency * (
            1 - (leader.frequency * time_s).cos()
        )

    def _strays(self, fresh: State) -> State:
        s, stray = self.settings, self.chance(1) < self.settings.stray_share
        speed = s.set_speed + (s.speed - s.set_speed) * self.between(-0.1, 0.7, 1)
        drawn = {
            "speed": speed,
            "time_s": self.between(0, math.tau / s.leader.frequency, 1),
            "gap": self.safe_distance(speed) * self.between(0.7, 1.6, 1),
            "yaw_error": fresh["yaw_error"] * self.chance(1) * s.speed / speed,
        }
        return {key: one.where(stray, fresh[key]) for key, one in drawn.items()}

    def _observed(self, state: State) -> State:
        s, speed, lead_speed = self.settings, state["speed"], self._lead_speed(state["time_s"])
        close = state["gap"] < self.safe_distance(speed)
        reference = torch.where(close, lead_speed.clamp(max=s.set_speed), s.set_speed)
        integrals = state["integrals"].unbind(-1)
        lane = Lane(
            speed,
            reference - speed,
            integrals[0],
            state["lateral_error"],
            state["yaw_error"],
            state["lateral_speed"] + speed * state["yaw_error"],
            state["yaw_rate"] - speed * self._curvature(state["bends"], state["driven_m"]),
            *integrals[1:],
        )
        return state | {"lead_speed": lead_speed, "observation": torch.stack(lane, -1)}


class WithoutIntegrals(nn.Module):
    """The integrals drift with each road's history, and tell a network nothing that it needs."""

    def forward(self, observation: Tensor) -> Tensor:
        return observation[..., WITHOUT_INTEGRALS]
