"""Confidence intervals over seeds."""

from collections.abc import Sequence
from statistics import fmean


def mean_and_interval(values: Sequence[float]) -> tuple[float, float | None]:
    """The mean, and half the width of its 95% confidence interval by Student's t."""
    if len(values) == 1:
        return values[0], None
    from scipy import stats  # which takes a while

    return fmean(values), float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))
