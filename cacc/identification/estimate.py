"""What a set of stretches shows of a vehicle, with ranges, and a test on a part held out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from cacc.data.headers import ACCEL
from cacc.identification.doubts import ignored_after_s
from cacc.identification.response import Fit, Response, Samples, fit, fit_sides
from cacc.identification.stretches import MOVING_MPS, SHORTEST_S, Stretch
from cacc.support.errors import UserError

HELD_OUT_SHARE = 0.3
DEVIATIONS, SIDE_DEVIATIONS = 2.5, 1.5  # that a range spans around the whole fit, and a side's
TOO_UNSURE = Response(delay_s=0.2, lag_s=0.25, gain=0.2)  # the gain's is a share of it
SIDE_TOO_UNSURE = Response(delay_s=0.1, lag_s=0.15, gain=0.25)
POSSIBLE_GAINS = 0.4, 2.5
PULL_SAMPLES = 40  # over which a pull is averaged
GRAVITY_SHOWS = 0.1  # m/s² RMS, between a reading and the rate of change of speed

TEST_DRIVE = (
    "A test drive that would do: on a closed road at about 50 km/h, command steps between +1 and "
    "−1 m/s², each held for 2 to 5 s, for two minutes. Log at 10 Hz or more."
)


class Prediction(NamedTuple):
    """Of one held-out stretch, from the commands and each model's own estimate of the pull.

    With a constant pull, even the true model would lose on hills to one with too low a gain.
    """

    samples: Samples
    identified: np.ndarray
    default: np.ndarray


@dataclass(frozen=True)
class Estimate:
    response: Response
    low: Response
    high: Response
    fits: dict[str, Fit]  # of all the samples, and of driving and braking where they suffice
    duration_s: float
    noise: float | None  # m/s²; None with no measured acceleration
    pulls: tuple[float, float]  # m/s², the least and the greatest
    feels_gravity: bool
    hardest_brake: float
    held_out: list[Prediction]
    without_held_out: Response

    def errors(self) -> dict[str, float]:
        """The RMS error of each model on the held-out part, in m/s²."""
        measured = np.concatenate([one.samples.measured for one in self.held_out])
        return {
            name: _rms(measured - np.concatenate([getattr(one, name) for one in self.held_out]))
            for name in ("identified", "default")
        }


def estimate(stretches: Sequence[Stretch], default: Response) -> Estimate:
    duration_s = sum(one.duration_s for one in stretches)
    parts, by_speed = ([Samples(one, flag) for one in stretches] for flag in (False, True))
    earlier, later = _parted(stretches, (1 - HELD_OUT_SHARE) * duration_s)
    whole, trial = fit(parts), fit([Samples(one) for one in earlier])
    if not (whole and trial and later):
        raise UserError(
            f"The log has only {duration_s:.0f} s in which the command acted above "
            f"{MOVING_MPS:g} m/s, in stretches of {SHORTEST_S:g} s or more with no holes. "
            f"{TEST_DRIVE}"
        )
    if not _is_sure(whole, TOO_UNSURE) or whole.response.gain < POSSIBLE_GAINS[0]:
        _refuse_ignored_command(stretches)
    if not _is_sure(whole, TOO_UNSURE):
        spread = np.concatenate([one.command for one in parts]).std()
        raise UserError(
            "The log moves too little to tell the vehicle's response from hills and noise: its "
            f"command varies by {spread:.2f} m/s² RMS. {TEST_DRIVE}"
        )
    sensed = [at for at, one in enumerate(stretches) if one.accel]
    by_rate = fit(by_speed, start=whole.response) if sensed else None
    _refuse_wrong_units(whole, by_rate, stretches[0].command_name)

    sides = fit_sides(parts, ["driving", "braking"], [whole.response])
    fits = {"all": whole} | {k: one for k, one in sides.items() if _is_sure(one, SIDE_TOO_UNSURE)}
    ends = [
        np.add(
            one.response,
            sign * (DEVIATIONS if one is whole else SIDE_DEVIATIONS) * np.array(one.deviations),
        )
        for one in fits.values()
        for sign in (-1, 1)
    ]
    pulls = np.concatenate([_slowly(_unexplained(one, whole.response)) for one in by_speed])
    tilts = [_tilt(parts[at], by_speed[at]) for at in sensed]
    return Estimate(
        whole.response,
        Response(*np.min(ends, 0).tolist()),
        Response(*np.max(ends, 0).tolist()),
        fits,
        duration_s,
        _noise([stretches[at] for at in sensed]) if sensed else None,
        (float(pulls.min()), float(pulls.max())),
        bool(tilts) and _rms(np.concatenate(tilts)) > GRAVITY_SHOWS,
        max(float(-uniform_filter1d(one.measured, 10).min()) for one in by_speed),
        [
            Prediction(samples, *(_predicted(samples, one) for one in (trial.response, default)))
            for samples in map(Samples, later)
        ],
        trial.response,
    )


def _parted(stretches: Sequence[Stretch], first_s: float) -> tuple[list[Stretch], list[Stretch]]:
    earlier, later = [], []
    for one in stretches:
        start_s, stop_s = one.span_s
        if min(first_s, one.duration_s) > 2:
            earlier.append(one.between(start_s, min(start_s + first_s, stop_s)))
        if one.duration_s - max(first_s, 0) > 2:
            later.append(one.between(start_s + max(first_s, 0), stop_s))
        first_s -= one.duration_s
    return earlier, later


def _is_sure(found: Fit, most: Response) -> bool:
    allowed = most._replace(gain=most.gain * abs(found.response.gain))
    return bool(np.all(np.less(found.deviations, allowed)))


def _refuse_ignored_command(stretches: Sequence[Stretch]) -> None:
    for one in stretches:
        if (after_s := ignored_after_s(one.command, one.speed)) is not None:
            after_s += max(one.span_s[0] - stretches[0].span_s[0], 0)
            raise UserError(
                f"The vehicle stops following {one.command_name} after {after_s:.0f} s of driving, "
                "as when a driver takes over. Set data.engaged_column to a signal that is on while "
                "the command acts, or cut the rest out."
            )


def _refuse_wrong_units(found: Fit, by_speed: Fit | None, command: str) -> None:
    gain = found.response.gain
    if by_speed and abs(gain - by_speed.response.gain) > 4 * by_speed.deviations.gain:
        ratio = by_speed.response.gain / gain
        if not 0.7 < ratio < 1.4:
            fitting = [
                unit for unit in ("g", "ft/s²") if abs(ratio / ACCEL.factors[unit] - 1) < 0.06
            ]
            remedy = (
                f"Set data.accel_unit={fitting[0]}"
                if fitting
                else "Check data.speed_unit and data.accel_column"
            )
            raise UserError(
                f"The speed changes {ratio:.3g} times as fast as the acceleration says. {remedy}."
            )
    if not POSSIBLE_GAINS[0] < gain < POSSIBLE_GAINS[1]:
        raise UserError(
            f"The vehicle gives {gain:.3g} times {command}, which then is no acceleration. "
            "Check data.command_column and data.speed_unit."
        )


def _unexplained(samples: Samples, response: Response) -> np.ndarray:
    return samples.measured - response.gain * samples.modelled(*response[:2])


def _predicted(samples: Samples, response: Response) -> np.ndarray:
    errors = _unexplained(samples, response)
    return samples.measured - errors + uniform_filter1d(errors, PULL_SAMPLES)


def _tilt(sensed: Samples, by_speed: Samples) -> np.ndarray:
    return _slowly(np.interp(by_speed.time_s, sensed.time_s, sensed.measured) - by_speed.measured)


def _noise(stretches: Sequence[Stretch]) -> float:
    """From second differences of single readings a period apart, which driving hardly moves."""
    bends = []
    for time_s, values in (one.accel for one in stretches if one.accel):
        apart = max(round(0.1 / np.median(np.diff(time_s))), 1)
        bends.append(np.diff(values[::apart], 2))
    return float(1.4826 * np.median(np.abs(np.concatenate(bends))) / np.sqrt(6))


def _slowly(values: np.ndarray) -> np.ndarray:
    count = min(PULL_SAMPLES, len(values))
    return np.convolve(values, np.full(count, 1 / count), "valid")


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
