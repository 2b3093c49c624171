"""The car following of Lin, McPhee and Azad: one car, a steady leader, and a slow driveline."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from tensordict import TensorDict
from torch import Tensor, nn

from cacc.env.dynamics import State, bounds
from cacc.env.episodes import Curves, Episodes
from cacc.env.mirror import Mirrored
from cacc.env.policy import Policies
from cacc.env.task import Task
from cacc.sim.longitudinal import delay, driveline_gain, follow_command
from cacc.tasks.delay.baselines import Following, GridOptimum, LinearProgramme
from cacc.tasks.delay.settings import DelaySettings
from cacc_serve.contract import Signal

GAP_ERROR, SPEED_ERROR, ACCEL = range(3)
SETTLED_S = 2.0  # the end of an episode, in which the gap error should be gone
VALIDATION_EPISODES = 8
VALIDATION_SPREAD = 0.5  # m and m/s, around the test's start
CLOSE_UP = 0.1  # the share of a range that the features magnify


class Delay(Task):
    """The observation is the whole state."""

    settings: DelaySettings
    settings_type = DelaySettings
    test_episodes = 1
    error_signals = ("gap_error", "speed_error")
    default_baselines = ("dp", "lp")
    optimum = "lp"
    model_based = ("dp", "lp")
    swept: ClassVar[slice] = slice(None)

    _start_spread = 0.0

    def signals(self) -> tuple[Sequence[Signal], Sequence[Signal]]:
        s = self.settings
        limits = "m/s^2", -s.max_accel, s.max_accel
        observation = [
            Signal("gap_error", "m", -s.gap_error_range, s.gap_error_range),
            Signal("speed_error", "m/s", -s.speed_error_range, s.speed_error_range),
            *[Signal("accel", *limits)] * s.lagged,
            *(Signal(f"pending_{n + 1}", *limits) for n in range(s.pending)),
        ]
        return observation, [Signal("command", *limits)]

    def prepare(self) -> None:
        s, weight = self.settings, self.settings.reward
        self.problem = Following(
            period_s=s.period_s,
            gain=driveline_gain(s.lag_s, s.period_s) if s.lagged else None,
            pending=s.pending,
            limit=s.max_accel,
            error_cost=weight.gap_error / weight.nominal_gap_error,
            command_cost=weight.command / s.max_accel,
            horizon=s.horizon,
        )

    def for_validation(self) -> Self:
        task = type(self)(self.settings, VALIDATION_EPISODES)
        task._start_spread = VALIDATION_SPREAD
        return task

    def start(self) -> State:
        s = self.settings
        errors = torch.tensor([s.start_gap_error, s.start_speed_error], dtype=torch.float32)
        errors = errors + self._start_spread * self.between(-1, 1, 1, 2)
        own = nn.functional.pad(errors, (0, len(self.observation_signals) - 2))
        if self.learning and s.random_start_share:
            anywhere = self.between(*bounds(self.observation_signals), *own.shape[1:])
            # Most of them near the goal, where an episode spends most of its time.
            anywhere = anywhere * self.chance(1, 1)
            own = anywhere.where(self.chance(1, 1) < s.random_start_share, own)
        return {"observation": own}

    def place(self, own: Tensor, step: Tensor) -> State:
        return {"observation": own.unsqueeze(1)}

    def advance(self, state: TensorDict, action: Tensor) -> tuple[State, Tensor, Tensor]:
        s, p, x, command = self.settings, self.problem, state["observation"], action[..., 0]
        queue, acting = delay(x[..., p.moving :], command, torch.tensor(s.pending))
        accel = x[..., ACCEL] if s.lagged else acting
        gap_error = x[..., GAP_ERROR] + s.period_s * x[..., SPEED_ERROR]
        moving = [gap_error, x[..., SPEED_ERROR] - s.period_s * accel]
        if s.lagged:
            moving.append(follow_command(accel, acting, s.lag_s, s.period_s))
        cost = p.error_cost * gap_error.abs() + p.command_cost * command.abs()
        observation = torch.cat([torch.stack(moving, -1), queue], -1)
        never = torch.zeros(self.envs, dtype=torch.bool)
        return {"observation": observation}, -cost.clamp(max=1), never

    def features(self) -> tuple[nn.Module, Sequence[Signal]]:
        if not self.settings.features:
            return super().features()
        features = Features(self.problem, self.observation_signals)
        return features, [Signal("feature", "", -1.0, 1.0)] * features.width

    def in_training(self, policy: Any) -> Any:
        return self.deployed(policy)

    def deployed(self, policy: nn.Module) -> nn.Module:
        signs = [-1] * len(self.observation_signals)
        return Mirrored(policy, signs, [-1]) if self.settings.mirrored else policy

    def baselines(self) -> dict[str, Callable[[], Policies]]:
        s = self.settings
        ranges = s.gap_error_range, s.speed_error_range
        return {
            "dp": lambda: [GridOptimum(self.problem, ranges, s.grid_points)],
            "lp": lambda: [LinearProgramme(self.problem)],
        }

    def measures(self, episodes: Episodes) -> dict[str, float]:
        late = episodes.observation[:, -max(self.settings.periods(SETTLED_S), 1) :, 0, GAP_ERROR]
        return {"late_gap_error_m": float(late.abs().max())}

    def plotted(self, episodes: Episodes) -> Curves:
        return {key: one for key, one in super().plotted(episodes).items() if "pending" not in key}


class Features(nn.Module):
    """The state once the pending commands have acted, the same close up, and those commands.

    The cost of absolute values has its kink at the goal, where centimetres matter.
    """

    predicted: Tensor

    def __init__(self, problem: Following, signals: Sequence[Signal]) -> None:
        super().__init__()
        rows = np.vstack([problem.prediction(), np.eye(len(signals))[problem.moving :]])
        matrix = torch.tensor(rows.T, dtype=torch.float32) / bounds(signals)[1]
        self.register_buffer("predicted", matrix, persistent=False)
        self.moving, self.width = problem.moving, len(signals) + problem.moving

    def forward(self, observation: Tensor) -> Tensor:
        shares = observation @ self.predicted
        moving = shares[..., : self.moving]
        return torch.cat([shares, moving / (moving.abs() + CLOSE_UP)], -1)
