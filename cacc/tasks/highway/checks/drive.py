"""Drive a contender through scripts, and measure what came of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cacc.config.schema import RoadSettings
from cacc.env.episodes import Episodes
from cacc.env.task import PoliciesFor
from cacc.evaluation.episode_plots import single_episode_plot
from cacc.evaluation.plots import Plot
from cacc.evaluation.rollout import rollout
from cacc.evaluation.simulator import CAR_LENGTH_M
from cacc.sim.constants import CRASH_GAP_M
from cacc.tasks.highway.env import Highway
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre
from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.search import road

_LENGTH_RATIO = 8  # scripts that differ more in length go in separate batches
_MOST_STEPS = 4_000_000  # of one car each, in a batch; they take about a gigabyte
_CAP_TOLERANCE = 1e-3  # m/s², between an exported guard and this one


@dataclass(frozen=True)
class Drive:
    """One episode, cut at its end. Curves are [step, follower]."""

    task: Highway
    episodes: Episodes
    index: int

    def __getitem__(self, name: str) -> Tensor:
        return self._cut(self.episodes.state[name])

    def observed(self, name: str) -> Tensor:
        return self._cut(self.episodes.observation)[..., self.task.column(name)]

    @property
    def crashed(self) -> bool:
        return self.least_gap_m < CRASH_GAP_M

    @property
    def least_gap_m(self) -> float:
        return float(self["gap"].min())

    @property
    def least_time_to_collision_s(self) -> float:
        closing = self["speed"] - self["lead_speed"]
        return float((self["gap"].relu() / closing).where(closing > 0, torch.inf).min())

    @cached_property
    def accel(self) -> Tensor:
        """As a passenger feels it: a braked car at rest has none."""
        return self["accel"].where((self["speed"] > 0) | (self["accel"] > 0), 0.0)

    @property
    def jerk(self) -> Tensor:
        """Averaged over a second, as comfort limits are stated."""
        span = max(self.task.settings.periods(1.0), 1)
        accel = torch.cat([torch.zeros(span, self.task.followers), self.accel])
        return (accel[span:] - accel[:-span]) / (span * self.task.settings.period_s)

    @property
    def gap_error(self) -> Tensor:
        names = {"gap", "speed", "time_gap"} & self.episodes.state.keys()
        return self.task.gap_errors({name: self[name] for name in names})

    @property
    def command(self) -> Tensor:
        return self._cut(self.episodes.action)[..., 0]

    @property
    def takeover(self) -> Tensor:
        if "flags" not in self.episodes.state:
            return torch.zeros_like(self["gap"], dtype=torch.bool)
        return self["flags"][..., 1] > 0

    @property
    def warning_s(self) -> float:
        """For how long the car with the least gap had had `takeover` raised by the end."""
        raised = self.takeover[:, self["gap"][-1].argmin()]
        return float(raised.flip(0).cumprod(0).sum()) * self.task.settings.period_s

    @property
    def guarded(self) -> Tensor:
        """Where the command stood at the guard's cap, below what the car could do."""
        if "flags" in self.episodes.state:
            return self["flags"][..., 0] > 0
        cap = self.task.caps(self._cut(self.episodes.observation))
        at_cap = self.command >= cap - _CAP_TOLERANCE
        return at_cap & (cap < self.task.settings.vehicle.max_accel - _CAP_TOLERANCE)

    @property
    def speeds(self) -> Tensor:
        """[step, car], the leader first."""
        return torch.cat([self["lead_speed"][:, :1], self["speed"]], 1)

    @property
    def positions(self) -> Tensor:
        """[step, car], the leader first."""
        first = self["speed"][:, :1].cumsum(0) * self.task.settings.period_s
        behind_leader = (self["gap"] + CAR_LENGTH_M).cumsum(1)
        leader = first + behind_leader[:, :1]
        return torch.cat([leader, leader - behind_leader], 1)

    def plot(self, title: str) -> Plot:
        return single_episode_plot(self.task, self.episodes, self.index, title)

    def alone(self) -> "Drive":
        """A copy that does not keep its whole batch in memory."""
        *curves, state = vars(self.episodes).values()
        own = slice(self.index, self.index + 1)
        state = {key: one[own].clone() for key, one in state.items()}
        observation, action, reward, running = (one[own].clone() for one in curves)
        return Drive(self.task, Episodes(observation, action, reward, running, state), 0)

    def _cut(self, curves: Tensor) -> Tensor:
        return curves[self.index, : self._steps]

    @cached_property
    def _steps(self) -> int:
        return int(self.episodes.running[self.index].sum())


def drives_of(task: Highway, episodes: Episodes) -> list[Drive]:
    return [Drive(task, episodes, index) for index in range(task.envs)]


def played(task: Highway, team_for: PoliciesFor) -> list[Drive]:
    """A drive for each of the task's own episodes."""
    return drives_of(task, rollout(task, team_for(task)))


def drive(
    task: Highway,
    team_for: PoliciesFor,
    scripts: Sequence[Scenario],
    followers: int,
    *,
    together: bool = False,
) -> list[Drive]:
    """A drive for each script, in order. `together` keeps them in one batch, in that order."""
    if together:
        return played(task.playing(scripts, followers), team_for)
    waiting = sorted(range(len(scripts)), key=lambda index: -len(scripts[index].lead_speed))
    drives: dict[int, Drive] = {}
    while waiting:
        longest = len(scripts[waiting[0]].lead_speed)
        batch = [i for i in waiting if len(scripts[i].lead_speed) * _LENGTH_RATIO >= longest]
        batch = batch[: max(_MOST_STEPS // (longest * followers), 1)]
        waiting = waiting[len(batch) :]
        playing = task.playing([scripts[index] for index in batch], followers)
        drives |= zip(batch, played(playing, team_for), strict=True)
    return [drives[index] for index in range(len(scripts))]


def alone_on_the_road(task: Highway) -> Highway:
    """With one follower, for a team to be made for."""
    return task.playing([Scenario(np.zeros(task.settings.horizon + 1))], 1)


def replayed(task: Highway, team_for: PoliciesFor, row: Manoeuvre) -> Drive:
    """A manoeuvre with a script, on the search's simulator. It ends at any crash."""
    task = alone_on_the_road(task)
    batch = road.batch_of(row, task.settings)
    trace = road.drive(task.settings, team_for(task), batch)
    state = {key: torch.tensor(one).float()[None] for key, one in trace._asdict().items()}
    observation, outputs = state.pop("observation"), state.pop("outputs").nan_to_num()
    state |= {"flags": outputs[..., 1:], "time_gap": 0 * state["gap"] + float(batch.time_gap_s[0])}
    crashed = (state["gap"][..., 0] < CRASH_GAP_M).int()
    running = crashed.cumsum(1) - crashed == 0
    return Drive(task, Episodes(observation, outputs[..., :1], 0 * state["gap"], running, state), 0)


def drive_groups(
    task: Highway, team_for: PoliciesFor, groups: Mapping[Any, Sequence[Scenario]], followers: int
) -> dict[Any, list[Drive]]:
    """Each group's drives. The groups share batches."""
    scripts = [one for group in groups.values() for one in group]
    drives = iter(drive(task, team_for, scripts, followers))
    return {key: [next(drives) for _ in group] for key, group in groups.items()}


def intervals(flags: np.ndarray, apart: int) -> list[slice]:
    """The runs of set flags. Flags no more than `apart` steps from each other make one run."""
    steps = np.flatnonzero(flags)
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > max(apart, 1)) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def measure(drives: Sequence[Drive], settings: RoadSettings) -> dict[str, float]:
    """Safety, comfort and spacing, over all steps of all followers."""
    limits = settings.limits
    accel, jerk, gap_error, guarded = (
        torch.cat([getattr(one, name).flatten() for one in drives])
        for name in ("accel", "jerk", "gap_error", "guarded")
    )
    uncomfortable = (
        (accel > limits.accel + 1e-4) | (-accel > limits.brake + 1e-4) | (jerk.abs() > limits.jerk)
    )
    return {
        "crashes": sum(one.crashed for one in drives),
        "least_gap_m": min(one.least_gap_m for one in drives),
        "least_time_to_collision_s": min(one.least_time_to_collision_s for one in drives),
        "rms_accel": float(accel.square().mean().sqrt()),
        "hardest_brake": float((-accel).max().relu()),
        "rms_jerk": float(jerk.square().mean().sqrt()),
        "uncomfortable": float(uncomfortable.float().mean()),
        "rms_gap_error_m": float(gap_error.square().mean().sqrt()),
        "guarded": float(guarded.float().mean()),
    }
