"""The best car following under a cost of absolute values: exactly, and on a grid."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from scipy import sparse
from scipy.ndimage import map_coordinates
from scipy.optimize import linprog
from torch import Tensor


@dataclass(frozen=True)
class Following:
    """Behind a steady leader, at a cost of error_cost·|e'| + command_cost·|u| a step.

    The state is the gap error, its rate, the acceleration if there is a lag, and the pending
    commands, oldest first.
    """

    period_s: float
    gain: float | None  # the driveline's; None where the command is the acceleration
    pending: int
    limit: float
    error_cost: float
    command_cost: float
    horizon: int

    @property
    def moving(self) -> int:
        """How many of the states come before the pending commands."""
        return 2 if self.gain is None else 3

    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B of x' = Ax + Bu."""
        error, rate, *rest = np.eye(self.moving + self.pending + 1)
        acting, *queue = rest[self.moving - 2 :]
        lagged = [] if self.gain is None else [rest[0] + self.gain * (acting - rest[0])]
        moved = [error + self.period_s * rate, rate - self.period_s * rest[0], *lagged, *queue]
        return np.array(moved)[:, :-1], np.array(moved)[:, -1]

    def prediction(self) -> np.ndarray:
        """Maps a state to the moving states that follow once its pending commands have acted."""
        return np.linalg.matrix_power(self.matrices()[0], self.pending)[: self.moving]


class LinearProgramme:
    """The exact optimum from each episode's first observation. Row i of a call is episode i."""

    def __init__(self, problem: Following) -> None:
        self._problem = problem

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        if not step.any():
            plans = [best_commands(self._problem, start) for start in observation.double().numpy()]
            self._commands = torch.tensor(np.array(plans), dtype=torch.float32)
        return self._commands[torch.arange(len(step)), step].unsqueeze(-1)


def best_commands(problem: Following, start: np.ndarray) -> np.ndarray:
    """Each state and command is the difference of two parts, neither of them negative."""
    (a, b), steps = problem.matrices(), problem.horizon
    each, earlier = sparse.eye(steps), sparse.eye(steps, k=-1)
    states = sparse.kron(each, np.eye(len(a))) - sparse.kron(earlier, a)
    motion = sparse.hstack([states, -sparse.kron(each, b[:, None])])
    state_costs = np.tile(problem.error_cost * np.eye(len(a))[0], steps)
    costs = np.concatenate([state_costs, np.full(steps, problem.command_cost)])
    bounds = [(0, None)] * len(state_costs) + [(0, problem.limit)] * steps
    parts = linprog(
        np.tile(costs, 2),
        A_eq=sparse.hstack([motion, -motion]),
        b_eq=np.pad(a @ start, (0, len(state_costs) - len(a))),
        bounds=bounds * 2,
    ).x.reshape(2, -1)
    return (parts[0] - parts[1])[-steps:]


class GridOptimum:
    """Dynamic programming on a grid of states and commands, the yardstick of Lin and others.

    The pending commands need no axes: their effect is certain, so the grid holds the state that
    they lead to.
    """

    def __init__(self, problem: Following, ranges: tuple[float, float], points: int) -> None:
        self._problem, self._prediction = problem, problem.prediction()
        self._axes, self._commands, self._values = _backward_pass(problem, ranges, points)

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        p, u = self._problem, self._commands
        error, rate, *accel = (observation.double().numpy() @ self._prediction.T).T[..., None]
        following = [error + p.period_s * rate, rate - p.period_s * (accel[0] if accel else u)]
        following += [one + (p.gain or 0) * (u - one) for one in accel]
        places = np.broadcast_arrays(*map(_place, self._axes, following))
        to_go = self._values[min(int(step[0]) + p.pending + 1, p.horizon)]
        costs = p.command_cost * np.abs(u) + map_coordinates(to_go, places, order=1)
        return torch.tensor(u[costs.argmin(1), None], dtype=torch.float32)


@lru_cache(1)
def _backward_pass(
    p: Following, ranges: tuple[float, float], points: int
) -> tuple[list[np.ndarray], np.ndarray, list[np.ndarray]]:
    """The axes, the commands, and each step's cost to go. One axis is interpolated at a time."""
    error, rate = (_axis(radius, points) for radius in ranges)
    commands = _axis(p.limit, max(points // 3, 3))
    accel = commands  # with no lag it is the command, and else it is spaced alike
    effort = (p.command_cost * np.abs(commands)).astype(np.float32)
    next_error = (error[:, None] + p.period_s * rate)[..., None]
    next_rate = (rate[:, None] - p.period_s * accel)[None]
    error_cost = (p.error_cost * np.abs(next_error)).astype(np.float32)
    along_error = _Interpolation(error, next_error, 0)
    along_rate = _Interpolation(rate, next_rate, 1)

    values = [np.zeros((len(error), len(rate), len(accel) if p.gain else 1), np.float32)]
    if p.gain:
        next_accel = accel + p.gain * (commands[:, None] - accel)
        # Row [command, accel] blends the values at two accelerations.
        blends = _Interpolation(accel, next_accel.reshape(-1, 1), 0)(np.eye(len(accel), dtype="f"))
    for _ in range(p.horizon):
        if p.gain:
            options = (blends @ values[-1].reshape(-1, len(accel)).T).reshape(len(commands), -1)
            best = (options + effort[:, None]).min(0).reshape(len(accel), len(error), len(rate))
            best = along_rate(best.transpose(1, 2, 0))
        else:
            best = (along_rate(values[-1]) + effort).min(-1, keepdims=True)
        values.append(error_cost + along_error(best))
    axes = [error, rate, accel][: p.moving]
    return axes, commands, [one if p.gain else one[..., 0] for one in reversed(values)]


class _Interpolation:
    """Linear, along one dimension of a grid. Points beyond it take the value at its edge."""

    def __init__(self, axis: np.ndarray, points: np.ndarray, dimension: int) -> None:
        place = _place(axis, points)
        self._below = np.minimum(place.astype(int), len(axis) - 2)
        self._share, self._dimension = (place - self._below).astype(np.float32), dimension

    def __call__(self, values: np.ndarray) -> np.ndarray:
        below, above = (
            np.take_along_axis(values, self._below + n, self._dimension) for n in (0, 1)
        )
        return below + self._share * (above - below)


def _axis(radius: float, points: int) -> np.ndarray:
    """Densest at zero, since one step of an even grid stays behind as a steady error."""
    even = np.linspace(-1, 1, points | 1)
    return radius * even * np.abs(even)


def _place(axis: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.interp(points, axis, np.arange(len(axis)))
