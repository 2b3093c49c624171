"""A platoon on the highway: lag, delay, hills, noisy radar, a lossy radio, stops and cut-ins."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.data.trace import Leaders
from cacc.env.classical import Tunable
from cacc.env.dynamics import State
from cacc.env.episodes import Curves, Episodes
from cacc.env.policy import Policies, Policy, answers
from cacc.env.task import Task
from cacc.sim.constants import CRASH_GAP_M
from cacc.sim.longitudinal import ahead, roll
from cacc.tasks.highway import curves, least_gap, signals
from cacc.tasks.highway.ideal.choice import adapter_for
from cacc.tasks.highway.ideal.guard import guard_for
from cacc.tasks.highway.ideal.model import model_for
from cacc.tasks.highway.plant import partners, radio
from cacc.tasks.highway.plant import vehicle as cars
from cacc.tasks.highway.plant.radar_errors import errors_for
from cacc.tasks.highway.plant.radio import RadioReplay, logs_of
from cacc.tasks.highway.privileged import for_the_critics
from cacc.tasks.highway.reward import TERMS, cost_terms
from cacc.tasks.highway.scenarios.batch import ScenarioBatch
from cacc.tasks.highway.scenarios.mix import training_mix
from cacc.tasks.highway.scenarios.scenario import Scenario, recorded, within_reach
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal

TRAINING_SCRIPTS = 4096
MEMORY_S = 3.0  # of the predecessor's accelerations, against which amplification is measured


class Highway(Task):
    """Messages take at least a period, so all followers act at once.

    While learning, the guard is part of the plant. Otherwise it is up to the policy to have one.
    """

    settings: HighwaySettings
    settings_type, fusible = HighwaySettings, True
    default_baselines: tuple[str, ...] = ("tuned:ploeg",)
    tolerance = 1e-3  # a cap is a small difference of two long distances
    recorded_state: tuple[str, ...] = ("gap", "speed", "lead_speed", "accel", "terms")

    def __init__(
        self,
        settings: HighwaySettings,
        envs: int,
        leaders: Leaders | None = None,
        *,
        learning: bool = False,
        scripts: Sequence[Scenario] = (),
    ) -> None:
        if learning:
            # Behind a car that explores, a follower would learn to distrust its messages.
            settings = replace(settings, followers=settings.training_followers)
        if leaders is not None:
            scripts = (
                training_mix(settings, leaders, TRAINING_SCRIPTS)
                if learning
                else within_reach(recorded(leaders), settings)
            )
        self.stage = ScenarioBatch(scripts, settings)
        self.model = model_for(settings, scripts)(settings, self.stage)
        super().__init__(settings, envs, leaders, learning=learning)

    def playing(self, scripts: Sequence[Scenario], followers: int) -> Self:
        """The same cars in other episodes, which may differ in length."""
        return type(self)(self.settings_for(scripts, followers), len(scripts), scripts=scripts)

    def settings_for(self, scripts: Sequence[Scenario], followers: int) -> HighwaySettings:
        horizon = max(len(script.lead_speed) for script in scripts) - 1
        return replace(self.settings, followers=followers, horizon=horizon)

    @classmethod
    def leader_samples(cls, settings: Any) -> int:
        return settings.horizon + 1

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        self.adapter = adapter_for(self.settings)
        return self.adapter.signals(self.learning)

    def prepare(self) -> None:
        s, adapter = self.settings, self.adapter
        self.pending = s.periods_over(s.vehicle.longest_delay_s)
        self.default_baselines = adapter.default_baselines
        self.extra_outputs, self.checked_by_fit = adapter.extra_outputs, self.model.is_real
        self.replay = RadioReplay(logs_of(s.radio.log), s.period_s) if s.radio.log else None
        self.radar_errors = errors_for(s.radar, s.period_s)
        if not self.learning:
            self.recorded_state = (*self.recorded_state, *adapter.recorded_state)

    def start(self) -> State:
        s, stage, shape = self.settings, self.stage, (self.envs, self.settings.followers)
        script = torch.arange(self.envs) % len(stage.steps)
        lag_s = stage.lag_s[script, None].expand(shape)
        if self.learning:
            script = torch.randint(len(stage.steps), (self.envs,), generator=self.generator)
            lag_s = self.between(*s.vehicle.lags_s, 1).where(self.chance(1) < 0.5, lag_s)
        gap = stage.wanted_gap_m[script, None].repeat(1, s.followers)
        if s.linked:
            linking = stage.paired[script, 0] & ~stage.silent[script, 0] & (stage.loss[script] < 1)
            gap = gap.where(~linking[:, None], stage.linked_gap_m[script, None])
        gap[:, 0] = stage.gap_m[script]
        state = {
            "script": script,
            "lag_s": lag_s,
            "gap": gap,
            "speed": stage.speed[script, None].expand(shape),
            "accel": torch.zeros(shape),
            "committed": torch.zeros(shape),  # the accel once the pending commands have acted
            "queue": torch.zeros(*shape, max(self.pending, int(stage.delay_steps.max()))),
            "lead_peak": torch.zeros(shape),
            "terms": torch.zeros(*shape, len(TERMS)),
        }
        state["lead_speed"] = ahead(stage.timeline[script, 0, 0], state["speed"])
        state |= self.model.start(self, state)
        heard = self._connected(state) & (stage.loss[script, None] < 1)
        state |= radio.at_the_start(self, heard, self.replay)
        if s.linked:
            state |= partners.first_messages(s, state)
        if self.radar_errors:
            state["radar_place"] = self.radar_errors.start(self, stage.sensor_faults[script])
        state |= self._engaged(state)
        state |= self.model.running(state)
        if not self.learning:
            state |= self.adapter.unanswered(shape)
            if s.linked:
                state |= {"was_linked": torch.zeros(shape) > 0, "changing_s": torch.zeros(shape)}
        return self._observed(state, torch.zeros_like(script))

    def decide(self, state: TensorDict, team: Policies) -> TensorDict:
        if "told" not in self.kept_keys:
            return state.set("action", answers(team, state["observation"], state["step"]))
        whole = answers(team, state["observation"], state["step"], 1 + len(self.extra_outputs))
        return state.set("action", whole[..., :1]).set("told", whole[..., 1:])

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s, stage = self.settings, self.stage
        old = {key: value for key, value in state.items() if key in self.kept_keys}
        script, step = old["script"], state["step"].clamp(max=s.horizon - 1)
        leader, next_leader = stage.timeline[script, step], stage.timeline[script, step + 1]

        command, said, new = self._commands(old | {"step": step}, action)
        if stage.has_pedals:
            command = command + stage.pedals[script, step, None] * (torch.arange(s.followers) == 0)
        new = old | new | self._drive(old, command, leader, next_leader)
        new |= self._broadcast(old, said, leader, state["step"])
        new = self._observed(new, step + 1)
        new["terms"] = self._costs(old, new)

        played_out = (step + 1 >= stage.steps[script]) & (step + 1 < s.horizon)
        if self.differentiated:  # a crash has no gradient, and the gap's cost goes on growing
            return new, -new["terms"].sum(-1), played_out
        crashed = new["gap"] < CRASH_GAP_M
        return new, -new["terms"].sum(-1) - s.reward.crash * crashed, crashed.any(-1) | played_out

    @cached_property
    def guard(self) -> nn.Module:
        """That of a file without memory."""
        return guard_for(self.settings)

    def caps(self, observation: Tensor) -> Tensor:
        """The guard's cap for format-1 observations [..., n]."""
        return self.guard(observation.flatten(0, -2)).view(observation.shape[:-1])

    def column(self, name: str) -> int:
        """Where an observation has that signal."""
        return [signal.name for signal in self.observation_signals].index(name)

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        return self.adapter.features

    def privileged_observation(self, state: TensorDict) -> Tensor:
        return for_the_critics(self.adapter, self.stage, dict(state.items()))

    def learned_actions(self) -> Sequence[Signal]:
        return [self.adapter.learned_action]

    def in_training(self, policy: Any) -> Policy:
        return self.adapter.in_training(policy)

    def restore(self, snapshot: Any, state: TensorDict) -> TensorDict:
        """Episodes that an earlier controller was driving begin again."""
        specs = self.observation_spec.items()
        fits = all(key in state.keys() and state[key].shape == one.shape for key, one in specs)  # noqa: SIM118
        return state if fits else self.reset()

    def episode_cost(self, states: Sequence[State]) -> Tensor | float:
        """By how much a follower's RMS acceleration passes its predecessor's."""
        if not self.settings.reward.string or self.followers == 1:
            return 0.0
        accel, speed = (torch.stack([one[key] for one in states]) for key in ("accel", "speed"))
        sizes = (cars.felt(accel, speed).square().mean(0) + 1e-4).sqrt()
        return self.settings.reward.string * (sizes[:, 1:] - sizes[:, :-1].detach()).relu().mean(-1)

    def driver(self, policy: nn.Module) -> Policy:
        quicker = self.adapter.driver(policy) if type(self).deployed is Highway.deployed else None
        return quicker or super().driver(policy)

    def deployed(self, policy: nn.Module) -> nn.Module:
        return self.adapter.deployed(policy)

    def observer(self, signals: Sequence[Signal]) -> Policy | None:
        return self.adapter.observer(signals)

    def promises(self) -> dict[str, Any]:
        gaps = {"least_time_gap": least_gap.least_time_gaps(self.settings)}
        if self.settings.linked:
            gaps["least_linked_time_gap"] = least_gap.least_linked_time_gaps(self.settings)
        tables = {
            name: {"speed_mps": list(one), "time_gap_s": list(one.values())}
            for name, one in gaps.items()
        }
        told = self.adapter.promises() | (
            {"hardest_brake": self.settings.hardest_brake} if self.settings.linked else {}
        )
        return tables | told

    def notes(self) -> list[str]:
        return [least_gap.describe(self.settings)]

    def warnings(self) -> list[str]:
        return least_gap.problems(self.settings)

    def tunable(self) -> dict[str, Tunable]:
        return self.adapter.tunable()

    checks_hook, takes_plant = "cacc.tasks.highway.checks.verdicts:on_the_road", True
    variations = "cacc.tasks.highway.checks.leaders:VARIATIONS"
    shadow_run = "cacc.tasks.highway.checks.shadow:shadow_run"
    route_run = "cacc.tasks.highway.fuel.report:on_a_route"
    guard_export = "cacc.tasks.highway.guard_alone:export_guard"
    own_law = "cacc.tasks.highway.own_law:team_of_a_law"

    def plotted(self, episodes: Episodes) -> Curves:
        true = episodes.state
        accel = self.model.felt(true["accel"], true["speed"])
        return curves.of_followers(self.settings, episodes, self.gap_errors(true), accel)

    def leader_curves(self, episodes: Episodes) -> dict[str, Tensor]:
        return curves.of_leader(self.settings, episodes)

    def gap_errors(self, true: State) -> Tensor:
        s = self.settings
        return true["gap"] - s.standstill_m - true.get("time_gap", s.time_gap_s) * true["speed"]

    def _observed(self, state: State, step: Tensor) -> State:
        script = state["script"]
        readings, new = self.model.sensed(self, state, step, self.radar_errors)
        time_gap_s = self.stage.time_gaps[script, step, None]
        set_speed = self.stage.set_speeds[script, step, None, None].expand_as(readings[..., :1])
        own = self.adapter.own_readings(state, time_gap_s)
        parts = [readings, state["message"], set_speed, own]
        if self.settings.linked:
            paired = self._partners(state) & self.stage.paired[script, step, None]
            parts[1] = state["message"][..., [0, 1, 3]]
            parts.append(partners.claims(self.settings, state, paired))
        new["observation"] = observation = torch.cat(parts, -1)
        for name, (struck, values) in self.stage.faults.items():  # of the first follower
            reading = observation[:, 0, signals.Readings._fields.index(name)]
            reading.copy_(values[script, step].where(struck[script, step], reading))
        new |= self.adapter.own_state(state, time_gap_s)
        if "was_linked" in state:
            new |= partners.judged_time_gap(self.settings, state, new["time_gap"])
        return self.adapter.for_learning(state | new) if self.learning else state | new

    def _commands(self, old: State, action: Tensor) -> tuple[Tensor, Tensor, State]:
        """What the actuators are given, what is broadcast of it, and any new state.

        That is the intent, and with a link the stop distance, [env, follower, ·].
        """
        if self.learning:
            command, intent, new = self.adapter.commands(old, action, not self.differentiated)
            promised = [new.pop("stop_distance")] if self.settings.linked else []
            return command, torch.stack([intent, *promised], -1), new
        return action[..., 0], *self.adapter.answered(old, action)

    def _engaged(self, state: State) -> State:
        """What a subclass changes in the first state."""
        return {}

    def _drive(self, old: State, command: Tensor, leader: Tensor, next_leader: Tensor) -> State:
        lead_speed, lead_accel, _, _, _ = leader.unbind(-1)
        next_lead_speed, _, _, new_gap, added_gap = next_leader.unbind(-1)
        moved, new = self.model.move(old, command)
        lead_moved = roll(lead_speed, lead_accel, self.settings.period_s)[1]
        gap = old["gap"] + ahead(lead_moved, moved) - moved
        if self.stage.changes_leader:
            gap[:, 0] = torch.where(new_gap.isnan(), gap[:, 0] + added_gap, new_gap)
        return new | {"gap": gap, "lead_speed": ahead(next_lead_speed, new["speed"])}

    def _broadcast(self, old: State, said: Tensor, leader: Tensor, step: Tensor) -> State:
        s = self.settings
        own = cars.felt(
            torch.cat([old["accel"].unsqueeze(-1), said], -1), old["speed"].unsqueeze(-1)
        )
        sent = ahead(nn.functional.pad(leader[:, 1:3], (0, int(s.linked))), own)
        link = radio.carried(self, self.stage, old, sent, self._connected(old), step, self.replay)
        faded = old["lead_peak"] * math.exp(-s.period_s / MEMORY_S)
        return link | {"lead_peak": torch.maximum(faded, sent.detach()[..., 0].abs())}

    def _costs(self, old: State, new: State) -> Tensor:
        s, felt = self.settings, self.model.felt  # holding the brake at rest is no effort or jerk
        before, after = felt(old["committed"], old["speed"]), felt(new["committed"], new["speed"])
        new = new | {"committed": after, "accel": felt(new["accel"], new["speed"])}
        set_speed = self.stage.set_speed[old["script"], None]
        return cost_terms(s, new, (after - before) / s.period_s, set_speed)

    def _connected(self, state: State) -> Tensor:
        followers = torch.ones(self.envs, self.settings.followers, dtype=torch.bool)
        return ahead(self.stage.leader_has_radio[state["script"]], followers)

    def _partners(self, state: State) -> Tensor:
        """Which followers have one of their own kind ahead."""
        return self._connected(state) & (torch.arange(self.settings.followers) > 0)
