"""The platoon of Liu, Lei, Zheng and Zhang: followers hold a time gap behind a recorded leader."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.baselines.linear import LinearProblem, Lqr
from cacc.baselines.ploeg import ploeg_command
from cacc.data.trace import Leaders
from cacc.env.classical import Hybrid
from cacc.env.dynamics import State, bounds
from cacc.env.episodes import Curves, Episodes
from cacc.env.policy import Gains, Policies
from cacc.env.task import Task
from cacc.sim.longitudinal import command_for, follow_command
from cacc.support.errors import UserError
from cacc.tasks.platoon import baselines
from cacc.tasks.platoon.hcfs import LINEAR_GAINS, Hcfs
from cacc.tasks.platoon.radio import AHEAD, Radio
from cacc.tasks.platoon.settings import PlatoonSettings
from cacc_serve.contract import Signal

GAP_ERROR, SPEED_ERROR, ACCEL, LEAD_ACCEL, LEAD_COMMAND = range(5)  # with the default settings
PULSE_ACCEL = 2.0  # m/s²
PULSE_S = (2.0, 3.0)


class Platoon(Task):
    """Each follower sees its predecessor's command of the same step, so they act in order.

    `decide` does that. Until it has run, `lead_command` holds the predecessor's last command.
    An observation has the follower's own state, what it hears, and in a mixed platoon its lag.
    """

    settings: PlatoonSettings
    settings_type = PlatoonSettings
    error_signals = ("gap_error", "speed_error")
    default_baselines = ("lqr", "clairvoyant")
    optimum = "clairvoyant"
    model_based = default_baselines
    swept: ClassVar[slice] = slice(GAP_ERROR, LEAD_ACCEL)

    @classmethod
    def leader_samples(cls, settings: Any) -> int:
        # The last step's command is told by the acceleration after it.
        return settings.horizon + 2

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        s = self.settings
        limits = "m/s^2", s.min_accel, s.max_accel
        observation = [
            Signal("gap_error", "m", -s.gap_error_range, s.gap_error_range),
            Signal("speed_error", "m/s", -s.speed_error_range, s.speed_error_range),
            Signal("accel", *limits),
            *(Signal(f"pending_{n + 1}", *limits) for n in range(s.pending)),
            *(Signal(f"{who}_{what}", *limits) for who in s.heard for what in ("accel", "command")),
            *[Signal("lag", "s", 0.0, max(s.lags))] * s.is_mixed,
        ]
        return observation, [Signal("command", *limits)]

    def prepare(self) -> None:
        s, leaders = self.settings, self.leaders
        assert leaders is not None
        self._radio, own = Radio(s), LEAD_ACCEL + s.pending
        self._heard = slice(own, own + 2 * len(s.heard))
        self._lags = torch.tensor([s.lag_of(s.first_place + n) for n in range(s.followers)])
        if s.pending:
            self.swept = slice(own)  # type: ignore[misc]
        if len(s.heard) > 1:  # for `alone`
            self.recorded_state = (*self.recorded_state, "leader_sample")
        motions = []
        for speed in leaders.speeds:
            accel = torch.from_numpy(np.diff(speed) / s.period_s).clamp(s.min_accel, s.max_accel)
            accel = leaders.accel_scale * accel
            command = command_for(
                accel, torch.cat([accel[1:], accel[-1:]]), s.lag_of(-1), s.period_s
            )
            motions.append(torch.stack([accel, command], -1).float()[:, None].expand(-1, AHEAD, -1))
        self._follow(motions)

    def start(self) -> State:
        s = self.settings
        own = torch.tensor([*s.start, *[0.0] * s.pending], dtype=torch.float32)
        own = own.expand(self.envs, s.followers, -1)
        if self.learning and s.random_start_share:
            chosen = self.chance(1, 1) < s.random_start_share
            anywhere = self.between(*bounds(self.observation_signals[self.swept]), *own.shape[1:])
            own = anywhere.where(chosen, own)
        return self._begin(own, torch.zeros(self.envs, dtype=torch.int64))

    def decide(self, state: TensorDict, team: Policies) -> TensorDict:
        views, step = list(state["observation"].unbind(1)), state["step"]
        commands: list[Tensor] = []
        for number, policy in enumerate(team):
            views[number] = self._radio.hear_commands(
                state, views[number], self._heard.start, number, commands
            )
            commands.append(policy(views[number], step).clamp(*self._action_limits))
        state.set("observation", torch.stack(views, 1))
        return state.set("action", torch.stack(commands, 1))

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s, observation, sample = self.settings, state["observation"], state["leader_sample"]
        gap_error, speed_error, accel = observation[..., :LEAD_ACCEL].unbind(-1)
        command, heard = action[..., 0], observation[..., self._heard]
        queue = [*observation[..., LEAD_ACCEL : self._heard.start].unbind(-1), command]
        acting, pending = queue[0], queue[1:]
        is_exact = s.heard and not (self._radio.latency or self._radio.loss)
        sent = None if is_exact else self._senders(sample, accel, command)
        lead_accel = heard[..., 0] if sent is None else sent[:, AHEAD - 1 : -1, 0]
        own = [
            gap_error + s.period_s * (speed_error - s.time_gap_s * accel),
            speed_error + s.period_s * (lead_accel - accel),
            follow_command(accel, acting, self._lags if s.is_mixed else s.lags[0], s.period_s),
        ]
        radio = self._radio.after(state, heard, sent if self._radio.latency else None)
        next_state = self._observe(torch.stack([*own, *pending], -1), command, sample + 1, radio)
        never = torch.zeros(self.envs, dtype=torch.bool)
        return next_state, self.reward(state["observation"], action), never

    def reward(self, observation: Tensor, action: Tensor) -> Tensor:
        """Quadratic near the goal and absolute far from it, on the state before the step."""
        s, weight = self.settings, self.settings.reward
        gap_error, speed_error = observation[..., GAP_ERROR], observation[..., SPEED_ERROR]
        command = action[..., 0]
        accel_change = self._jerk(observation, action) * s.period_s
        absolute = -(
            gap_error.abs() / weight.nominal_gap_error
            + weight.speed_error * speed_error.abs() / weight.nominal_speed_error
            + weight.command * command.abs() / max(-s.min_accel, s.max_accel)
            + weight.jerk * accel_change.abs() / (s.max_accel - s.min_accel)
        )
        quadratic = -weight.quadratic_scale * (
            gap_error**2
            + weight.speed_error * speed_error**2
            + weight.command * command**2
            + weight.jerk * accel_change**2
        )
        return torch.where(absolute < weight.threshold, absolute, quadratic)

    def place(self, own: Tensor, step: Tensor) -> State:
        return self._begin(own.unsqueeze(1), step)

    def alone(self, ahead: Episodes | None) -> Self:
        s = copy(self.settings)  # with all the lags, so that it has the platoon's signals
        s.followers, s.first_place = 1, s.first_place + (ahead is not None)
        task = type(self)(s, self.envs, self.leaders, learning=self.learning)
        if ahead is not None:
            task._follow(self._motion(ahead).unbind())
        return task

    def limited(self, policy: nn.Module) -> nn.Module:
        return JerkClip(policy, self.settings) if self.settings.jerk_clip else policy

    def baselines(self) -> dict[str, Callable[[], Policies]]:
        return {
            "lqr": self._lqr,
            "ploeg": lambda: [self._ploeg] * self.followers,
            "clairvoyant": self._clairvoyant,
        }

    def hybrids(self) -> dict[str, Callable[[Policies], Policies]]:
        return {"hcfs": Hybrid(LINEAR_GAINS, self._hcfs)}

    def probes(self) -> dict[str, Task]:
        s = replace(self.settings, start=[0.0, 0.0, 0.0])
        time_s = np.arange(s.horizon + 2) * s.period_s
        speed = PULSE_ACCEL * (time_s.clip(*PULSE_S) - PULSE_S[0])
        return {"Pulse test": type(self)(s, 1, Leaders([speed]))}

    def linear_problem(self) -> LinearProblem:
        """The first follower's problem under the quadratic reward."""
        return baselines.follower_problem(self.settings, self.settings.first_place)

    def plotted(self, episodes: Episodes) -> Curves:
        hidden = {one.label for one in Platoon.signals(self)[0][LEAD_ACCEL:]}
        curves = {key: one for key, one in super().plotted(episodes).items() if key not in hidden}
        return curves | {"jerk (m/s³)": self._jerk(episodes.observation, episodes.action)}

    def leader_curves(self, episodes: Episodes) -> dict[str, Tensor]:
        samples = self._episode_starts()[:, None] + torch.arange(episodes.running.shape[1])
        return {self.observation_signals[ACCEL].label: self._leader[samples, 0]}

    def _hcfs(self, learned: Policies, gains: Gains) -> Policies:
        gap, speed = (
            torch.as_tensor(gains[key]).view(-1, 1)[:: self.followers] for key in LINEAR_GAINS
        )

        def linear(observation: Tensor, _: Tensor) -> Tensor:
            command = gap * observation[:, [GAP_ERROR]] + speed * observation[:, [SPEED_ERROR]]
            return command.clamp(*self._action_limits)

        return [Hcfs(one, linear, self.reward) for one in learned]

    def _follow(self, motions: Sequence[Tensor]) -> None:
        """Take each episode's accelerations and commands [sample, vehicle, 2] of those ahead."""
        lengths = torch.tensor([len(motion) for motion in motions])
        self._further, self._leader = torch.cat(list(motions)).unbind(1)
        self._first_samples = lengths.cumsum(0) - lengths
        windows = zip(self._first_samples, lengths - self.settings.horizon, strict=True)
        self._window_starts = torch.cat([first + torch.arange(count) for first, count in windows])

    def _motion(self, episodes: Episodes) -> Tensor:
        """From this task's one follower, what the next has ahead of it in each episode."""
        s, seen = self.settings, episodes.observation[:, :, 0]
        accel, command = seen[..., ACCEL], episodes.action[:, :, 0, 0]
        acting = seen[:, -1:, LEAD_ACCEL] if s.pending else command[:, -1:]
        last = follow_command(accel[:, -1:], acting, s.lag_of(s.first_place), s.period_s)
        own = further = torch.stack([torch.cat([one, last], 1) for one in (accel, command)], -1)
        if len(s.heard) > 1:
            samples = episodes.state["leader_sample"][:, :1] + torch.arange(-1, s.horizon)
            further = (self._leader if s.topology == "two-predecessors" else self._further)[samples]
        return torch.stack([further, own], 2)

    def _episode_starts(self) -> Tensor:
        if not self.learning:
            return self._first_samples[torch.arange(self.envs) % len(self._first_samples)]
        chosen = torch.randint(len(self._window_starts), (self.envs,), generator=self.generator)
        return self._window_starts[chosen]

    def _begin(self, own: Tensor, step: Tensor) -> State:
        sample, radio = self._episode_starts() + step, {}
        if self._radio.latency or self._radio.loss:
            radio = self._radio.first(self, (self._further, self._leader), sample, step)
        return self._observe(own, own[..., ACCEL], sample, radio)

    def _senders(self, sample: Tensor, accel: Tensor, command: Tensor) -> Tensor:
        sample = sample.clamp(max=len(self._leader) - 1)
        ahead = torch.stack([self._further[sample], self._leader[sample]], 1)
        return torch.cat([ahead, torch.stack([accel, command], -1)], 1)

    def _observe(
        self, own: Tensor, last_command: Tensor, leader_sample: Tensor, radio: State | None = None
    ) -> State:
        now = self._senders(leader_sample, own[..., ACCEL], last_command)
        heard, kept = self._radio.receive(self, radio or {}, now)
        lag = [self._lags.expand(self.envs, -1).unsqueeze(-1)] * self.settings.is_mixed
        observation = torch.cat([own, heard, *lag], -1)
        return {"observation": observation, "leader_sample": leader_sample, **kept}

    def _jerk(self, observation: Tensor, action: Tensor) -> Tensor:
        acting = observation[..., LEAD_ACCEL] if self.settings.pending else action[..., 0]
        return (acting - observation[..., ACCEL]) / _lag_s(observation, self.settings)

    def _ploeg(self, observation: Tensor, step: Tensor) -> Tensor:
        s = self.settings
        gap_error, speed_error, accel = observation[:, :LEAD_ACCEL].unbind(-1)
        lead_command = observation[:, self._heard.start + 1] if s.heard else 0 * accel
        rate = speed_error - s.time_gap_s * accel
        # With no delay, the acceleration stands in for the last command.
        last = observation[:, self._heard.start - 1]
        command = ploeg_command(last, gap_error, rate, lead_command, s.time_gap_s, s.period_s)
        return command.clamp(s.min_accel, s.max_accel).unsqueeze(-1)

    def _lqr(self) -> Policies:
        s, width = self.settings, len(self.observation_signals)
        if type(self).linear_problem is not Platoon.linear_problem:
            return [Lqr(self.linear_problem())] * self.followers
        return [baselines.lqr(s, s.first_place + n, width) for n in range(self.followers)]

    def _clairvoyant(self) -> Policies:
        samples = self._episode_starts()[:, None] + torch.arange(self.settings.horizon + 1)
        return baselines.clairvoyant(self.settings, self._leader[samples])


def _lag_s(observation: Tensor, s: PlatoonSettings) -> Any:
    """The lag of the follower whose observation that is, and no less than a period."""
    if not s.is_mixed:
        return max(s.lags[0], s.period_s)
    return observation[..., LEAD_ACCEL + s.pending + 2 * len(s.heard)].clamp(min=s.period_s)


class JerkClip(nn.Module):
    """The paper's test-time limit on jerk, from a given step to the horizon."""

    def __init__(self, policy: Any, settings: PlatoonSettings) -> None:
        super().__init__()
        if getattr(policy, "horizon", None) is None:
            raise UserError("task.jerk_clip needs a finite-horizon agent. Set it to null.")
        self.policy, self.horizon = policy, policy.horizon
        self.from_step = settings.jerk_clip_from_step
        self.settings, self.jerks = settings, settings.jerk_clip or ()
        self.limits = settings.min_accel, settings.max_accel

    def forward(self, observation: Tensor, step: Tensor) -> Tensor:
        command, accel = self.policy(observation, step), observation[:, ACCEL : ACCEL + 1]
        fall, rise = (jerk * _lag_s(observation.unsqueeze(1), self.settings) for jerk in self.jerks)
        clipped = (accel + (command - accel).clamp(fall, rise)).clamp(*self.limits)
        applies = (step >= self.from_step) & (step < self.horizon)
        return torch.where(applies.unsqueeze(-1), clipped, command)
