"""Fit a delay, a lag and a gain to a log that was taken in closed loop.

A controller answers a hill with its command, so plain least squares would credit the command with
what the hill did. This minimises a prediction error instead: whatever earlier errors foretell is
removed first, and that includes a hill. It predicts both the next sample, which shows the timing
best, and a second ahead, since a driveline may overshoot before it settles.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cacc.identification.stretches import Stretch
from cacc.sim.lag import lagged

FINE_S = 0.01  # the step on which the model runs
SAMPLE_S = 0.1  # quicker signals are averaged to about this
PAST = (0, 1, 2, 3, 5, 10, 11, 13, 16, 21, 30)  # errors are averaged between these many samples ago
LONGEST_DELAY_S, LAGS_S = 1.5, (0.02, 2.5)
USUAL_LAG_S = 0.3
STEP = 0.002  # of the finite differences
SIDES = {"all": (-np.inf, np.inf), "driving": (0, np.inf), "braking": (-np.inf, 0)}
AHEAD = (0, 10)  # samples that a prediction skips
BLOCK = 30  # samples, beyond which errors are taken to be independent


class Response(NamedTuple):
    delay_s: float
    lag_s: float  # to 63% of a step
    gain: float


class Fit(NamedTuple):
    response: Response
    deviations: Response  # the standard error of each


class Samples:
    """A stretch's acceleration as measured, and as any response would have made it."""

    def __init__(self, stretch: Stretch, from_speed: bool = False) -> None:
        self._from_speed = from_speed or stretch.accel is None
        time_s, values = stretch.speed if from_speed else stretch.accel or stretch.speed
        self._count = max(round(SAMPLE_S * (len(time_s) - 1) / np.ptp(time_s)), 1)
        self._clock = time_s[: len(time_s) // self._count * self._count]
        self._times_s = self._means(self._clock)
        self.time_s = self._times_s[self._from_speed :]
        self.measured = self._as_accel(values[: len(self._clock)])
        # Each fine step gets the mean of the command over it, which is held between its samples.
        sent_s, commands = stretch.command
        self._fine_s = np.arange(sent_s[0], time_s[-1] + 2 * FINE_S, FINE_S)
        knots_s = np.append(sent_s, max(self._fine_s[-1], sent_s[-1]) + 1)
        area = np.concatenate([[0], np.cumsum(commands * np.diff(knots_s))])
        self._commands = np.diff(np.interp(self._fine_s, knots_s, area)) / FINE_S
        self.command = np.interp(self.time_s, sent_s, commands)

    def modelled(self, delay_s: float, lag_s: float, side: str = "all") -> np.ndarray:
        """With a gain of 1, on a level road, from one side of the commands."""
        commands = self._commands.clip(*SIDES[side])
        share, first = 1 - np.exp(-FINE_S / lag_s), commands[0]
        drive = np.append(0, lagged(commands - first, share))
        if self._from_speed:
            drive = (np.cumsum(drive) - drive / 2) * FINE_S
        return first + self._as_accel(np.interp(self._clock - delay_s, self._fine_s, drive))

    def _means(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self._count).mean(1)

    def _as_accel(self, values: np.ndarray) -> np.ndarray:
        means = self._means(values)
        return np.diff(means) / np.diff(self._times_s) if self._from_speed else means


def fit(parts: Sequence[Samples], start: Response | None = None) -> Fit | None:
    """None if the samples are too few."""
    grid = product((0.05, 0.2, 0.4, 0.7, 1.1), (0.1, 0.3, 0.7), (1.0,))
    return fit_sides(parts, ["all"], [start] if start else list(grid)).get("all")


def fit_sides(
    parts: Sequence[Samples], sides: Sequence[str], starts: Sequence[Sequence[float]]
) -> dict[str, Fit]:
    """A response for each side of the command, all fitted together."""
    parts = [one for one in parts if len(one.time_s) > PAST[-1] + 5]
    if sum(len(one.time_s) - PAST[-1] for one in parts) < 3 * BLOCK:
        return {}
    measured = np.concatenate([_with_past(one.measured) for one in parts])

    @lru_cache(16)
    def modelled(delay_s: float, lag_s: float, side: str) -> np.ndarray:
        return np.concatenate([_with_past(one.modelled(delay_s, lag_s, side)) for one in parts])

    def surprises(values: np.ndarray) -> np.ndarray:
        responses = zip(values.reshape(-1, 3), sides, strict=True)
        errors = measured - sum(one[2] * modelled(*one[:2], side) for one, side in responses)
        new = np.column_stack([_unforetold(errors, ahead) for ahead in AHEAD]).ravel()
        # One more error settles how delay and lag share the response, where the log cannot.
        return np.append(new, new.std() * np.log(values[1::3] / USUAL_LAG_S))

    def slopes(values: np.ndarray) -> np.ndarray:
        here, steps = surprises(values), STEP * np.eye(len(values))
        return np.column_stack([surprises(values + step) - here for step in steps]) / STEP

    limits = np.tile([(0, LAGS_S[0], -20), (LONGEST_DELAY_S, LAGS_S[1], 20)], len(sides))
    best = sorted(np.tile(starts, len(sides)), key=lambda one: np.square(surprises(one)).sum())[:2]
    tries = (least_squares(surprises, one, slopes, limits, ftol=1e-6, max_nfev=40) for one in best)
    found = min(tries, key=lambda one: one.cost)
    deviations = np.sqrt(np.diag(_covariance(found.jac, found.fun)))
    rows = zip(sides, *(one.reshape(-1, 3).tolist() for one in (found.x, deviations)), strict=True)
    return {side: Fit(Response(*values), Response(*errors)) for side, values, errors in rows}


def _with_past(values: np.ndarray) -> np.ndarray:
    """Each sample [row, 0], and the means of those before it."""
    sums, now = np.concatenate([[0], np.cumsum(values)]), np.arange(PAST[-1], len(values))
    means = [(sums[now - near] - sums[now - far]) / (far - near) for near, far in pairwise(PAST)]
    return np.column_stack([values[now], *means])


def _unforetold(errors: np.ndarray, ahead: int) -> np.ndarray:
    past = np.column_stack([errors[:, 1 + PAST.index(ahead) :], np.ones(len(errors))])
    return errors[:, 0] - past @ np.linalg.lstsq(past.T @ past, past.T @ errors[:, 0])[0]


def _covariance(slopes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The larger of the textbook's and one that lets the model be wrong for a while."""
    inverse = np.linalg.inv(slopes.T @ slopes + 1e-12 * np.eye(slopes.shape[1]))
    blocks = np.add.reduceat(
        slopes * errors[:, None], np.arange(0, len(errors), BLOCK * len(AHEAD))
    )
    plain = inverse * (len(AHEAD) * errors.var() + 1e-10)  # each sample has several errors
    return max(
        plain,
        inverse @ blocks.T @ blocks @ inverse,
        key=lambda one: np.sum(np.diag(one) / np.diag(plain)),
    )
