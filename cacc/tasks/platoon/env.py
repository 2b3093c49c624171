"""The platoon of Liu, Lei, Zheng and Zhang: followers hold a time gap behind a recorded leader."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.baselines.linear import Clairvoyant, LinearProblem, Lqr
from cacc.baselines.ploeg import ploeg_command
from cacc.data.trace import Leaders
from cacc.env.classical import Hybrid
from cacc.env.dynamics import State, bounds
from cacc.env.episodes import Curves, Episodes
from cacc.env.policy import Gains, Team
from cacc.env.task import Task
from cacc.sim.longitudinal import command_for, driveline_gain, follow_command
from cacc.support.errors import UserError
from cacc.tasks.platoon.hcfs import LINEAR_GAINS, Hcfs
from cacc.tasks.platoon.settings import PlatoonSettings
from cacc_serve.contract import Signal

GAP_ERROR, SPEED_ERROR, ACCEL, LEAD_ACCEL, LEAD_COMMAND = range(5)
PULSE_ACCEL = 2.0  # m/s²
PULSE_S = (2.0, 3.0)


class Platoon(Task):
    """Each follower sees its predecessor's command of the same step, so they act in order.

    `decide` does that. Until it has run, `lead_command` holds the predecessor's last command.
    """

    settings: PlatoonSettings
    settings_type = PlatoonSettings
    error_signals = ("gap_error", "speed_error")
    default_baselines = ("lqr", "clairvoyant")
    optimum = "clairvoyant"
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
            Signal("lead_accel", *limits),
            Signal("lead_command", *limits),
        ]
        return observation, [Signal("command", *limits)]

    def prepare(self) -> None:
        s, leaders = self.settings, self.leaders
        assert leaders is not None
        motions = []
        for speed in leaders.speeds:
            accel = torch.from_numpy(np.diff(speed) / s.period_s).clamp(s.min_accel, s.max_accel)
            accel = leaders.accel_scale * accel
            command = command_for(accel, torch.cat([accel[1:], accel[-1:]]), s.lag_s, s.period_s)
            motions.append(torch.stack([accel, command], -1).float())
        self._follow(motions)

    def start(self) -> State:
        s = self.settings
        own = torch.tensor(s.start, dtype=torch.float32).expand(self.envs, s.followers, 3)
        if self.learning and s.random_start_share:
            chosen = self.chance(1, 1) < s.random_start_share
            anywhere = self.between(*bounds(self.observation_signals[self.swept]), *own.shape[1:])
            own = anywhere.where(chosen, own)
        return self._observe(own, own[..., ACCEL], self._episode_starts())

    def decide(self, state: TensorDict, team: Team) -> TensorDict:
        views, step = list(state["observation"].unbind(1)), state["step"]
        commands: list[Tensor] = []
        for number, policy in enumerate(team):
            if commands:
                views[number] = torch.cat([views[number][:, :LEAD_COMMAND], commands[-1]], -1)
            commands.append(policy(views[number], step).clamp(*self._action_limits))
        state.set("observation", torch.stack(views, 1))
        return state.set("action", torch.stack(commands, 1))

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s = self.settings
        gap_error, speed_error, accel, lead_accel, _ = state["observation"].unbind(-1)
        command = action[..., 0]
        own = [
            gap_error + s.period_s * (speed_error - s.time_gap_s * accel),
            speed_error + s.period_s * (lead_accel - accel),
            follow_command(accel, command, s.lag_s, s.period_s),
        ]
        next_state = self._observe(torch.stack(own, -1), command, state["leader_sample"] + 1)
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
        own = own.unsqueeze(1)
        return self._observe(own, own[..., ACCEL], self._episode_starts() + step)

    def alone(self, ahead: Episodes | None) -> Self:
        s = replace(self.settings, followers=1)
        task = type(self)(s, self.envs, self.leaders, learning=self.learning)
        if ahead is not None:
            task._follow(self._motion(ahead.observation[:, :, 0, ACCEL], ahead.action[:, :, 0, 0]))
        return task

    def deployed(self, policy: nn.Module) -> nn.Module:
        return JerkClip(policy, self.settings) if self.settings.jerk_clip else policy

    def baselines(self) -> dict[str, Callable[[], Team]]:
        return {
            "lqr": lambda: [Lqr(self.linear_problem())] * self.followers,
            "ploeg": lambda: [self._ploeg] * self.followers,
            "clairvoyant": self._clairvoyant,
        }

    def hybrids(self) -> dict[str, Callable[[Team], Team]]:
        return {"hcfs": Hybrid(LINEAR_GAINS, self._hcfs)}

    def probes(self) -> dict[str, Task]:
        s = replace(self.settings, start=[0.0, 0.0, 0.0])
        time_s = np.arange(s.horizon + 2) * s.period_s
        speed = PULSE_ACCEL * (time_s.clip(*PULSE_S) - PULSE_S[0])
        return {"Pulse test": type(self)(s, 1, Leaders([speed]))}

    def linear_problem(self) -> LinearProblem:
        """The quadratic reward's problem, in which the predecessor's next command is w."""
        s, weight = self.settings, self.settings.reward
        t, g = s.period_s, driveline_gain(s.lag_s, s.period_s)
        plant = np.array(
            [  # columns: the five observations, then the command
                [1, t, -s.time_gap_s * t, 0, 0, 0],
                [0, 1, -t, t, 0, 0],
                [0, 0, 1 - g, 0, 0, g],
                [0, 0, 0, 1 - g, g, 0],
                [0, 0, 0, 0, 0, 0],
            ]
        )
        penalised = np.array(
            [[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1], [0, 0, -g, 0, 0, g]]
        )
        cost = np.diag([1.0, weight.speed_error, weight.command, weight.jerk]) ** 0.5 @ penalised
        a, b, c, d = *np.hsplit(plant, [5]), *np.hsplit(cost, [5])
        return LinearProblem(a, b, c, d, s.min_accel, s.max_accel, s.horizon)

    def plotted(self, episodes: Episodes) -> Curves:
        curves = {key: one for key, one in super().plotted(episodes).items() if "lead" not in key}
        return curves | {"jerk (m/s³)": self._jerk(episodes.observation, episodes.action)}

    def leader_curves(self, episodes: Episodes) -> dict[str, Tensor]:
        return {self.observation_signals[ACCEL].label: episodes.observation[:, :, 0, LEAD_ACCEL]}

    def _hcfs(self, learned: Team, gains: Gains) -> Team:
        gap, speed = (
            torch.as_tensor(gains[key]).view(-1, 1)[:: self.followers] for key in LINEAR_GAINS
        )

        def linear(observation: Tensor, _: Tensor) -> Tensor:
            command = gap * observation[:, [GAP_ERROR]] + speed * observation[:, [SPEED_ERROR]]
            return command.clamp(*self._action_limits)

        return [Hcfs(one, linear, self.reward) for one in learned]

    def _follow(self, motions: Sequence[Tensor]) -> None:
        """Take the leaders' accelerations and commands, [sample, 2] for each."""
        lengths = torch.tensor([len(motion) for motion in motions])
        self._leader = torch.cat(list(motions))
        self._first_samples = lengths.cumsum(0) - lengths
        windows = zip(self._first_samples, lengths - self.settings.horizon, strict=True)
        self._window_starts = torch.cat([first + torch.arange(count) for first, count in windows])

    def _motion(self, accel: Tensor, command: Tensor) -> Sequence[Tensor]:
        """A follower's episodes [episode, step] as the next one's leaders."""
        s = self.settings
        last = follow_command(accel[:, -1:], command[:, -1:], s.lag_s, s.period_s)
        return torch.stack(
            [torch.cat([accel, last], 1), torch.cat([command, last], 1)], -1
        ).unbind()

    def _episode_starts(self) -> Tensor:
        if not self.learning:
            return self._first_samples[torch.arange(self.envs) % len(self._first_samples)]
        chosen = torch.randint(len(self._window_starts), (self.envs,), generator=self.generator)
        return self._window_starts[chosen]

    def _observe(self, own: Tensor, last_command: Tensor, leader_sample: Tensor) -> State:
        leader = self._leader[leader_sample.clamp(max=len(self._leader) - 1)].unsqueeze(1)
        followers = torch.stack([own[:, :-1, ACCEL], last_command[:, :-1]], -1)
        observation = torch.cat([own, torch.cat([leader, followers], 1)], -1)
        return {"observation": observation, "leader_sample": leader_sample}

    def _jerk(self, observation: Tensor, action: Tensor) -> Tensor:
        s = self.settings
        return (action[..., 0] - observation[..., ACCEL]) / max(s.lag_s, s.period_s)

    def _ploeg(self, observation: Tensor, step: Tensor) -> Tensor:
        s = self.settings
        gap_error, speed_error, accel, _, lead_command = observation.unbind(-1)
        rate = speed_error - s.time_gap_s * accel
        # The acceleration stands in for the last command, and is it when the lag is one period.
        command = ploeg_command(accel, gap_error, rate, lead_command, s.time_gap_s, s.period_s)
        return command.clamp(s.min_accel, s.max_accel).unsqueeze(-1)

    def _clairvoyant(self) -> Team:
        s, problem = self.settings, self.linear_problem()
        lead = self._leader[self._episode_starts()[:, None] + torch.arange(s.horizon + 1)]
        own = torch.tensor(s.start, dtype=torch.float32).expand(self.envs, 3)
        team = []
        for _ in range(s.followers):
            disturbance = np.zeros((self.envs, s.horizon, 5))
            disturbance[..., LEAD_COMMAND] = lead[:, 1:, 1].numpy()
            start = torch.cat([own, lead[:, 0]], -1).double().numpy()
            team.append(Clairvoyant(problem, start, disturbance))
            commands, accel = team[-1].commands[..., 0], [own[:, ACCEL]]
            for command in commands.T[:-1]:
                accel.append(follow_command(accel[-1], command, s.lag_s, s.period_s))
            lead = torch.stack(list(self._motion(torch.stack(accel, 1), commands)))
        return team


class JerkClip(nn.Module):
    """The paper's test-time limit on jerk, from a given step to the horizon."""

    def __init__(self, policy: Any, settings: PlatoonSettings) -> None:
        super().__init__()
        if getattr(policy, "horizon", None) is None:
            raise UserError("task.jerk_clip needs a finite-horizon agent. Set it to null.")
        self.policy, self.horizon = policy, policy.horizon
        self.from_step = settings.jerk_clip_from_step
        lag_s = max(settings.lag_s, settings.period_s)
        self.fall, self.rise = (jerk * lag_s for jerk in settings.jerk_clip or ())
        self.limits = settings.min_accel, settings.max_accel

    def forward(self, observation: Tensor, step: Tensor) -> Tensor:
        command, accel = self.policy(observation, step), observation[:, ACCEL : ACCEL + 1]
        clipped = (accel + (command - accel).clamp(self.fall, self.rise)).clamp(*self.limits)
        applies = (step >= self.from_step) & (step < self.horizon)
        return torch.where(applies.unsqueeze(-1), clipped, command)
