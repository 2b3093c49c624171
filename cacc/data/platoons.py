"""The stretches of a recording in which the same cars followed each other, with no holes."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cacc.data.clean import POSSIBLE_SPEED
from cacc.data.log import Series

SHORTEST_S = 10.0
FOLLOWING_M = 120.0  # a car with a longer gap drives by itself
LEAP_M = 3.0  # in one step, a gap changes by more only when another car is ahead
MOVING_MPS = 2.0


class RecordedPlatoon(NamedTuple):
    drivers: str  # the source, and who drove the followers
    speed: np.ndarray  # [step, car], the leader first
    gap: np.ndarray  # [step, follower], from bumper to bumper


def platoons_in(
    drivers: str,
    speeds: Sequence[Series],
    gaps: Sequence[Series],
    period_s: float,
    max_hole_s: float,
) -> Iterator[RecordedPlatoon]:
    """From signals in SI units, each on its own clock, where NaN marks a hole."""
    known = [_within(one, *POSSIBLE_SPEED) for one in speeds]
    known += [_within(one, 0, FOLLOWING_M) for one in gaps]
    if any(len(time_s) < 2 for time_s, _ in known):
        return
    first_s, last_s = max(one[0][0] for one in known), min(one[0][-1] for one in known)
    clock = np.arange(first_s, last_s + 1e-6, period_s)
    columns = np.stack([_resampled(one, clock, max_hole_s) for one in known], 1)
    speed, gap = columns[:, : len(speeds)].clip(0), columns[:, len(speeds) :]
    unexplained_m = np.diff(gap, axis=0) + np.diff(speed[1:]) * period_s
    breaks = np.flatnonzero(~(np.abs(unexplained_m) < LEAP_M).all(1)) + 1
    for start, stop in pairwise([0, *breaks, len(clock)]):
        if (stop - start) * period_s >= SHORTEST_S and speed[start:stop].mean() > MOVING_MPS:
            yield RecordedPlatoon(drivers, speed[start:stop], gap[start:stop])


def gap_scale(platoons: Sequence[RecordedPlatoon], period_s: float) -> float:
    """How far the gaps change, over how far the speeds say that they do. It should be near 1."""
    span, measured, expected = round(SHORTEST_S / 2 / period_s), 0.0, 0.0
    for _, speed, gap in platoons:
        opened = -np.diff(speed).cumsum(0) * period_s
        measured += np.sum((gap[span:] - gap[:-span]) * (opened[span:] - opened[:-span]))
        expected += np.sum((opened[span:] - opened[:-span]) ** 2)
    return measured / expected if expected > 1 else 1.0


def _within(series: Series, low: float, high: float) -> Series:
    time_s, values = series
    kept = np.isfinite(time_s) & (values >= low) & (values <= high)
    time_s, first = np.unique(time_s[kept], return_index=True)
    return time_s, values[kept][first]


def _resampled(series: Series, clock: np.ndarray, max_hole_s: float) -> np.ndarray:
    steps_s = np.diff(series[0])
    around_s = steps_s[(np.searchsorted(series[0], clock) - 1).clip(0, len(steps_s) - 1)]
    is_hole = around_s > 1.1 * np.median(steps_s) + max_hole_s
    return np.where(is_hole, np.nan, np.interp(clock, *series))
