"""From logs of a radar or camera to the settings of the sensor's model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from cacc.data.sensor import FOLLOWING_M, FOLLOWING_MPS, SLOWEST_FRAME_S, SensorLog, errors_of
from cacc.identification.vehicle_file import Line
from cacc.support.errors import UserError
from cacc.tasks.highway.plant_settings import FAULT_KINDS, VALID_S, RadarSettings

LEAST_FOLLOWING_S = 20.0
GATE = 4.0  # standard deviations, beyond which an error is no noise
LEAST_FAULT_M, LEAST_FAULT_SHARE, LEAST_FAULT_MPS = 1.0, 0.06, 1.0
COVERED_SHARE, LONGEST_FAULT_S = 0.9, 0.5  # `fault_s` adds to the least time gap
FRAME_SHARE = 0.99  # of the times between frames, which `frame_s` covers
LAGS_S = (0.1, 0.2, 0.3, 0.4, 0.6, 0.8)
LASTING_S = np.arange(0, 0.51, 0.05)  # a slower error cannot be told from the leader's motion


class Fault(NamedTuple):
    kind: str
    frames: slice
    duration_s: float


class Readings(NamedTuple):
    """All the drives end to end, with a frame of NaN after each."""

    gap: np.ndarray
    lead_speed: np.ndarray
    closing: np.ndarray
    median_gap: np.ndarray
    gap_error: np.ndarray
    speed_error: np.ndarray
    following: np.ndarray


@dataclass(frozen=True, eq=False)
class SensorEstimate:
    radar: RadarSettings  # with the noise alone
    readings: Readings
    faults: list[Fault]
    changes: int  # of the target, and long absences
    period_s: float
    logged_s: float
    frame_times_s: np.ndarray

    @property
    def following_s(self) -> float:
        return float(self.readings.following.sum() * self.period_s)

    def longer_than(self, fault_s: float) -> int:
        return sum(one.duration_s > fault_s + 1e-6 for one in self.faults)


def measure_sensor(logs: Sequence[SensorLog]) -> SensorEstimate:
    period_s = round(logs[0].period_s, 6)
    # Only holes are filled. Between the rows of a slow log, a line would hide the noise.
    r = _joined(
        [one.interpolated() if one.logged_every_s < 1.2 * period_s else one for one in logs]
    )
    if (following_s := r.following.sum() * period_s) < LEAST_FOLLOWING_S:
        raise UserError(
            f"The sensor's logs have {following_s:.0f} s with a leader {FOLLOWING_M[0]:g} to "
            f"{FOLLOWING_M[1]:g} m ahead at over {FOLLOWING_MPS:g} m/s. Log at least "
            f"{LEAST_FOLLOWING_S:g} s of that."
        )
    seen = r.following & np.isfinite(r.gap)
    new = (r.gap != np.roll(r.gap, 1)) | (r.lead_speed != np.roll(r.lead_speed, 1))
    if new[seen].mean() * max(SLOWEST_FRAME_S / period_s, 2) < 1:
        raise UserError(
            f"The sensor's readings change less than once in {SLOWEST_FRAME_S:g} s, which hides "
            "its faults. Log every frame."
        )
    radar = RadarSettings(
        gap_noise_share=1.5 * np.median(np.abs(r.gap_error / r.median_gap)[seen]),
        speed_noise_mps=1.5 * np.median(np.abs(r.speed_error[seen])),
    )
    for _ in range(3):  # what is a fault depends on the noise, which is measured without them
        radar = _noise(r, seen & ~np.any(_beyond(r, radar), 0), period_s)
    logged_s = sum(len(log.gap) for log in logs) * period_s
    frames = np.concatenate(
        [[], *(log.frame_times_s for log in logs if log.frame_times_s is not None)]
    )
    return SensorEstimate(radar, r, *_faults(r, radar, period_s), period_s, logged_s, frames)


def sensor_lines(found: SensorEstimate, preset: RadarSettings) -> list[Line]:
    noise, faults, gap = found.radar, found.faults, found.readings.gap
    furthest = f"assumed: the log's furthest was {gap[np.isfinite(gap)].max():.0f} m"
    lines = [
        Line("radar.range_m", preset.range_m, furthest),
        Line("radar.gap_noise_m", round(noise.gap_noise_m, 3), "measured"),
        Line("radar.gap_noise_share", round(noise.gap_noise_share, 4), "measured"),
        Line("radar.speed_noise_mps", round(noise.speed_noise_mps, 3), "measured"),
        Line("radar.speed_noise_per_m", round(noise.speed_noise_per_m, 4), "measured"),
        Line("radar.noise_lasts_s", round(noise.noise_lasts_s, 2), "measured"),
    ]
    if len(times_s := found.frame_times_s):
        # A reading in coarse steps may repeat itself for long, though frames keep coming.
        usual_s = float(np.median(times_s))
        frame_s = min(round(float(min(np.quantile(times_s, FRAME_SHARE), 2 * usual_s)), 2), 1)
        longer = np.mean(times_s > frame_s + 0.005)
        origin = f"measured: usually {usual_s:.2f} s, and {longer:.0%} were longer"
        lines.append(Line("radar.frame_s", frame_s, origin))
    fault_s, origin = preset.fault_s, "assumed: the log shows no faults"
    if faults:
        most_s = np.quantile([one.duration_s for one in faults], COVERED_SHARE, method="higher")
        periods = max(int(min(most_s, LONGEST_FAULT_S) / found.period_s + 1e-6), 1)
        fault_s = round(periods * found.period_s, 6)
        origin = f"measured: {found.longer_than(fault_s)} of {len(faults)} faults were longer"
    lines.append(Line("radar.fault_s", fault_s, origin))
    # The model has room for only so many.
    time_s = max(found.following_s, len(faults) * (fault_s + VALID_S))
    for kind in FAULT_KINDS:
        count = sum(one.kind == kind for one in faults)
        every_s = math.ceil(10 * time_s / count) / 10 if count else None
        origin = f"measured: {count or 'none'} in {found.following_s:.0f} s"
        lines.append(Line(f"radar.{kind}_every_s", every_s, origin))
    return lines


def sensor_remarks(found: SensorEstimate, fault_s: float) -> list[str]:
    remarks = [
        f"The sensor was measured over {found.following_s:.0f} s of following, out of "
        f"{found.logged_s:.0f} s of log. A log has no ground truth, so a steady or slow error does "
        "not show, and neither does the sensor's latency.",
        f"Faults of the sensor: {len(found.faults)}. Changes of target and long absences, which "
        f"are not counted as faults: {found.changes}.",
    ]
    if longer := found.longer_than(fault_s):
        longest_s = max(one.duration_s for one in found.faults)
        remarks.append(
            f"{longer} of the faults lasted longer than task.radar.fault_s={fault_s:g}, and up to "
            f"{longest_s:g} s. The guard does not cover those. A longer fault_s needs a longer "
            "time gap."
        )
    return remarks


def _joined(logs: Sequence[SensorLog]) -> Readings:
    drives = []
    for log in logs:
        e = errors_of(log)
        measured = log.gap, log.lead_speed, log.speed - log.lead_speed + e.speed
        rows = np.stack([*measured, e.median_gap, e.gap_share * e.median_gap, e.speed, e.following])
        drives.append(np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan))
    joined = Readings(*np.concatenate(drives, 1))
    return joined._replace(following=joined.following == 1)


def _gap_gate(r: Readings, radar: RadarSettings) -> np.ndarray:
    least_m = LEAST_FAULT_M + LEAST_FAULT_SHARE * r.median_gap
    return np.maximum(GATE * radar.gap_noise_at(r.median_gap), least_m)


def _beyond(r: Readings, radar: RadarSettings) -> tuple[np.ndarray, np.ndarray]:
    """Where the gap is no noise, and where the speed is none."""
    speed_gate = np.maximum(GATE * radar.speed_noise_at(r.median_gap), LEAST_FAULT_MPS)
    return np.abs(r.gap_error) > _gap_gate(r, radar), np.abs(r.speed_error) > speed_gate


def _noise(r: Readings, valid: np.ndarray, period_s: float) -> RadarSettings:
    """From second differences, which are blind to steady motion. A median hides noise on a slope.

    Over a lag in which noise of variance v keeps the share k, theirs is v (6 - 8 k + 2 k²). The
    leader's own motion adds a term in the lag's fourth power.
    """
    lags = np.unique([max(round(lag_s / period_s), 1) for lag_s in LAGS_S])
    sizes, variances = [], []
    for values in (np.where(valid, one, np.nan) for one in (r.gap, r.lead_speed)):
        bends = np.array(
            [np.roll(values, lag) - 2 * values + np.roll(values, -lag) for lag in lags]
        )
        sizes.append(size := _by_range(bends[len(lags) // 3], r.median_gap))
        scaled = bends / (size[0] + size[1] * r.median_gap + 1e-9)
        variances.append(np.array([_trimmed_variance(one) for one in scaled]) + 1e-12)

    def fitted(lasts_s: float) -> list[tuple[np.ndarray, float]]:
        kept = np.exp(-lags * period_s / max(lasts_s, 1e-9))
        terms = np.stack([6 - 8 * kept + 2 * kept**2, (lags / lags[-1]) ** 4], 1)
        return [nnls(terms / one[:, None], np.ones(len(lags))) for one in variances]

    lasts_s = min(LASTING_S, key=lambda one: sum(miss**2 for _, miss in fitted(one)))
    gap, speed = (
        size * math.sqrt(weights[0])
        for size, (weights, _) in zip(sizes, fitted(lasts_s), strict=True)
    )
    # A sensor that filters its readings has smooth errors, which pass for motion in that fit.
    typical = np.array([1, r.median_gap[valid].mean()])
    gap, speed = (
        max(size, _by_range(np.where(valid, error, np.nan), r.median_gap), key=typical.dot)
        for size, error in ((gap, r.gap_error), (speed, r.speed_error))
    )
    return RadarSettings(
        noise_lasts_s=float(lasts_s),
        gap_noise_m=min(float(gap[0]), 2),
        gap_noise_share=min(float(gap[1]), 0.2),
        speed_noise_mps=min(float(speed[0]), 2),
        speed_noise_per_m=min(float(speed[1]), 0.1),
    )


def _by_range(errors: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Their size at no range, and per metre, from five bands of range with as many in each."""
    known = np.isfinite(errors)
    if known.sum() < 50:
        raise UserError("The sensor seldom holds a leader for a second. Log steadier following.")
    bands = np.array_split(np.flatnonzero(known)[np.argsort(gap[known])], 5)
    sizes = np.sqrt([_trimmed_variance(errors[band]) for band in bands])
    gaps = np.array([gap[band].mean() for band in bands])
    if gaps[-1] < 1.5 * gaps[0]:  # too narrow to show a slope
        return np.array([sizes.mean(), 0])
    weights = 1 / (sizes + 0.1 * sizes.mean() + 1e-9)
    return nnls(np.stack([weights, weights * gaps], 1), weights * sizes)[0]


def _trimmed_variance(values: np.ndarray) -> float:
    """Without what lies beyond the gate, such as a change of target."""
    squares = values[np.isfinite(values)] ** 2
    if not len(squares):
        return 0.0
    variance = np.quantile(squares, 0.8) / 1.64  # as it is for a Gaussian
    return float(squares[squares <= GATE**2 * variance].mean())


def _faults(r: Readings, radar: RadarSettings, period_s: float) -> tuple[list[Fault], int]:
    """The intervals after which the same car is back, and the number of the others."""
    (wrong_gap, wrong_speed), gate = _beyond(r, radar), _gap_gate(r, radar)
    jumps = np.abs(np.diff(r.median_gap, prepend=np.nan)) > gate + np.abs(r.closing) * period_s
    wrong = wrong_gap | wrong_speed | jumps | np.isnan(r.median_gap)
    edges = np.flatnonzero(np.diff(wrong, prepend=False, append=False)).reshape(-1, 2)
    # To the guard, faults with too few valid readings between them are one.
    apart = (edges[1:, 0] - edges[:-1, 1]) * period_s > VALID_S - 1e-6
    faults, changes = [], 0
    for first, stop in zip(edges[np.r_[True, apart], 0], edges[np.r_[apart, True], 1], strict=True):
        interval, before = slice(first, stop), first - 1
        if not r.following[before]:
            continue
        if np.isnan(r.gap[interval]).any():  # the drive ends
            changes += bool(np.isinf(r.gap[interval]).any())
            continue
        moved_m = -r.closing[before] * (stop - before) * period_s
        same_car = abs(r.median_gap[stop] - r.median_gap[before] - moved_m) <= 2 * gate[before]
        if not same_car or np.isnan(r.median_gap[interval]).any():
            changes += 1
        elif wrong_gap[interval].any() or wrong_speed[interval].any():
            kind = _kind(r.gap_error[interval][wrong_gap[interval]])
            faults.append(Fault(kind, interval, round((stop - first) * period_s, 6)))
    return faults, changes


def _kind(gap_errors: np.ndarray) -> str:
    if not len(gap_errors):
        return "false_speed"
    if np.isinf(gap_errors).any():
        return "loss"
    return "outlier" if gap_errors.mean() > 0 else "ghost"
