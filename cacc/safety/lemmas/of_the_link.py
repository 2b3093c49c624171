"""Lemmas about a link: the vehicle's promise, and the road that a partner leaves free."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import z3
from z3 import And, If, Implies, Not, Or, Real

from cacc.safety.assumptions import ROUNDING, SHARED_GRADE, Assumptions
from cacc.safety.lemmas.of_the_code import latest
from cacc.safety.lemmas.of_the_motion import distance, full_braking, last_part, rate, share
from cacc.safety.lemmas.symbolic import Goal, Lemma, Reals, between, least, lemma, most, real
from cacc.safety.lemmas.traced import Traced
from cacc.safety.v2v import USUAL_MPS, most_lateness_m
from cacc.sim.constants import GRAVITY

LEMMAS: list[Lemma] = []


@lemma(LEMMAS, "G6")
def virtual_vehicle(a: Assumptions, _: Any) -> Iterator[Goal]:
    """The virtual vehicle drives as its speed says and brakes at most at B, with any lag."""
    v, dv, s, p, queued, moment, x = z3.Reals("v dv s p queued moment x")
    lag, brake = Real("lag"), a.hardest_brake + a.grade_accel
    rates = {x: v, v: dv, s: (p - s) / lag, queued: -p, moment: -queued}
    speed, place = v + lag * s + queued, x - (lag * lag * s + lag * queued + moment)
    claims = [rate(place, rates) == speed, rate(speed, rates) >= -real(brake)]
    yield Goal([lag > 0, dv >= s - real(brake)], claims)
    # A vehicle has gained ∫p + τ·(first − s) by now. That second term never falls behind.
    first, quick, slow, longer = z3.Reals("first quick slow longer")
    ahead = longer * (first - slow) - lag * (first - quick)
    rates = {quick: (p - quick) / lag, slow: (p - slow) / longer}
    given = [lag > 0, longer >= lag, slow <= first, quick <= first, ahead == 0]
    yield Goal(given, [rate(ahead, rates) >= 0])


@lemma(LEMMAS, "A2 A3 A6 A9 G6")
def promise(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """The stop distance is at most the virtual vehicle's, and L is at most what partners assume."""
    p, e, t, lag = code.promise, code.evidence, a.period_s, a.min_lag_s
    brake, accel, drive = a.hardest_brake + a.grade_accel, Real("accel"), Real("drive")
    v = Reals(code, code.new.own)
    read = Implies(v(code.new.own.monitor.distrust_s) <= 0, accel >= v(e.x.accel) - a.accel_error)
    yield v.goal([read, accel >= -brake], v(p.present) <= most(accel + brake, 0))
    before, now = v.each(code.old.link.commands), v.each(code.new.link.commands)
    last = If(v(e.usable.last_command), v(e.x.last_command), full_braking(a))
    kept = [new == old for new, old in zip(now, before[1:], strict=False)]
    yield v.goal([v(code.old.engaged) >= 0.5], now[-1] <= last, *kept)

    for command, pending in zip(code.new.link.commands, p.pending, strict=True):
        v = Reals(code, code.new.own, command, p.present)
        asked = least(v(command) * a.min_gain, v(command) * a.max_gain)
        if a.power_w_per_kg:
            fastest = v(code.new.own.speed) + a.highest_accel * (a.max_delay_s + t)
            asked = least(asked, a.power_w_per_kg / most(fastest, 1))
        given = [drive >= -a.hardest_brake, Implies(v(command) > full_braking(a), drive >= asked)]
        yield v.goal(given, between(0, v(pending), least(drive + a.hardest_brake, v(p.present))))

    v, certain = Reals(code, p.present, p.pending), int(a.min_delay_s / t + 1e-6)
    present, pending = v(p.present), latest(v.each(p.pending), certain)
    starts_s = [a.max_delay_s - (certain - at) * t for at in range(certain)]
    gain = lag * present + t * sum(pending) - a.grade_jerk * a.lag_s**2
    late = lag**2 * present
    late += sum(one * t * (at_s + t / 2 + lag) for one, at_s in zip(pending, starts_s, strict=True))
    yield v.goal(
        [one <= present for one in v.each(p.pending)],
        v(p.speed_gain) <= gain + ROUNDING / 32,
        between(late - a.rounding_m / 8, v(p.late_m), most_lateness_m(a)),
    )
    v = Reals(code, p.speed_gain, p.late_m, code.least_speed)
    speed = v(code.least_speed)
    reached = most(speed + v(p.speed_gain) - ROUNDING / 32, 0)
    virtual = reached * reached / (2 * brake) - v(p.late_m) - a.rounding_m / 8
    yield v.goal([], v(p.distance_m) <= most(virtual, speed * speed / (2 * brake)))


@lemma(LEMMAS, "A9 A11")
def claim(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """A claim reaches no further than the partner will, ages with the window, and ends with it."""
    e, old, link = code.evidence, code.old.link, code.new.link
    known = e.new, e.driven, e.ahead.kept, e.ahead.cut_in, e.ahead.further_car
    v, tiny = Reals(code, known, code.claim, linear=True), a.rounding_m / 4
    counts, running = v(code.old.window.counts), v(code.old.engaged) >= 0.5
    seen = v(e.x.gap) < real(Fraction(a.range_m))
    heard = And(*(v(one) for one in e.usable[-3:]), v(e.ahead.kept), seen)
    claims = v(link.claims)
    now = list(zip(claims, v(link.braking_m), strict=True))
    aged = [
        (one - v(e.driven), part) for one, part in zip(v(old.claims), v(old.braking_m), strict=True)
    ]

    def within(new: Any, proved: Any) -> Any:
        nothing = And(new[0] <= tiny, Or(new[1] == 0, new[1] <= proved[1]))
        return Or(nothing, And(new[0] <= proved[0] + tiny, new[1] <= proved[1]))

    told = [And(heard, within(one, v(code.claim))) for one in now]
    first = If(counts[1] > 0.5, within(now[0], aged[1]), within(now[0], aged[0]))
    pairs = zip(counts, aged, strict=True)
    newest = [Implies(n > 0.5, Or(told[-1], within(now[-1], one))) for n, one in pairs]
    given = [running, Or([one > 0.5 for one in counts])]
    yield v.goal(given, first, *map(within, now[1:-1], aged[2:]), *newest)
    yield v.goal(
        [Not(running)], *(Or(one, within(new, (0, 0))) for one, new in zip(told, now, strict=True))
    )
    another = Or(v(e.ahead.cut_in), v(e.ahead.further_car))
    yield v.goal([another], v(link.partner_brake) == 0, *(one == 0 for one in claims))

    v = Reals(code, known)
    x, late_m = v(e.x), most_lateness_m(a)
    hardest = most(x.lead_brake, v(old.partner_brake)) + a.grade_accel
    promised = (x.lead_stop_distance + late_m) * least(hardest / a.brake, 1) - late_m
    driven = (v(e.new.most_speed) + hardest * x.message_age / 2) * x.message_age
    reach = v(e.new.bounds.gap) + promised - driven - a.rounding_m / 4
    claimed, braking_m = v(code.claim)
    part = _braking_part(a, x.lead_stop_distance, hardest)
    yield v.goal([], claimed <= reach, braking_m <= most(part, 0))


@lemma(LEMMAS, "A9 A10")
def gentler_hill(a: Assumptions, _: Any) -> Iterator[Goal]:
    """Where a partner brakes less than B, its stop is longer by as much as its braking part."""
    speed, late, lag, brake, eased, part = z3.Reals("speed late lag brake eased part")
    given = [speed >= 0, late >= 0, between(0, lag, a.lag_s), eased >= 0, brake > eased]
    promised, ahead = speed * speed / (2 * brake) - late, speed - brake * lag
    bound = _braking_part(a, promised, brake)
    yield Goal([*given, bound > 0], [ahead > 0, bound <= ahead * ahead / (2 * brake)])
    # The gentler hill takes effect through the lag.
    longer = (speed - eased * lag) ** 2 / (2 * (brake - eased)) - (late - eased * lag * lag)
    given.append(part == ahead * ahead / (2 * brake))
    yield Goal(given, [longer == promised + part * eased / (brake - eased) + eased * lag * lag / 2])


@lemma(LEMMAS, "A10")
def shared_hill(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """Behind a partner, the steepest descent is the worst case, for the speed that is credited.

    Both vehicles brake harder by `uphill` on any other hill.
    """
    v, gain, top, uphill, credited, brake, tail_s = z3.Reals(
        "v gain top uphill credit brake tail_s"
    )
    b, lag, steepest = real(a.brake), real(a.lag_s), 2 * a.grade_accel
    given = [v >= 0, gain >= 0, top >= b, between(0, uphill, steepest)]
    saved = distance(v, gain, top, b) - distance(v, gain + lag * uphill, top + uphill, b + uphill)
    fast, slow = (v + gain - lag * b) ** 2, (gain - lag * top) ** 2
    here, there = (one * (one + uphill) for one in (b, top))
    yield Goal(given, [saved == uphill / 2 * (fast / here - slow / there), there >= here])
    own = _own_squared(a, v, gain, top)
    yield Goal([*given, own > 0], [fast - slow >= own])
    # So this vehicle saves at least own × uphill/2 over `here`, and the partner loses no more.
    given += [brake >= b, credited >= 0]
    yield Goal(given, [credited * uphill / (brake + uphill) <= credited * b * uphill / here])
    cases = (gain, top), (gain + lag * uphill, top + uphill)
    level, climb = (last_part(least(one, tail_s * high), high, tail_s) for one, high in cases)
    kept = share(a, v, b + uphill) >= share(a, v, b) * b / (b + steepest)
    yield Goal([*given, between(0, tail_s, lag)], [kept, climb >= level])

    e, now = code.evidence, code.new
    apart = GRAVITY * min(SHARED_GRADE, 2 * a.max_grade)
    for at, road in enumerate(e.partner_road):
        r = Reals(code, now.window, now.link, e.motion)
        m, told = r(e.motion), r(now.link.partner_brake)
        gap, place, speed, _ = (r(one[at]) for one in now.window.bounds)
        downhill = most(told + apart - a.grade_accel, b)
        ours = _own_squared(a, m.speed, m.speed_gain, m.surplus) / (2 * b)
        uphill_m = m.tail_m * steepest / (b + steepest)
        for stop in (speed * speed / (2 * downhill), ours):
            yield r.goal([], r(road) <= If(told > 0, place + stop - uphill_m, 0))
        claimed, part = r(now.link.claims[at]), r(now.link.braking_m[at])
        counts = And(told > 0, gap >= a.margin_m + most_lateness_m(a))
        for stop in (part * (told + a.grade_accel) / downhill, ours):
            longer = most(stop - part - uphill_m, 0)
            yield r.goal([], r(e.claimed_road[at]) <= If(counts, claimed + longer, 0))


def _braking_part(a: Assumptions, promised: Any, brake: Any) -> Any:
    return promised * most(1 - brake * a.lag_s / USUAL_MPS, 0) - USUAL_MPS * a.lag_s / 2


def _own_squared(a: Assumptions, v: Any, gain: Any, top: Any) -> Any:
    return v * most(v - 2 * most(a.lag_s * top - gain, 0), 0)
