"""Constrained model predictive control on DAQP, with the true lag and delay."""

from typing import ClassVar

import daqp
import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor

from cacc.env.policy import Gains
from cacc.sim.longitudinal import driveline_gain
from cacc.tasks.highway.baselines.laws import CRUISE_GAIN, Spacing, View
from cacc.tasks.highway.following import PENDING, errors

HORIZON_S = 5.0
LEAST_GAP_M = 2.0
GAP_PENALTY = 100.0  # on the square of any predicted shortfall


class Mpc:
    """Minimises the quadratic form of the reward's spacing, speed, effort and jerk terms.

    Commands stay within the limits, and the gap above LEAST_GAP_M as a soft constraint. The leader
    is predicted to follow its last command through the same driveline, as that command fades.
    The gains scale the reward's weights, which makes up for the terms that the model lacks.
    """

    GAINS: ClassVar[dict[str, float]] = {"fade_s": 2.0, "spacing": 1.0, "jerk": 1.0}

    def __init__(
        self, spacing: Spacing, lag_s: float, pending: int, weights: tuple[float, ...], gains: Gains
    ) -> None:
        self._spacing, self._fade_s = spacing, float(gains["fade_s"])
        steps = round(HORIZON_S / spacing.period_s)
        known = 5 + pending  # the gap error, speed difference, three accelerations, and the queue
        residuals, gaps = _predictions(spacing, lag_s, pending, steps, self._fade_s)
        scales = np.multiply(weights, [float(gains["spacing"]), 1, 1, float(gains["jerk"])])
        cost = (np.sqrt(scales)[:, None] * residuals).reshape(-1, known + steps)
        self._slope = cost[:, known:].T @ cost[:, :known]
        self._free_gap = gaps[:, :known]
        # The best commands if no limit is met, and the gap's change under them.
        curvature = cost[:, known:].T @ cost[:, known:] + 1e-12 * np.eye(steps)
        self._unlimited = -np.linalg.solve(curvature, self._slope)
        self._unlimited_gap = self._free_gap + gaps[:, known:] @ self._unlimited

        # The variables are the commands and the largest shortfall in the gap.
        self._lower = np.concatenate([np.full(steps, spacing.limits[0]), np.zeros(1 + len(gaps))])
        self._upper = np.concatenate(
            [np.full(steps, spacing.limits[1]), np.full(1 + len(gaps), 1e30)]
        )
        rows = np.hstack([gaps[:, known:], np.ones((len(gaps), 1))])
        self._solver = daqp.Model()
        self._solver.setup(
            block_diag(curvature, GAP_PENALTY), np.zeros(steps + 1), rows, self._upper, self._lower
        )

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        s, x = self._spacing, View.of(observation)
        found = errors(x.gap, x.speed, x.lead_speed, x.set_speed, s.standstill_m, s.time_gap_s)
        trust = (-x.message_age / self._fade_s).exp()
        lead = [x.lead_accel * trust, x.lead_command * trust]
        now = torch.stack([x.gap_error(s), x.lead_speed - x.speed, x.accel, *lead], -1)
        known = torch.cat([now, observation[:, PENDING:]], -1).double().numpy()
        commands = CRUISE_GAIN * (x.set_speed - x.speed)
        following = (found.spacing < found.cruise) & (x.gap < s.radar_range_m)
        plans, gap = known @ self._unlimited.T, x.gap.double().numpy()
        least_gap = gap + (known @ self._unlimited_gap.T).min(1)
        limited = (plans.min(1) < s.limits[0]) | (plans.max(1) > s.limits[1])
        limited |= least_gap < np.minimum(gap, LEAST_GAP_M)
        for row in np.flatnonzero(limited & following.numpy()):
            plans[row, 0] = self.solve(known[row], gap[row])
        commands = commands.minimum(torch.tensor(plans[:, 0]).float().where(following, torch.inf))
        return commands.clamp(*s.limits).unsqueeze(-1)

    def solve(self, known: np.ndarray, gap: float) -> float:
        """The first of the best commands."""
        self._lower[-len(self._free_gap) :] = min(LEAST_GAP_M, gap) - gap - self._free_gap @ known
        self._solver.update(
            f=np.append(self._slope @ known, 0), bupper=self._upper, blower=self._lower
        )
        commands, _, status, _ = self._solver.solve()
        return float(commands[0] if status > 0 else self._unlimited[0] @ known)


def _predictions(
    spacing: Spacing, lag_s: float, pending: int, steps: int, fade_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """The costed signals [step, 4, ·] and the gap's change [step, ·], as rows over all inputs."""
    t, gain = spacing.period_s, driveline_gain(lag_s, spacing.period_s)
    error, difference, accel, lead_accel, lead_command, *commands = np.eye(5 + pending + steps)
    gap = 0 * error
    residuals, gaps = [], []
    for step, command in enumerate(commands):
        opened = t * (difference + t * (lead_accel - accel) / 2)
        gap, error = gap + opened, error + opened - spacing.time_gap_s * t * accel
        difference = difference + t * (lead_accel - accel)
        jerk = gain * (command - accel) / t
        accel = accel + t * jerk
        lead_accel = lead_accel + gain * (lead_command * np.exp(-step * t / fade_s) - lead_accel)
        residuals.append([error, difference, accel, jerk])
        gaps.append(gap)
    return np.array(residuals), np.array(gaps)
