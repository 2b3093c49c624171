"""Signs that a log was misread: a command that is never followed, and an unlikely result."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from cacc.data.log import Series
from cacc.sim.constants import GRAVITY
from cacc.sim.lag import lagged

STEP_S, USUAL_DELAY_S, USUAL_LAG_S = 0.1, 0.3, 0.4
APART = 0.4  # m/s² between a code and the nearest true command, at least
FOLLOWED = 0.35  # of the vehicle's answer to its other commands
USUAL_GAINS, USUAL_GRADE = (0.7, 1.4), 0.1


def unfollowed(command: Series, speed: Series, spans: Sequence[tuple[float, float]]) -> list[float]:
    """Values that stand apart from all others, and that the vehicle does not answer.

    A bus sends such codes for "neutral" or "not available", and a log may not name them.
    """
    clocks = [np.arange(start, stop, STEP_S) for start, stop in spans]
    held = [command[1][np.searchsorted(command[0], one, "right") - 1] for one in clocks]
    values = np.unique(np.concatenate([[], *held]))
    if len(values) < 3:
        return []
    accel = np.concatenate([np.gradient(np.interp(one, *speed), STEP_S) for one in clocks])
    apart = np.flatnonzero(np.diff(values) > APART)
    # A bus keeps up to three codes at either end of a signal's range.
    ends = [values[: at + 1] for at in apart[:1] if at < 3]
    ends += [values[at + 1 :] for at in apart[-1:] if at >= len(values) - 4]
    found = []
    for codes in (one for one in ends if len(one) < len(values) - 1):
        leaps = [np.isin(one, codes) * one for one in held]
        parts = leaps, [one - leap for one, leap in zip(held, leaps, strict=True)]
        answers = [np.concatenate(list(map(_answer, part))) for part in parts]
        to_codes, to_others, _ = np.linalg.lstsq(np.c_[*answers, accel * 0 + 1], accel)[0]
        if to_others > 0.2 and to_codes < FOLLOWED * to_others and answers[0].std() > 0.05:
            found += codes.tolist()
    return found


def ignored_after_s(command: Series, speed: Series) -> float | None:
    """When a vehicle that has followed its command first parts from it by more than hills could."""
    clock = np.arange(speed[0][0], speed[0][-1], STEP_S)
    wanted = _answer(command[1][(np.searchsorted(command[0], clock, "right") - 1).clip(0)])
    accel = np.gradient(np.interp(clock, *speed), STEP_S)
    asked, missed = (
        uniform_filter1d(np.abs(one), 20) for one in (wanted, uniform_filter1d(accel - wanted, 5))
    )
    follows, ignores = (asked > 0.3) & (missed < 0.5 * asked), missed > np.maximum(0.7, 0.6 * asked)
    if min(follows.sum(), ignores.sum()) * STEP_S < 4:
        return None
    return float(np.argmax(ignores) * STEP_S)


def doubts(command: str, gain: float, pulls: tuple[float, float]) -> list[str]:
    found = []
    if not USUAL_GAINS[0] < gain < USUAL_GAINS[1]:
        found.append(
            f"Warning: the vehicle gives {gain:.2f} times {command}, and should give about 1. "
            "Check that signal's scale, and that it holds no code for “none”."
        )
    if (grade := max(-pulls[0], pulls[1]) / GRAVITY) > USUAL_GRADE:
        found.append(
            f"Warning: at times the vehicle parts from {command} as on a grade of {grade:.0%}. "
            "Unless the road was that steep, the command did not act then. Set data.engaged_column "
            "to a signal that shows when it did."
        )
    return found


def _answer(commands: np.ndarray) -> np.ndarray:
    late = np.pad(commands, (round(USUAL_DELAY_S / STEP_S), 0), "edge")[: len(commands)]
    return late[0] + lagged(late - late[0], 1 - np.exp(-STEP_S / USUAL_LAG_S))
