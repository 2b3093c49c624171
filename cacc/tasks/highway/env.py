"""A platoon on the highway: lag, delay, noisy radar, a lossy radio, stops and cut-ins."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.data.trace import Leaders
from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.episodes import Curves, Episodes
from cacc.env.policy import Team
from cacc.env.task import Task
from cacc.sim import radio
from cacc.sim.constants import CRASH_GAP_M
from cacc.sim.longitudinal import delay, follow_command, roll
from cacc.tasks.highway.baselines import guarded_baselines
from cacc.tasks.highway.features import SIGNALS, Features
from cacc.tasks.highway.following import (
    GAP,
    LEAD_ACCEL,
    LEAD_COMMAND,
    LEAD_SPEED,
    MAX_MESSAGE_AGE_S,
    MESSAGE_AGE,
)
from cacc.tasks.highway.guard import Assumptions, Guard, Guarded
from cacc.tasks.highway.reward import TERMS, cost_terms
from cacc.tasks.highway.scripts import Script, recorded, training_scripts
from cacc.tasks.highway.settings import HighwaySettings
from cacc.tasks.highway.stage import Stage
from cacc_serve.contract import Signal

TRAINING_SCRIPTS = 4096
NOISE_CUTOFF = 3.0  # standard deviations
PREVIEW_S = (0.0, 0.4, 0.8, 1.3, 2.0, 3.2)  # between which the critics know the leader's mean accel
MEMORY_S = 3.0  # of the predecessor's accelerations, against which amplification is measured


class Highway(Task):
    """Messages take at least a period, so all followers act at once.

    While learning, the guard is part of the plant. Otherwise it is up to the policy to have one.
    """

    settings: HighwaySettings
    settings_type = HighwaySettings
    yardsticks = ("tuned:ploeg",)
    extra_outputs = (Signal("guard_active", "", 0.0, 1.0),)
    recorded_state = ("gap", "speed", "lead_speed", "accel", "terms")

    def __init__(
        self,
        settings: HighwaySettings,
        envs: int,
        leaders: Leaders | None = None,
        *,
        learning: bool = False,
        scripts: Sequence[Script] = (),
    ) -> None:
        if learning:
            # Behind a car that explores, a follower would learn to distrust its messages.
            settings = replace(settings, followers=1)
        if leaders is not None:
            scripts = (
                training_scripts(settings, leaders, TRAINING_SCRIPTS)
                if learning
                else recorded(leaders)
            )
        self.stage = Stage(scripts, settings)
        super().__init__(settings, envs, leaders, learning=learning)

    def playing(self, scripts: Sequence[Script], followers: int) -> Self:
        """The same cars in other episodes, which may differ in length."""
        horizon = max(len(script.lead_speed) for script in scripts) - 1
        settings = replace(self.settings, followers=followers, horizon=horizon)
        return type(self)(settings, len(scripts), scripts=scripts)

    @classmethod
    def leader_samples(cls, settings: Any) -> int:
        return settings.horizon + 1

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        s, vehicle = self.settings, self.settings.vehicle
        speeds = "m/s", 0.0, vehicle.max_speed
        accels = "m/s^2", -vehicle.max_brake, vehicle.max_accel
        observation = [
            Signal("gap", "m", 0.0, s.radar.range_m),
            Signal("speed", *speeds),
            Signal("lead_speed", *speeds),
            *(Signal(name, *accels) for name in ("accel", "lead_accel", "lead_command")),
            Signal("message_age", "s", 0.0, MAX_MESSAGE_AGE_S),
            Signal("set_speed", *speeds),
            *(Signal(f"pending_{n + 1}", *accels) for n in range(s.periods(vehicle.delay_s))),
        ]
        return observation, [Signal("command", *accels)]

    def prepare(self) -> None:
        s, vehicle = self.settings, self.settings.vehicle
        self.pending = s.periods(vehicle.delay_s)
        assumed = Assumptions(
            period_s=s.period_s,
            pending=self.pending,
            lags_s=(min(vehicle.min_lag_s, vehicle.lag_s), max(vehicle.max_lag_s, vehicle.lag_s)),
            max_accel=vehicle.max_accel,
            own_brake=vehicle.max_brake,
            lead_brake=s.guard.lead_brake,
            margin_m=s.guard.margin_m,
            range_m=s.radar.range_m,
            gap_error_m=NOISE_CUTOFF * s.radar.gap_noise_m,
            speed_error_mps=NOISE_CUTOFF * s.radar.speed_noise_mps,
        )
        self._preview = torch.tensor([s.periods(time_s) for time_s in PREVIEW_S]).unique()
        self.guard, self._features = Guard(assumed), Features(s)

    def start(self) -> State:
        s, stage, shape = self.settings, self.stage, (self.envs, self.settings.followers)
        script = torch.arange(self.envs) % len(stage.steps)
        lag_s = stage.lag_s[script, None].expand(shape)
        if self.learning:
            script = torch.randint(len(stage.steps), (self.envs,), generator=self.generator)
            lag_s = self.between(*self.guard.assumed.lags_s, 1).where(self.chance(1) < 0.5, lag_s)
        gap = stage.wanted_gap_m[script, None].repeat(1, s.followers)
        gap[:, 0] = stage.gap_m[script]
        connected = self._connected(script) & (stage.loss[script, None] < 1)
        age_s = torch.where(connected, s.radio.latency_s, MAX_MESSAGE_AGE_S)
        state = {
            "script": script,
            "lag_s": lag_s,
            "gap": gap,
            "speed": stage.speed[script, None].expand(shape),
            "accel": torch.zeros(shape),
            "committed": torch.zeros(shape),  # the accel once the pending commands have acted
            "queue": torch.zeros(*shape, max(self.pending, int(stage.delay_steps.max()))),
            "in_flight": torch.zeros(*shape, s.periods(s.radio.latency_s) - 1, 2),
            "message": nn.functional.pad(age_s.unsqueeze(-1), (2, 0)),
            "trouble": torch.zeros(*shape, 2, dtype=torch.bool),  # in a burst; in an outage
            "lead_peak": torch.zeros(shape),
            "terms": torch.zeros(*shape, len(TERMS)),
        }
        state["lead_speed"] = _ahead(stage.timeline[script, 0, 0], state["speed"])
        return self._observed(state, torch.zeros_like(script))

    def decide(self, state: TensorDict, team: Team) -> TensorDict:
        if any(policy is not team[0] for policy in team):
            return super().decide(state, team)
        step = state["step"].repeat_interleave(self.followers)
        action = team[0](state["observation"].flatten(0, 1), step)
        return state.set("action", action.view(self.envs, self.followers, 1))

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s, stage, old = self.settings, self.stage, dict(state.items())
        script, step, command = old["script"], old["step"].clamp(max=s.horizon - 1), action[..., 0]
        if self.learning:
            command = torch.minimum(command, self.caps(old["observation"]))
        lead_speed, lead_accel, lead_command, _, _ = stage.timeline[script, step].unbind(-1)
        next_lead_speed, _, _, new_gap, added_gap = stage.timeline[script, step + 1].unbind(-1)

        queue, acting = delay(old["queue"], command, stage.delay_steps[script, None])
        speed, moved = roll(old["speed"], old["accel"], s.period_s)
        gap = old["gap"] + _ahead(roll(lead_speed, lead_accel, s.period_s)[1], moved) - moved
        gap[:, 0] = torch.where(new_gap.isnan(), gap[:, 0] + added_gap, new_gap)

        # A braked car at rest tells the one behind that it is not accelerating.
        sent = torch.stack([old["accel"], command], -1)
        sent = torch.where(old["speed"].unsqueeze(-1) > 0, sent, sent.relu())
        sent = _ahead(torch.stack([lead_accel, lead_command], -1), sent)
        new = {
            "script": script,
            "lag_s": old["lag_s"],
            "gap": gap,
            "speed": speed,
            "lead_speed": _ahead(next_lead_speed, speed),
            "accel": follow_command(old["accel"], acting, old["lag_s"], s.period_s),
            "committed": follow_command(old["committed"], command, old["lag_s"], s.period_s),
            "queue": queue,
            "lead_peak": torch.maximum(
                old["lead_peak"] * math.exp(-s.period_s / MEMORY_S), sent[..., 0].abs()
            ),
            **self._transmit(old, sent),
        }
        jerk = (new["committed"] - old["committed"]) / s.period_s
        new["terms"] = cost_terms(s, new, jerk, stage.set_speed[script, None])
        crashed = gap < CRASH_GAP_M
        reward = -new["terms"].sum(-1) - s.reward.crash * crashed
        played_out = (step + 1 >= stage.steps[script]) & (step + 1 < s.horizon)
        return self._observed(new, step + 1), reward, crashed.any(-1) | played_out

    def caps(self, observation: Tensor) -> Tensor:
        """The guard's cap for observations [..., n]."""
        return self.guard(observation.flatten(0, -2)).view(observation.shape[:-1])

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        return self._features, SIGNALS

    def hidden_features(self, state: TensorDict) -> Tensor:
        s, step = self.settings, state["step"].clamp(max=self.settings.horizon)
        observation = state["observation"].clone()
        leader = self.stage.timeline[state["script"], step]
        observation[..., GAP] = state["gap"].clamp(max=s.radar.range_m)
        observation[..., LEAD_SPEED] = state["lead_speed"]
        observation[..., LEAD_ACCEL] = _ahead(leader[:, 1], state["accel"])
        observation[..., LEAD_COMMAND] = _ahead(leader[:, 2], state["committed"])
        observation[..., MESSAGE_AGE] = 0
        radii = torch.tensor([signal.high for signal in SIGNALS])
        others = state["message"][..., -1].clamp(max=2) / 4, state["lag_s"], state["lead_peak"] / 5
        # The leader's future too. A critic that must guess it expects accelerations to fade,
        # and teaches the policy to make too little of its messages.
        later = (step.unsqueeze(-1) + self._preview).clamp(max=s.horizon)
        speeds = self.stage.timeline[state["script"].unsqueeze(-1), later, 0]
        coming = speeds.diff() / (self._preview.diff() * s.period_s * 2.5)
        parts = self._features(observation) / radii, torch.stack(others, -1)
        return torch.cat([*parts, coming.unsqueeze(1).expand(-1, self.followers, -1)], -1)

    def learned_actions(self) -> Sequence[Signal]:
        return [replace(self.action_signals[0], low=-self.settings.vehicle.comfort_brake)]

    def deployed(self, policy: nn.Module) -> nn.Module:
        return Guarded(policy, self.guard)

    def tunable(self) -> dict[str, Tunable]:
        return guarded_baselines(self.settings, self.guard)

    def examine(self, hearing: Any) -> Any:
        from cacc.tasks.highway.checks.verdicts import on_the_road  # which builds on this module

        return on_the_road(self, hearing)

    def plotted(self, episodes: Episodes) -> Curves:
        s, true = self.settings, episodes.state
        at_rest = torch.zeros_like(true["accel"][:, :1])
        jerk = true["accel"].diff(dim=1, prepend=at_rest) / s.period_s
        return {
            "gap error (m)": self.gap_errors(true),
            "speed (m/s)": true["speed"],
            "accel (m/s²)": true["accel"],
            "command (m/s²)": episodes.action[..., 0],
            "jerk (m/s³)": jerk,
        }

    def gap_errors(self, true: State) -> Tensor:
        s = self.settings
        return true["gap"] - s.standstill_m - s.time_gap_s * true["speed"]

    def _connected(self, script: Tensor) -> Tensor:
        followers = torch.ones(self.envs, self.settings.followers, dtype=torch.bool)
        return _ahead(self.stage.leader_has_radio[script], followers)

    def _transmit(self, old: State, sent: Tensor) -> State:
        s, script = self.settings, old["script"]
        loss, silent = self.stage.loss[script, None], ~self._connected(script)
        link = radio.transmit(old, sent, loss, s.radio, s.period_s, self.generator, silent)
        link["message"][..., -1].clamp_(max=MAX_MESSAGE_AGE_S)
        return link

    def _observed(self, state: State, step: Tensor) -> State:
        radar, gap, speed = self.settings.radar, state["gap"], state["speed"]
        noise = torch.randn(2, *gap.shape, generator=self.generator).clamp_(
            -NOISE_CUTOFF, NOISE_CUTOFF
        )
        measured_gap = gap + radar.gap_noise_m * noise[0]
        seen = measured_gap < radar.range_m
        seen[:, 0] &= step >= self.stage.seen_from[state["script"]]
        lead_speed = (state["lead_speed"] + radar.speed_noise_mps * noise[1]).relu()
        readings = [
            measured_gap.where(seen, radar.range_m),
            speed,
            lead_speed.where(seen, speed),
            state["accel"],
        ]
        queue = state["queue"]
        parts = [
            torch.stack(readings, -1),
            state["message"],
            self.stage.set_speed[state["script"], None, None].expand(*gap.shape, 1),
            queue[..., queue.shape[-1] - self.pending :],
        ]
        return state | {"observation": torch.cat(parts, -1)}


def _ahead(leader: Tensor, followers: Tensor) -> Tensor:
    """Each follower's predecessor's value."""
    return torch.cat([leader.unsqueeze(1), followers[:, :-1]], 1)
