"""From raw samples to traces: in order, at the control period, and with no holes."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data.trace import LONG_S, Trace
from cacc.support.errors import UserError

POSSIBLE_SPEED = (-0.5, 120.0)  # m/s; outside it a value is a logger's mark for "none"
UNUSUAL_SPEED = 70.0  # m/s
UNUSUAL_ACCEL = 10.0  # m/s²
MAX_STEP_S = 10.0
MAX_SAMPLES = 50_000_000  # in one file, after resampling
MAX_FAULTY_SHARE = 0.1

_TIME_DECIMALS = 6  # Unix times carry rounding errors just below this


class Samples(NamedTuple):
    """One vehicle's samples as the file has them, in s and m/s. NaN marks a hole."""

    name: str
    time_s: np.ndarray
    speed: np.ndarray
    together: bool = False  # it drove with the file's other vehicles, on the same clock


class Found(NamedTuple):
    layout: str
    columns: str
    units: str
    events: list[Samples]


_NOTES = {
    "empty": "Skipped {} rows with no time or no speed.",
    "impossible": "Dropped {} impossible speeds.",
    "unsorted": "Put the rows of {} events in order of time.",
    "repeated": "Dropped {} rows that repeat a time.",
    "fixes": "Dropped {} rows that repeat a fix.",
    "resampled": "Resampled to the control period.",
    "bridged": "Bridged {} short holes.",
    "split": "Split at {} holes longer than data.max_hole_s.",
    "lone": "Dropped {} stretches of less than one control period.",
}


class Cleaner:
    """Cleans one table's events, and tells what it did."""

    def __init__(self, source: str, settings: ReadSettings, period_s: float) -> None:
        self._source, self._settings, self._period_s = source, settings, period_s
        self._counts: Counter[str] = Counter()

    def clean(self, events: Iterable[Samples]) -> tuple[list[Trace], list[str]]:
        traces = [trace for event in events for trace in self._traces(event)]
        counts, source = self._counts, self._source
        if counts["impossible"] > MAX_FAULTY_SHARE * counts["rows"]:
            raise UserError(
                f"{source}: {counts['impossible']} speeds are negative or above "
                f"{POSSIBLE_SPEED[1]:g} m/s. Check data.speed_column and data.speed_unit."
            )
        if counts["conflicting"] > MAX_FAULTY_SHARE * counts["rows"]:
            raise self._mixed_events()
        if not traces:
            raise UserError(f"{source} is too short: it has no two samples in a row. Add data.")
        notes = [note.format(counts[key]) for key, note in _NOTES.items() if counts[key]]
        if self._settings.smooth_s:
            notes.append(f"Smoothed with a moving average over {self._settings.smooth_s:g} s.")
        return traces, notes + self._warnings(traces)

    def _traces(self, event: Samples) -> list[Trace]:
        time_s, speed = self._without_bursts(*self._in_order(*self._valid(event)))
        if len(time_s) < 2:
            self._counts["lone"] += len(time_s)
            return []
        time_s = np.round(time_s - (0 if event.together else time_s[0]), _TIME_DECIMALS)
        gaps = np.diff(time_s)
        step_s = float(gaps[0] if np.ptp(gaps) < 1e-9 else np.median(gaps))
        if step_s > MAX_STEP_S:
            if len(time_s) < 10:
                self._counts["lone"] += len(time_s)
                return []
            raise UserError(
                f"{self._source}: its rows are {step_s:g} s apart, too far to tell how the "
                "vehicle moved. Check data.time_column and data.time_unit."
            )
        is_hole, jitter_s = gaps > 1.5 * step_s, 0.1 * step_s
        splits = (
            np.flatnonzero(is_hole & (gaps - step_s > self._settings.max_hole_s + jitter_s)) + 1
        )
        self._counts.update(
            bridged=int(is_hole.sum()) - len(splits),
            split=len(splits),
            resampled=int(abs(step_s - self._period_s) > 1e-3 * self._period_s),
        )
        clock = self._source if event.together else f"{self._source}#{event.name}"
        long = bool(time_s[-1] - time_s[0] > LONG_S)
        traces: list[Trace] = []
        for first, stop in pairwise([0, *splits, len(time_s)]):
            start, even = self._resampled(time_s[first:stop], speed[first:stop])
            if len(even) < 2:
                self._counts["lone"] += 1
                continue
            name = f"{event.name} part {len(traces) + 1}" if len(splits) else event.name
            traces.append(Trace(name, self._smoothed(even), clock, start, long))
        return traces

    def _valid(self, event: Samples) -> tuple[np.ndarray, np.ndarray]:
        low, high = POSSIBLE_SPEED
        # This and the next shortcut halve the time that a file of many valid events takes.
        if (
            low <= event.speed.min(initial=0) <= event.speed.max(initial=0) <= high
            and np.isfinite(event.time_s).all()
        ):
            self._counts["rows"] += len(event.speed)
            return event.time_s, event.speed
        present = np.isfinite(event.time_s) & ~np.isnan(event.speed)
        possible = present & (event.speed >= low) & (event.speed <= high)
        rows = int(present.sum())
        self._counts.update(
            rows=rows, empty=len(present) - rows, impossible=rows - int(possible.sum())
        )
        return event.time_s[possible], event.speed[possible]

    def _in_order(self, time_s: np.ndarray, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (time_s[1:] > time_s[:-1]).all():
            return time_s, speed
        if np.any(np.diff(time_s) < 0):
            order = np.argsort(time_s, kind="stable")
            # Sorting one drive's rows makes it smoother; shuffling two drives together does not.
            if _variation(speed[order]) > 2 * _variation(speed) + 1:
                raise self._mixed_events()
            time_s, speed = time_s[order], speed[order]
            self._counts["unsorted"] += 1
        is_new = np.diff(time_s, prepend=-np.inf) > 0
        self._counts.update(
            repeated=int((~is_new).sum()),
            conflicting=int(np.count_nonzero(np.diff(speed)[~is_new[1:]])),
        )
        return time_s[is_new], speed[is_new]

    def _without_bursts(
        self, time_s: np.ndarray, speed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A phone may log each fix several times within milliseconds."""
        gaps = np.diff(time_s)
        if len(gaps) < 8 or gaps.max() < 10 * gaps.min():
            return time_s, speed
        usual_s = np.quantile(gaps, 0.9)
        again = gaps < usual_s / 10
        if again.mean() < 0.3 or (np.diff(speed)[again] == 0).mean() < 0.9:
            return time_s, speed
        self._counts["fixes"] += int(again.sum())
        kept = np.concatenate([[True], ~again])
        return time_s[kept], speed[kept]

    def _resampled(self, time_s: np.ndarray, speed: np.ndarray) -> tuple[int, np.ndarray]:
        first = int(np.ceil(time_s[0] / self._period_s - 1e-3))
        last = int(np.floor(time_s[-1] / self._period_s + 1e-3))
        self._counts["samples"] += last - first + 1
        if self._counts["samples"] > MAX_SAMPLES:
            raise UserError(f"{self._source} gives over {MAX_SAMPLES:,} samples. Split it.")
        grid = np.round((first + np.arange(last - first + 1.0)) * self._period_s, _TIME_DECIMALS)
        return first, np.interp(grid, time_s, speed)

    def _smoothed(self, speed: np.ndarray) -> np.ndarray:
        half = min(round(self._settings.smooth_s / self._period_s / 2), len(speed) - 1)
        if not half:
            return speed
        # Mirrored through its end points, a trace keeps its speed and slope there.
        padded = np.pad(speed, half, mode="reflect", reflect_type="odd")
        return np.convolve(padded, np.full(2 * half + 1, 1 / (2 * half + 1)), mode="valid")

    def _warnings(self, traces: list[Trace]) -> list[str]:
        warnings = []
        if (top := max(trace.speed.max() for trace in traces)) > UNUSUAL_SPEED:
            warnings.append(f"The top speed is {top * 3.6:.0f} km/h. Check data.speed_unit.")
        jump = UNUSUAL_ACCEL * self._period_s
        if jumps := sum(np.count_nonzero(np.abs(np.diff(trace.speed)) > jump) for trace in traces):
            warnings.append(
                f"{jumps} accelerations pass {UNUSUAL_ACCEL:g} m/s². Try data.smooth_s=1."
            )
        return warnings

    def _mixed_events(self) -> UserError:
        return UserError(
            f"{self._source} has different speeds at the same times. If it holds several drives, "
            "set data.event_column; if its times were rounded, set another data.time_column."
        )


def _variation(speed: np.ndarray) -> float:
    return float(np.abs(np.diff(speed)).sum())
