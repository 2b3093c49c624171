"""The distance to a stop, and the highest command that fits it into a given road (A2, A3).

A command passes if the vehicle can still stop after the pending commands, then this one for a
period, and then full braking. Let b be the braking that is certain on any hill, and call a + b an
acceleration's surplus. A lag only spreads surplus over time. So whatever the lag and the delay,
the speed v gains at most S over a line that falls at b. This residual speed gain S is the longest
lag times the present surplus, plus each command's surplus times the period.

S cannot come at once, which saves road. It comes no faster than C, the highest surplus, and its
last part comes no faster than a lag τ lets it. The distance to a stop is at most

    (v + S)²/2b − S²/2C − v/(v + b·τ) · q·(τ − q/2C)        where q = min(S, τ·C).

Where the next command's surplus is above C, the excess counts as speed that is gained at once. As
seen from a leader who brakes mildly, the first two terms hold with the closing speed for v, and
with b less that braking.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.safety.assumptions import ROUNDING, Assumptions
from cacc.safety.own_motion import OwnMotion, max_achieved

LEAST_SLOPE_S, MOST_SPARE_M = 0.1, 100.0  # these keep a quotient, and so its rounding, small


class Motion(NamedTuple):
    speed: Tensor  # v
    pending: Tensor  # each pending command's surplus
    speed_gain: Tensor  # S, of all that has been commanded so far
    surplus: Tensor  # C
    spread: Tensor  # the most of the next command's speed gain that comes no faster
    lag_s: Tensor  # τ
    share: Tensor  # v/(v + b·τ), with the longest lag
    tail_m: Tensor  # the third term


class Stop(NamedTuple):
    """The road that is needed is at most `needed_m` + `slope_s` × the next command's speed gain."""

    needed_m: Tensor
    slope_s: Tensor


def motion_of(a: Assumptions, own: OwnMotion) -> Motion:
    """A2 and A3: the speed that is still to come, and how soon it can."""
    b, t, lag_s = a.brake, a.period_s, a.lag_s
    present = (own.accel + b).relu()
    pending = (max_achieved(a, own.commands) + b).relu()
    # The road may tip downhill while the brakes come on.
    speed_gain = lag_s * present + (a.grade_jerk * lag_s**2 + ROUNDING)
    speed_gain = speed_gain + t * pending.sum(-1, keepdim=True) if a.pending else speed_gain
    highest = pending.amax(-1, keepdim=True).maximum(present).clamp(min=b + a.grade_accel)
    surplus = highest + (a.grade_jerk * lag_s + ROUNDING)
    spread = (t * highest).clamp(max=most_gain(a))

    # A lag that is shorter than the longest leaves a part of S that never comes.
    tail_s = (a.min_lag_s + (lag_s - a.min_lag_s) * present / surplus - t / 2).clamp(0.0, lag_s)
    last = speed_gain.minimum(tail_s * surplus)
    share = (own.speed / (own.speed + b * lag_s) - ROUNDING).clamp(0.0, 1.0)
    tail_m = share * last * (tail_s - last / (2 * surplus))
    return Motion(own.speed, pending, speed_gain, surplus, spread, tail_s, share, tail_m)


def stop(a: Assumptions, m: Motion) -> Stop:
    """G1: the road that a stop needs."""
    needed_m, slope_s = _stop(a, m, m.speed, a.brake)
    return Stop(needed_m - m.tail_m, slope_s)


def stop_behind(a: Assumptions, m: Motion, closing: Tensor) -> Stop:
    """G2: the gap that is needed behind a leader who brakes mildly."""
    return _stop(a, m, closing, a.brake - a.mild_brake)


def allowed_gain(stop: Stop, free_m: Tensor) -> Tensor:
    """The next command's greatest speed gain. Below 0, not even full braking is proved enough."""
    return (free_m - stop.needed_m).clamp(-MOST_SPARE_M, MOST_SPARE_M) / stop.slope_s


def highest_command(a: Assumptions, allowed: Tensor) -> Tensor:
    """The highest whose speed gain is allowed. If none is, it is full braking."""
    given = (allowed - ROUNDING).clamp(0.0, most_gain(a)) / a.period_s - (a.brake + a.grade_accel)
    command = torch.minimum(given / a.min_gain, given / a.max_gain).clamp(-a.max_brake, a.max_accel)
    return torch.where(allowed > ROUNDING, command, -a.max_brake)


def most_gain(a: Assumptions) -> float:
    """Of any one command."""
    return a.period_s * (a.highest_accel + a.brake) + ROUNDING


def _stop(a: Assumptions, m: Motion, speed: Tensor, brake: float) -> Stop:
    reached, most = speed + m.speed_gain, most_gain(a)
    distance = reached * reached / (2 * brake) - m.speed_gain * m.speed_gain / (2 * m.surplus)
    # The distance is convex in the next command's speed gain, so it lies below its chord.
    saved_m = (m.speed_gain + m.spread / 2) * m.spread / m.surplus
    slope_s = (reached + most / 2) / brake - saved_m / most
    # A simulator that steps by periods overshoots a stop.
    reserve_m = a.margin_m + a.brake * a.period_s**2 / 8 + 2 * a.rounding_m
    return Stop(distance + reserve_m, slope_s.clamp(min=LEAST_SLOPE_S))
