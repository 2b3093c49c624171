"""What a logger missed of a sensor's readings. That is no fault of the sensor, so it is filled."""

import numpy as np
import pandas as pd

from cacc.data.log import Series

SAME_TARGET_M = 2.0  # by which a gap may differ from what the speeds say, and as much each second


def bridged(series: Series, unlogged: np.ndarray, runs: np.ndarray, longest_s: float) -> Series:
    """Fill the samples that are `unlogged` from their neighbours with the same number in `runs`."""
    time_s, values = series
    known = pd.DataFrame({"time": np.where(np.isnan(values), np.nan, time_s), "value": values})
    before, after = known.groupby(runs).ffill(), known.groupby(runs).bfill()
    before, after = before.fillna(after).to_numpy().T, after.fillna(before).to_numpy().T
    share = (time_s - before[0]) / np.maximum(after[0] - before[0], 1e-9)
    near = np.fmax(after[0], time_s) - np.fmin(before[0], time_s) <= longest_s
    return time_s, np.where(
        unlogged & near, before[1] + share.clip(0, 1) * (after[1] - before[1]), values
    )


def between_rows(
    time_s: np.ndarray,
    rows_s: np.ndarray,
    speed: np.ndarray,
    gap: np.ndarray,
    lead_speed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The gap and the leader's speed, which were held from one of those times to the next.

    They move in a line to the next row if that has the same target, and else as the speeds say.
    """
    rows = np.unique(
        np.searchsorted(time_s, rows_s - (time_s[1] - time_s[0]) / 4).clip(0, len(time_s) - 1)
    )
    at = np.searchsorted(rows, np.arange(len(time_s)), "right")
    last, then = rows[(at - 1).clip(0)], rows[at.clip(max=len(rows) - 1)]
    age_s, span_s = time_s - time_s[last], np.maximum(time_s[then] - time_s[last], 1e-9)
    opening = lead_speed - speed
    with np.errstate(invalid="ignore"):
        missed_m = gap[then] - gap[last] - span_s * (opening[last] + opening[then]) / 2
        same = (np.abs(missed_m) < SAME_TARGET_M * (1 + span_s)) & (then > last)
        rate = np.where(same, (gap[then] - gap[last]) / span_s, opening[last])
    change = np.where(same, lead_speed[then] - lead_speed[last], 0) * age_s / span_s
    moved = np.maximum(gap[last] + rate * age_s, np.minimum(gap[last], 0.1))
    return moved, np.where(np.isfinite(moved), lead_speed[last] + change, speed)
