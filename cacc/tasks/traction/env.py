"""The cruise control of Wang's thesis: following a car on wheels that can slip."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.config.schema import DataSettings
from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.episodes import Curves, Episodes
from cacc.env.task import Task
from cacc.sim import radio
from cacc.sim.constants import CRASH_GAP_M, WHEELS
from cacc.sim.longitudinal import follow_command, roll
from cacc.tasks.traction import wheels
from cacc.tasks.traction.features import FEATURES, SLIPS, Features, Incremental, command
from cacc.tasks.traction.reward import TERMS, headway, reward_terms
from cacc.tasks.traction.settings import TractionSettings
from cacc_serve.contract import Signal

RANDOM_EPISODES = 32
PREVIEW_S = (0.5, 2.5)
ACC_GAINS = {"gap": 0.23, "speed": 0.07, "time_gap_s": 2.0}
ACC_GUESS = {"gap": 0.02, "speed": 3.0, "time_gap_s": 2.5}  # this reward is mostly for speed
ACC_STANDSTILL_M = 3.0


class Traction(Task):
    """The state follows the first car ahead and, in a cut-out, the slow car beyond it."""

    settings: TractionSettings
    settings_type = TractionSettings
    checks_hook = "cacc.tasks.traction.cut_out:through_the_cut_out"
    default_baselines = ("tuned:acc",)
    recorded_state = ("gap", "speed", "lead_speed", "accel", "jerk", "terms")

    @classmethod
    def on(cls, settings: Any, data: DataSettings, part: Sequence[Any], envs: int | None) -> Self:
        alike = settings.random_start == "neither" and settings.leader_by == "radar"
        return cls(settings, envs or (1 if alike else RANDOM_EPISODES), learning=envs is not None)

    def for_validation(self) -> Self:
        return type(self)(replace(self.settings, random_start="both"), RANDOM_EPISODES)

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        car = self.settings.vehicle
        observation = [
            Signal("speed", "m/s", 0.0, 40.0),
            Signal("gap", "m", 0.0, 150.0),
            Signal("speed_difference", "m/s", -10.0, 10.0),
            *(Signal(f"slip_{wheel}", "", -0.2, 0.2) for wheel in WHEELS),
            *(Signal(f"friction_{wheel}", "", 0.0, 2.0) for wheel in WHEELS),
        ]
        return observation, [Signal("command", "m/s^2", -car.max_brake, car.max_accel)]

    def prepare(self) -> None:
        s = self.settings
        sides = ("dry", "snow") if s.road == "split" else (s.road, s.road)
        self.friction = torch.tensor([float(getattr(s.friction, side)) for side in sides * 2])
        self.weights = torch.tensor([float(getattr(s.reward, term)) for term in TERMS])
        self._lead_accel = torch.zeros(s.horizon + 1)
        if s.scenario == "following":
            for time_s, accel in zip(s.following.times_s, s.following.accels, strict=True):
                self._lead_accel[s.periods(time_s) :] = accel
        self._features = Features(s)
        # For the critics: the changes of the leader's acceleration to come, the nearer the larger.
        changes, steps = self._lead_accel.diff(), torch.arange(s.horizon + 1)
        changes, changed = changes[changes != 0], steps[1:][changes != 0]
        away_s = (changed - steps[:, None]) * s.period_s
        self._coming = torch.stack(
            [(-away_s / fade_s).exp().where(away_s > 0, 0) @ changes for fade_s in PREVIEW_S]
        )

    def start(self) -> State:
        s, cut_out = self.settings, self.settings.scenario == "cut-out"
        scene = s.cut_out if cut_out else s.following
        zero = torch.zeros(self.envs, 1)
        gap, speed, lead_speed = zero + scene.gap_m, zero + scene.speed, zero + scene.speed
        if s.random_start in ("spacing", "both"):
            gap = gap + s.spacing_spread_m * self.between(-1, 1, 1)
        if s.random_start in ("speed", "both"):
            change = s.lead_speed_shift + s.lead_speed_spread * self.between(-1, 1, 1)
            lead_speed = (lead_speed + change).relu()
        state = {
            "gap": gap,
            "speed": speed,
            "lead_speed": lead_speed,
            "clock": torch.zeros(self.envs, dtype=torch.int64),  # steps into the scenario
            "to_leave_m": zero + (s.cut_out.leaves_after_m if cut_out else torch.inf),
            "beyond_m": zero + s.cut_out.leaves_after_m,  # from the first car to the slow one
            **dict.fromkeys(("demand", "accel", "jerk"), zero),
            "terms": torch.zeros(self.envs, 1, len(TERMS)),
        }
        if self.learning and s.stray_share:
            state |= self._strays(state)
        state["rim_speed"] = state["speed"].unsqueeze(-1).expand(-1, -1, 4)
        if s.leader_by == "radio":
            # As if the leader had driven steadily until now.
            ages_s = s.period_s * torch.arange(s.periods(s.radio.latency_s), 0, -1)
            told = state["lead_speed"].unsqueeze(-1).expand(-1, -1, len(ages_s))
            sent = torch.stack([state["gap"].unsqueeze(-1) - told * ages_s, told], -1)
            state["message"] = nn.functional.pad(sent[:, :, 0], (0, 1), value=s.radio.latency_s)
            state["in_flight"], state["driven_m"] = sent[:, :, 1:], zero
            state["trouble"] = torch.zeros(self.envs, 1, 2, dtype=torch.bool)
        return self.observed(state)

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s, old = self.settings, dict(state.items())
        if self.learning and s.features:
            action = command(self._features, old["observation"], action)
        new = self._drive(old, action[..., 0])
        moved = (old["speed"] + new["speed"]) * (s.period_s / 2)
        lead_speed, lead_moved = roll(old["lead_speed"], self._lead_accel_at(old), s.period_s)
        to_leave = old["to_leave_m"] - lead_moved
        beyond = old["beyond_m"] + s.cut_out.slow_speed * s.period_s - lead_moved
        leaves = to_leave <= 0
        new |= {
            "gap": old["gap"] + lead_moved - moved + beyond * leaves,
            "lead_speed": lead_speed.masked_fill(leaves, s.cut_out.slow_speed),
            "clock": old["clock"] + 1,
            "to_leave_m": to_leave.masked_fill(leaves, torch.inf),
            "beyond_m": beyond,
        }
        if s.leader_by == "radio":
            sent = torch.stack([old["driven_m"] + old["gap"], old["lead_speed"]], -1)
            new |= radio.transmit(old, sent, s.radio.loss, s.radio, s.period_s, self.generator)
            new["driven_m"] = old["driven_m"] + moved

        new = self.observed(new)
        headway_s = headway(new["gap"], new["lead_speed"])
        difference, slips = new["lead_speed"] - new["speed"], new["observation"][..., SLIPS]
        new["terms"] = reward_terms(s.reward, headway_s, difference, new["jerk"], slips)
        crashed = new["gap"] < CRASH_GAP_M
        forfeit = self.weights.sum() * self.forfeited_steps(old["step"]).unsqueeze(-1)
        reward = new["terms"] @ self.weights - forfeit * crashed
        if self.learning and s.features:  # so that the best values lie near 0, and are fitted best
            reward = reward - self.weights.sum()
        return new, reward, crashed[:, 0]

    def observed(self, state: State) -> State:
        """The state with its observation. A radio message is carried forward by its age."""
        gap, speed, lead_speed = state["gap"], state["speed"], state["lead_speed"]
        if self.settings.leader_by == "radio":
            place, lead_speed, age_s = state["message"].unbind(-1)
            gap = place + lead_speed * age_s - state["driven_m"]
        return state | {"observation": self._readings(state, gap, lead_speed - speed)}

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        if not self.settings.features:
            return super().features()
        return self._features, [Signal(name, "", -1.0, 1.0) for name in FEATURES]

    def privileged_observation(self, state: TensorDict) -> Tensor | None:
        if not self.settings.features:
            return None
        true = self._readings(state, state["gap"], state["lead_speed"] - state["speed"])
        others = [
            ((self._lead_accel_at(state) - state["accel"]) / 2).tanh(),
            (-state["to_leave_m"] / 30).exp(),
            *self._coming[:, state["clock"].clamp(max=self.settings.horizon), None] / 3,
        ]
        return torch.cat([self._features(true), torch.stack(others, -1)], -1)

    def learned_actions(self) -> Sequence[Signal]:
        s, car = self.settings, self.settings.vehicle
        if not s.features:
            return [replace(self.action_signals[0], low=-min(car.learned_brake, car.max_brake))]
        most = min(s.max_increment, car.max_accel, car.max_brake)
        return [replace(self.action_signals[0], low=-most, high=most)]

    def deployed(self, policy: nn.Module) -> nn.Module:
        return Incremental(policy, self._features) if self.settings.features else policy

    def tunable(self) -> dict[str, Tunable]:
        return {
            "acc": Tunable(ACC_GAINS, lambda gains: [partial(self._acc, gains)], guess=ACC_GUESS)
        }

    def probes(self) -> dict[str, Task]:
        if self.settings.random_start == "neither":
            return {}
        return {"The fixed start": type(self)(replace(self.settings, random_start="neither"), 1)}

    def measures(self, episodes: Episodes) -> dict[str, float]:
        true = {key: one[episodes.running].flatten(0, 1) for key, one in episodes.state.items()}
        raw = true["terms"].mean(0)
        found = {
            "mean_step_reward": episodes.returns.mean() / self.settings.horizon,
            "crashes": (true["gap"] < CRASH_GAP_M).sum(),
            "least_gap_m": true["gap"].min(),
            "jerk_spread_mps3": true["jerk"].std(correction=0),
            **{f"{term}_reward": one for term, one in zip(TERMS, raw, strict=True)},
            **{
                f"{term}_reward_weighted": one
                for term, one in zip(TERMS, raw * self.weights, strict=True)
            },
        }
        return {name: float(value) for name, value in found.items()}

    def plotted(self, episodes: Episodes) -> Curves:
        true, spreads = episodes.state, self.histograms(episodes)
        slips = episodes.observation[..., SLIPS].unbind(-1)
        weighted = true["terms"] * self.weights
        return {
            "speed (m/s)": {"ego": true["speed"], "leader": true["lead_speed"]},
            "spacing (m)": true["gap"],
            "headway (s)": spreads["headway (s)"],
            "accel (m/s²)": {"actual": true["accel"], "command": episodes.action[..., 0]},
            "jerk (m/s³)": true["jerk"],
            "slip": {name.replace("_", " "): one for name, one in zip(WHEELS, slips, strict=True)},
            "reward terms": dict(zip(TERMS, true["terms"].unbind(-1), strict=True)),
            "weighted": dict(zip(TERMS, weighted.unbind(-1), strict=True)),
        }

    def histograms(self, episodes: Episodes) -> dict[str, Tensor]:
        true = episodes.state
        return {
            "headway (s)": headway(true["gap"], true["lead_speed"]),
            "jerk (m/s³)": true["jerk"],
        }

    def _drive(self, old: State, wanted: Tensor) -> State:
        s, car, speed = self.settings, self.settings.vehicle, old["speed"].unsqueeze(-1)
        demand = follow_command(old["demand"], wanted, car.lag_s, s.period_s)
        applied = wheels.wheel_forces(demand.unsqueeze(-1), speed, car, s.grade)
        now = wheels.Rolling(speed, old["rim_speed"], old["accel"].unsqueeze(-1))
        # The method is implicit, so one step stays stable, and a gradient costs half as much.
        substeps = 1 if self.differentiated else s.substeps
        then = wheels.spin(now, applied, self.friction, car, s.grade, s.period_s, substeps)
        accel = (then.speed - speed)[..., 0] / s.period_s
        return {
            "speed": then.speed[..., 0],
            "rim_speed": then.rim_speed,
            "demand": demand,
            "accel": accel,
            "jerk": (accel - old["accel"]) / s.period_s,
        }

    def _readings(self, state: State | TensorDict, gap: Tensor, difference: Tensor) -> Tensor:
        slips = wheels.slip_ratio(state["rim_speed"], state["speed"].unsqueeze(-1))
        readings = torch.stack([state["speed"], gap, difference], -1)
        return torch.cat([readings, slips, self.friction.expand_as(slips)], -1)

    def _lead_accel_at(self, state: State | TensorDict) -> Tensor:
        return self._lead_accel[state["clock"].clamp(max=self.settings.horizon), None]

    def _strays(self, fresh: State) -> State:
        """Some episodes begin at any time of the scenario, at any gap and speed."""
        s, stray = self.settings, self.chance(1) < self.settings.stray_share
        clock = (self.chance() * s.horizon).long()
        gained = (self._lead_accel.cumsum(0) * s.period_s)[clock, None]
        lead_speed = (fresh["lead_speed"] + gained + self.between(-4, 4, 1)).relu()
        drawn = {
            "lead_speed": lead_speed,
            "speed": (lead_speed + self.between(-2, 2, 1) ** 3).relu(),
            "gap": 5 + lead_speed * self.between(0.7, 4.5, 1),
        }
        return {key: one.where(stray, fresh[key]) for key, one in drawn.items()} | {
            "clock": clock * stray[:, 0]
        }

    def _acc(self, gains: Mapping[str, Any], observation: Tensor, step: Tensor) -> Tensor:
        speed, gap, difference = observation[:, : SLIPS.start].unbind(-1)
        error = gap - ACC_STANDSTILL_M - gains["time_gap_s"] * speed
        wanted = gains["gap"] * error + gains["speed"] * difference
        return wanted.clamp(*self._action_limits).unsqueeze(-1)
