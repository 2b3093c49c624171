"""Optimal control of a linear plant with a quadratic cost: LQR and the clairvoyant optimum."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import lsq_linear
from torch import Tensor


@dataclass(frozen=True)
class LinearProblem:
    """x' = Ax + Bu + w, at a cost of |Cx + Du|² a step, with low ≤ u ≤ high."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    low: float
    high: float
    horizon: int


def riccati_gains(problem: LinearProblem) -> np.ndarray:
    """The gains [step, m, n] of the unconstrained optimum u = gain · x, for w = 0."""
    a, b, c, d = problem.a, problem.b, problem.c, problem.d
    cost_to_go = np.zeros_like(a)
    gains = []
    for _ in range(problem.horizon):
        # The pseudo-inverse covers a last step on which the command costs nothing.
        curvature = np.linalg.pinv(d.T @ d + b.T @ cost_to_go @ b)
        gain = -curvature @ (d.T @ c + b.T @ cost_to_go @ a)
        closed_loop, residual = a + b @ gain, c + d @ gain
        cost_to_go = residual.T @ residual + closed_loop.T @ cost_to_go @ closed_loop
        gains.append(gain)
    return np.stack(gains[::-1])


def settled_steps(problem: LinearProblem, tolerance: float) -> int:
    """The largest m for which steps 1 to m + 1 all have the first step's gains, to `tolerance`."""
    gains = riccati_gains(problem)
    settled = np.abs(gains - gains[0]).max(axis=(1, 2)) < tolerance
    return int(np.cumprod(settled).sum()) - 1


class Lqr:
    """The finite-horizon Riccati solution, clipped to the limits."""

    def __init__(self, problem: LinearProblem, estimate: np.ndarray | None = None) -> None:
        """`estimate` is the matrix that gives the state from an observation, if they differ."""
        gains = riccati_gains(problem)
        self._gains = torch.from_numpy(gains if estimate is None else gains @ estimate).float()
        self._limits = problem.low, problem.high

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        gain = self._gains[torch.where(step < len(self._gains), step, 0)]
        return (gain @ observation.unsqueeze(-1)).squeeze(-1).clamp(*self._limits)


class Clairvoyant:
    """The best commands within the limits, for episodes whose disturbances are known in advance.

    `start` is [episode, n] and `disturbance` is [episode, step, n]. Row i of a call is episode i.
    """

    def __init__(self, problem: LinearProblem, start: np.ndarray, disturbance: np.ndarray) -> None:
        forced, free = _residuals(problem, start, disturbance)
        # The ridge settles commands that cost nothing and change nothing.
        hessian = forced.T @ forced + 1e-12 * np.eye(forced.shape[1])
        upper = np.linalg.cholesky(hessian).T
        slopes = -free @ forced
        commands = cho_solve((upper, False), slopes.T).T
        bounds = problem.low, problem.high
        for episode in np.flatnonzero(np.any(commands != commands.clip(*bounds), axis=1)):
            target = solve_triangular(upper, slopes[episode], trans="T")
            commands[episode] = lsq_linear(upper, target, bounds, method="bvls").x
        self.commands = torch.from_numpy(commands).float().view(len(start), problem.horizon, -1)

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        return self.commands[torch.arange(len(step)), step.clamp(max=self.commands.shape[1] - 1)]


def _residuals(
    problem: LinearProblem, start: np.ndarray, disturbance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split an episode's stacked Cx + Du into `forced` · commands + `free`[episode]."""
    states, actions = problem.b.shape
    state, sensitivity = start, np.zeros((states, problem.horizon * actions))
    forced, free = [], []
    for step in range(problem.horizon):
        now = slice(step * actions, (step + 1) * actions)
        forced.append(problem.c @ sensitivity)
        forced[-1][:, now] += problem.d
        free.append(state @ problem.c.T)
        state = state @ problem.a.T + disturbance[:, step]
        sensitivity = problem.a @ sensitivity
        sensitivity[:, now] += problem.b
    return np.vstack(forced), np.hstack(free)
