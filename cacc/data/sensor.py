"""Logs of what a radar or camera saw of the car ahead, and the errors that they show."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cacc.config.schema import ReadSettings
from cacc.data.headers import SPEED, squash
from cacc.data.joining import joined
from cacc.data.layouts import logs_in
from cacc.data.log import Channel, Log, Series
from cacc.data.opening import open_file
from cacc.data.read import read_each
from cacc.data.sensor_signals import (
    HAS_LEAD,
    LEAD_SPEED,
    RANGE_RATE,
    RELATIVE,
    gaps_of,
    known_part,
    optional_signals,
    sensor_channels,
    series_in_si,
    series_of,
)
from cacc.data.trace import NotARecording
from cacc.data.unlogged import between_rows, bridged
from cacc.support.errors import UserError

MEDIAN_S = 2.1  # the width of the running median that stands in for the truth
FOLLOWING_M, FOLLOWING_MPS = (10.0, 70.0), 5.0  # the gaps, and the least speed, that count
SLOWEST_FRAME_S = 0.25  # of any sensor; slower rows are the logger's doing
MISSED_FRAMES = 3  # after which a silent sensor sees no leader


@dataclass(frozen=True, eq=False)
class SensorLog:
    """One drive in SI units, with a sample in each period."""

    path: Path
    time_s: np.ndarray  # from the log's first sample
    speed: np.ndarray
    gap: np.ndarray  # inf where there is no leader
    lead_speed: np.ndarray  # the vehicle's own there
    accel: np.ndarray | None = None
    command: np.ndarray | None = None
    set_speed: np.ndarray | None = None
    frame_times_s: np.ndarray | None = None  # from each frame with a leader to the next
    rows_s: tuple[np.ndarray, np.ndarray] | None = None  # when the speed and the gap were logged

    @property
    def period_s(self) -> float:
        return float(self.time_s[1] - self.time_s[0])

    @property
    def logged_every_s(self) -> float:
        """The usual time between the gap's rows, or 0 where that is the sensor's own rate."""
        own_s, gap_s = (_frame_s((one, one)) for one in self.rows_s or [self.time_s] * 2)
        return gap_s if gap_s > SLOWEST_FRAME_S or own_s > 0.75 * gap_s else 0.0

    def interpolated(self) -> "SensorLog":
        """With no reading held only because the logger was slow, or missed rows."""
        if not self.rows_s or min(map(len, self.rows_s)) < 2:
            return self
        rows = np.unique(np.searchsorted(self.time_s, self.rows_s[0] - self.period_s / 4))
        rows = rows[rows < len(self.time_s)]
        log = replace(self, speed=np.interp(self.time_s, self.time_s[rows], self.speed[rows]))
        if not self.logged_every_s:
            return log
        if self.accel is not None:
            log = replace(log, accel=np.interp(self.time_s, self.time_s[rows], self.accel[rows]))
        gap, lead = between_rows(self.time_s, self.rows_s[1], log.speed, self.gap, self.lead_speed)
        return replace(log, gap=gap, lead_speed=lead)


class SensorErrors(NamedTuple):
    """For each sample. All are NaN where the leader is absent for most of the window."""

    gap_share: np.ndarray  # inf where the leader is lost
    speed: np.ndarray  # 0 there
    median_gap: np.ndarray
    following: np.ndarray  # whether the gap and the speed are those that count


def errors_of(log: SensorLog) -> SensorErrors:
    """About a running median, since a log has no ground truth."""
    seen = np.isfinite(log.gap)
    gap, lead_speed = (
        running_median(np.where(seen, one, np.nan), log.period_s)
        for one in (log.gap, log.lead_speed)
    )
    following = (gap >= FOLLOWING_M[0]) & (gap <= FOLLOWING_M[1]) & (log.speed > FOLLOWING_MPS)
    return SensorErrors(log.gap / gap - 1, (log.lead_speed - lead_speed) * seen, gap, following)


def running_median(values: np.ndarray, period_s: float) -> np.ndarray:
    half = max(round((MEDIAN_S / period_s - 1) / 2), 1)
    window = pd.Series(values).rolling(2 * half + 1, center=True, min_periods=half + 1)
    return window.median().to_numpy()


def read_sensor_logs(
    sources: str | Sequence[str],
    settings: ReadSettings,
    period_s: float,
    notes: list[str] | None = None,
) -> list[SensorLog]:
    """From a file, folder, glob or list. A hole in the vehicle's own speed parts two drives."""
    told = [] if notes is None else notes

    def read(path: Path, several: bool) -> list[SensorLog]:
        logs = list(logs_in(open_file(path, settings, several), settings))
        return sensor_logs_in(path, logs, settings, period_s, told)

    def join(files: list[Path]) -> list[SensorLog]:
        folder = files[0].resolve().parent
        return sensor_logs_in(folder, joined(files, settings), settings, period_s, told)

    return [one for drives in read_each(sources, read, told, join) for one in drives]


def sensor_logs_in(
    path: Path, logs: Sequence[Log], settings: ReadSettings, period_s: float, notes: list[str]
) -> list[SensorLog]:
    """The same from a file that is open already."""
    drives: list[SensorLog] = []
    skipped = []
    for log in logs:
        try:
            drives += _drives(path, log, settings, period_s)
        except NotARecording as error:
            skipped.append(error)
        else:
            notes += [f"{path.name}: {note}" for note in dict.fromkeys(log.notes)]
    if not drives:
        nothing = f"{path} holds no drive with the speed, the gap and the leader's speed."
        raise skipped[0] if skipped else NotARecording(f"{nothing} Name a log with them.")
    return drives


def _drives(path: Path, log: Log, settings: ReadSettings, period_s: float) -> Iterator[SensorLog]:
    own, gap, lead = sensor_channels(log, settings)
    speeds = series_in_si(log, log.over_the_ground(own), SPEED, settings.speed_unit)
    gaps = gaps_of(log, gap, settings)
    lead_speeds = series_in_si(log, lead, LEAD_SPEED, settings.speed_unit)
    for channel, (_, values), (_, other) in ((gap, gaps, lead_speeds), (lead, lead_speeds, gaps)):
        if np.isnan(values).all() and (other > 0).any():
            raise UserError(
                f"{log.source}: {channel.name} holds no usable value. Fill it, or name another "
                "with data.gap_column or data.lead_speed_column."
            )
    has_lead = (one for one in log.channels if HAS_LEAD.fullmatch(squash(one.name)))
    flags = [series_of(log, replace(one, read=one.switch)) for one in has_lead]
    speeds, gaps, lead_speeds = _without_holes(log, speeds, gaps, lead_speeds, flags, settings)
    others = optional_signals(log, settings)
    log.notes.append(f"speed: {own.name}; gap: {gap.name}; the leader's speed: {lead.name}.")
    holes = np.flatnonzero(np.diff(speeds[0]) > max(settings.max_hole_s, 1.5 * _frame_s(speeds)))
    for clock in np.split(speeds[0], holes + 1):
        if len(clock) < 2 or (count := int((clock[-1] - clock[0]) / period_s + 1.25)) < 2:
            continue
        time_s = clock[0] + period_s * np.arange(count)
        speed, age_s = _held(speeds, time_s)
        gap_m, gap_age_s = _held(gaps, time_s)
        lead_speed = _held(lead_speeds, time_s)[0]
        fresh = gap_age_s - age_s <= MISSED_FRAMES * _frame_s(gaps)
        seen = fresh & (gap_m > 0) & np.isfinite(lead_speed)
        for flag in flags[:1]:
            seen &= _held(flag, time_s)[0] > 0
        gap_m = np.where(seen, gap_m, np.nan)
        lead_speed = _over_the_road(log, lead, lead_speed, speed, gap_m, period_s)
        yield SensorLog(
            path,
            time_s - speeds[0][0],
            speed,
            np.where(seen, gap_m, np.inf),
            np.where(seen, lead_speed, speed),
            **{name: _held(one, time_s.clip(one[0][0]))[0] for name, one in others.items()},
            frame_times_s=_frame_times_s(gaps, lead_speeds, clock),
            rows_s=(
                clock - speeds[0][0],
                gaps[0][(gaps[0] >= clock[0]) & (gaps[0] <= clock[-1])] - speeds[0][0],
            ),
        )


def _without_holes(
    log: Log, own: Series, gaps: Series, leads: Series, flags: list[Series], settings: ReadSettings
) -> tuple[Series, Series, Series]:
    """A row with no own speed, or a gap with no leader's speed, is a hole and no lost leader."""
    blank_s = own[0][np.isnan(own[1])]
    gaps, leads = (
        (time_s[kept], values[kept])
        for time_s, values in (gaps, leads)
        for kept in [~(np.isin(time_s, blank_s) & np.isnan(values))]
    )
    if len(leads[0]) < 2:
        return known_part(own), gaps, leads
    seen = np.all([_held(one, leads[0])[0] > 0 for one in (gaps, *flags[:1])], 0)
    if (empty := seen & np.isnan(leads[1])).any():
        log.notes.append(
            f"{empty.sum()} rows have a gap and no leader's speed. They count as holes."
        )
        longest_s = settings.max_hole_s + 1.5 * _frame_s(leads)
        leads = bridged(leads, empty, np.cumsum(np.diff(seen, prepend=False)), longest_s)
        left = _held((leads[0], 1.0 * (empty & np.isnan(leads[1]))), own[0])[0] > 0
        own = own[0], np.where(left, np.nan, own[1])
    return known_part(own), gaps, leads


def _over_the_road(
    log: Log, channel: Channel, read: np.ndarray, own: np.ndarray, gap: np.ndarray, period_s: float
) -> np.ndarray:
    """A speed may be relative, with either sign. Its name says which, unless the gap disagrees."""
    name = squash(channel.name)
    meanings = {
        "the leader's own speed": read,
        "the leader's speed less the vehicle's": own + read,
        "the vehicle's speed less the leader's": own - read,
    }
    relative = bool(re.search(RELATIVE, name) or RANGE_RATE.search(name))
    meaning = list(meanings)[2 if "closing" in name else relative]
    span = max(round(MEDIAN_S / period_s), 1)
    opened = pd.Series(gap).diff(span) / (span * period_s)
    if opened.count() > 2 * span:
        misses = {
            one: (opened - pd.Series(speed - own).rolling(span).mean()).abs().median()
            for one, speed in meanings.items()
        }
        best = min(misses, key=misses.__getitem__)
        # A far target's gap is too rough to overrule the name of a speed that is nearly right.
        if misses[meaning] > 2 * misses[best] + (0.1 if relative else 5):
            meaning = best
        if misses[meaning] > max(8, 0.5 * np.median(own)):
            raise UserError(
                f"{log.source}: the gap does not change as {channel.name} and the speed say. "
                "Check data.lead_speed_column, data.gap_column and their units."
            )
    if meanings[meaning] is not read:
        log.notes.append(f"{channel.name} is read as {meaning}.")
    return meanings[meaning]


def _frame_s(series: Series) -> float:
    return float(np.median(np.diff(series[0]))) if len(series[0]) > 1 else 0.0


def _frame_times_s(gaps: Series, lead_speeds: Series, clock: np.ndarray) -> np.ndarray:
    """A logger may repeat a frame, so a new one shows as a change of the gap or of its speed."""
    time_s, gap = (one[(gaps[0] >= clock[0]) & (gaps[0] <= clock[-1])] for one in gaps)
    if len(time_s) < 2:
        return time_s[:0]
    speed = _held(lead_speeds, time_s)[0]
    new = np.flatnonzero((np.diff(gap, prepend=np.nan) != 0) | (np.diff(speed, prepend=0) != 0))
    holes = np.cumsum(np.diff(time_s, prepend=time_s[0]) > 2.5 * _frame_s(gaps))  # of the log
    whole = (gap[new[:-1]] > 0) & (gap[new[1:]] > 0) & (np.diff(holes[new]) == 0)
    return np.diff(time_s[new])[whole]


def _held(series: Series, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last value and its age. Interpolation would invent cars between two targets."""
    jitter_s = min(_frame_s(series), np.ptp(time_s[:2])) / 4
    last = np.searchsorted(series[0], time_s + jitter_s, side="right")
    return np.append(np.nan, series[1])[last], time_s - np.append(-np.inf, series[0])[last]
