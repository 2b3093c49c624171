"""Lemmas about the physics. The symbols are those of `stopping.py` and `v2v.py`.

Most say that some quantity cannot rise, whatever the vehicle and the leader do within the
assumptions. A name that begins with d is a rate of change.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import z3
from z3 import And, If, Or, Reals

from cacc.safety.assumptions import FASTEST_MPS, Assumptions
from cacc.safety.free_road import OLDEST_S
from cacc.safety.lemmas.symbolic import Goal, Lemma, Term, between, least, lemma, most, real
from cacc.safety.stopping import most_gain

LEMMAS: list[Lemma] = []


def full_braking(a: Assumptions) -> Term:
    return real(Fraction(-float(np.float32(a.max_brake))))


def settled(a: Assumptions, command: Term) -> Term:
    """The highest acceleration that a command leads to."""
    given = most(command * a.min_gain, command * a.max_gain, -a.max_brake)
    return If(command > full_braking(a), given, -a.max_brake) + a.grade_accel


def distance(v: Term, gain: Term, surplus: Term, b: Term) -> Term:
    """The first two terms of the distance to a stop."""
    return (v + gain) * (v + gain) / (2 * b) - gain * gain / (2 * surplus)


def share(a: Assumptions, v: Term, b: Term) -> Term:
    return v / (v + b * a.lag_s)


def last_part(last: Term, surplus: Term, lag_s: Term) -> Term:
    """With `share`, the third term. `last` is the lesser of S and τ·C."""
    return last * (lag_s - last / (2 * surplus))


def chord(a: Assumptions, v: Term, gain: Term, surplus: Term, spread: Term, b: Term) -> Term:
    top = real(most_gain(a))
    return (v + gain + top / 2) / b - (gain + spread / 2) * spread / (surplus * top)


def rate(term: Term, rates: dict[Any, Term]) -> Term:
    """The derivative of a sum, product or quotient, from those of its variables."""
    if not term.children():
        return real(rates.get(term, 0))
    (x, y), (dx, dy) = term.children(), (rate(one, rates) for one in term.children())
    if z3.is_mul(term):
        return dx * y + x * dy
    if z3.is_div(term):
        return (dx * y - x * dy) / (y * y)
    return dx + dy if z3.is_add(term) else dx - dy


@lemma(LEMMAS, "A1 A2 A3 A5")
def derived_numbers(a: Assumptions, _: Any) -> Iterator[Goal]:
    """The guard's derived numbers cover the vehicle's own."""
    tiny, grade = 1e-6, 9.81 * a.max_grade
    facts = [
        a.grade_accel >= grade - tiny and a.grade_jerk >= 9.81 * a.max_grade_rate - tiny,
        0 < a.mild_brake < a.brake <= min(a.max_brake - grade, a.lead_brake) + tiny,
        a.pending * a.period_s >= a.max_delay_s - tiny and a.lag_s >= a.max_lag_s,
        (a.window - 1) * a.period_s >= a.fault_s - tiny and a.cut_in_readings >= a.window,
        a.hardest_lead_brake >= a.lead_brake,
        a.hardest_accel >= a.max_gain * max(a.max_brake, a.max_accel) + grade - tiny,
        # So the oldest and the furthest that the state holds are as good as any more.
        a.mild_brake * OLDEST_S >= FASTEST_MPS and a.longest_m >= FASTEST_MPS**2 / (2 * a.brake),
    ]
    yield Goal([], [z3.BoolVal(bool(one)) for one in facts])


@lemma(LEMMAS, "A2 A7")
def driveline(a: Assumptions, _: Any) -> Iterator[Goal]:
    """No lower command, gain or hill gives more acceleration than the guard allows for."""
    command, bound, gain, slope, drive = Reals("command bound gain slope drive")
    given = [command <= bound, between(a.min_gain, gain, a.max_gain), slope <= a.grade_accel]
    braking = real(-a.max_brake)
    given.append(drive <= If(command > full_braking(a), most(gain * command, braking), braking))
    yield Goal(given, [drive + slope <= settled(a, bound)])


@lemma(LEMMAS, "A3 G6")
def changing_grade(a: Assumptions, _: Any) -> Iterator[Goal]:
    """By a time t, a changing grade moves the acceleration by at most its jerk × t·exp(−t/τ)."""
    accel, first_slope, slope, drive, kept, t = Reals("accel first_slope slope drive kept t")
    hill, change = a.grade_accel, a.grade_jerk * t
    given = [between(-hill, one, hill) for one in (first_slope, slope)]
    given += [between(-change, slope - first_slope, change), between(0, kept, 1), t >= 0]
    later = (accel - first_slope) * kept + drive * (1 - kept) + slope
    low, high = (accel * kept + (drive + one) * (1 - kept) for one in (-hill, hill))
    yield Goal(given, [between(low - change * kept, later, high + change * kept)])


@lemma(LEMMAS, "A2 A3")
def speed_gain(a: Assumptions, _: Any) -> Iterator[Goal]:
    """S falls exactly as the surplus comes, and its last part comes no faster than τ lets it.

    s is the driveline's surplus and p the acting command's. e and f make up the grade's term.
    """
    s, first, p, e, f, queued, lag, tail_lag, top = Reals("s first p e f queued lag tail_lag top")
    gain = lag * (s + e) + lag * lag * f + queued + (a.lag_s - lag) * first
    rates = {s: (p - s) / lag, e: f - e / lag, f: -f / lag, queued: -p}
    given = [between(a.min_lag_s, lag, a.lag_s), lag > 0, *(one >= 0 for one in (s, e, f, queued))]
    yield Goal(given, [rate(gain, rates) == -(s + e)])
    given += [between(0, first, top), s + e <= top, top > 0, tail_lag >= 0]
    given.append(tail_lag * top <= a.min_lag_s * top + (real(a.lag_s) - a.min_lag_s) * first)
    yield Goal(given, [(s + e) * tail_lag <= gain])


@lemma(LEMMAS, "G1")
def stopping_point(a: Assumptions, _: Any) -> Iterator[Goal]:
    """Under full braking, the bound on the stopping point never moves on, and lies beyond v²/2b.

    b is any braking up to that of the steepest climb. Of the share f, only four facts are used.
    """
    v, gain, top, lag, b, f, df = Reals("v gain top lag b f df")
    braking = [between(a.brake, b, a.brake + 2 * a.grade_accel), v >= 0]
    exact = share(a, v, b)
    facts = [f >= 0, df >= 0, df * b * a.lag_s <= 1 - f, f * b * a.lag_s <= v]
    yield Goal([*braking, f == exact, df == rate(exact, {v: 1})], facts)

    given = [*braking, *facts, top >= b, between(0, lag, a.lag_s), gain >= 0]
    for last, case in ((gain, gain < lag * top), (lag * top, gain >= lag * top)):
        bound = distance(v, gain, top, b) - f * last_part(last, top, lag)
        by_speed, by_gain = rate(bound, {v: 1, f: df}), rate(bound, {gain: 1})
        # So the worst case is the highest acceleration, or at rest none.
        yield Goal([*given, case], [by_speed >= 0, by_gain >= 0, bound >= v * v / (2 * b)])
        # The rate is linear in the surplus that comes, so the ends of its range are enough.
        unforced, forced = (v + by_speed * (one - b) - by_gain * one for one in (0, last / lag))
        yield Goal([*given, case], [unforced <= 0])
        left, braked = 1 - last / (lag * top), df * last_part(last, top, lag) * (b - last / lag)
        yield Goal([*given, case, lag > 0], [forced == braked - (1 - f) * gain * left])
        yield Goal([*given, case, lag > 0], [braked <= df * b * lag * last * left])
    # With no lag at all, the highest surplus may come up to the end.
    bound = distance(v, gain, top, b)
    yield Goal(given, [v + rate(bound, {v: top - b, gain: -top}) <= 0])
    left, last = Reals("left last")
    rest = [left >= 0, between(0, last, gain)]
    yield Goal([*given, *rest], [df * b * lag * last * left <= (1 - f) * gain * left])


@lemma(LEMMAS, "A1 G1")
def no_contact(a: Assumptions, _: Any) -> Iterator[Goal]:
    """The leader's stopping point never moves back. At the margin, the gap is not closing."""
    v, w, dw, gap, needed, brake = Reals("v w dw gap needed brake")
    given = [v >= 0, w >= 0, brake >= a.brake]
    yield Goal([*given, dw >= -brake], [w + rate(w * w / (2 * brake), {w: dw}) >= 0])
    fits = gap + w * w / (2 * brake) >= needed + a.margin_m
    yield Goal([*given, fits, needed >= v * v / (2 * real(a.brake)), gap <= a.margin_m], [v <= w])


@lemma(LEMMAS, "A8 G2")
def closing_distance(a: Assumptions, _: Any) -> Iterator[Goal]:
    """Behind a leader who brakes mildly, the gap shrinks no faster than the gap that is needed."""
    closing, dclosing, gain, coming, top = Reals("closing dclosing gain coming top")
    b = real(a.brake) - a.mild_brake
    given = [closing >= 0, gain >= 0, top >= a.brake, between(0, coming, top)]
    given.append(Or(dclosing <= coming - b, And(closing == 0, dclosing == 0)))
    bound = distance(closing, gain, top, b)
    yield Goal(given, [bound >= 0, closing + rate(bound, {closing: dclosing, gain: -coming}) <= 0])


@lemma(LEMMAS, "G1 G2")
def next_command(a: Assumptions, _: Any) -> Iterator[Goal]:
    """The next command adds at most its speed gain times the slope, and shrinks no saving."""
    v, gain, top, spread, added, lag = Reals("v gain top spread added lag")
    given = [v >= 0, gain >= 0, top >= a.brake]
    given += [between(0, one, most_gain(a)) for one in (spread, added)]
    for b in (real(a.brake), real(a.brake) - a.mild_brake):
        slowly = least(added, spread)
        after = distance(v + added - slowly, gain + slowly, top, b)
        slope = chord(a, v, gain, top, spread, b)
        yield Goal(given, [after <= distance(v, gain, top, b) + added * slope])
    before, after = (last_part(least(one, lag * top), top, lag) for one in (gain, gain + added))
    yield Goal([*given, lag >= 0], [before >= 0, after >= before])
