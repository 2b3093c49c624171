"""Lemmas about the guard's own operations, with their rounding.

Plain names are the truth, which the guard cannot see. A column of the window is *true* if its gap
is at most the gap, and the leader was at least at its place and speed, no longer ago than its age.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import z3
from z3 import And, If, Implies, Not, Or, Real

from cacc.safety.assumptions import FASTEST_MPS, HARDEST, LEADER_ACCEL, ROUNDING, Assumptions
from cacc.safety.free_road import OLDEST_S
from cacc.safety.guard import REOPENING_MPS
from cacc.safety.lemmas import of_the_motion as motion
from cacc.safety.lemmas.of_the_motion import full_braking, settled
from cacc.safety.lemmas.symbolic import (
    Goal,
    Lemma,
    Reals,
    Term,
    between,
    floats,
    least,
    lemma,
    most,
    real,
)
from cacc.safety.lemmas.traced import Traced, flat
from cacc.safety.plausible import LARGEST, PLAUSIBLE
from cacc.safety.requirements import Guarantee
from cacc.safety.stopping import most_gain

LEMMAS: list[Lemma] = []


def is_flag(term: Term) -> Term:
    return Or(real(term) == 0, real(term) == 1)


def valid_speed(a: Assumptions, reading: Term, speed: Term) -> Term:
    """A6."""
    error = a.speed_step_mps + a.speed_error_share * speed
    crawling = And(speed < a.speed_cutoff_mps, reading == 0)
    return And(
        between(0, speed, FASTEST_MPS), Or(crawling, between(-error, reading - speed, error))
    )


def latest(commands: list[Term], count: int) -> list[Term]:
    """Of a command that the guard has forgotten, nothing is known."""
    forgotten = [Real(f"forgotten{age}") for age in range(count - len(commands))]
    return (forgotten + commands)[len(forgotten) + len(commands) - count :]


@lemma(LEMMAS, "G5")
def any_bits(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """Whatever bits come in, the readings are in range and the command is at most the highest."""
    f, e = floats(), code.evidence
    for name, raw, value, usable in zip(e.x._fields, code.raw, e.x, e.usable, strict=True):
        _, low, high = PLAUSIBLE[name]
        high = a.range_m if name == "gap" else high
        unchanged = Implies(And(f(usable), f(raw) >= low, f(raw) <= high), f(value) >= f(raw))
        marked = Implies(z3.fpIsNaN(f(raw)), Not(f(usable))) if name != "lead_speed" else True
        yield Goal([], [And(f(value) >= low, f(value) <= high, unchanged, marked)])

    f = floats(code.found.highest, code.found.state.engaged, code.found.takeover)
    command, highest, request = map(f, (code.decision.command, code.found.highest, code.request))
    given = [f(code.old.command) >= -HARDEST, highest >= -a.max_brake, highest <= a.max_accel]
    claims = [And(command >= -a.max_brake, command <= a.max_accel)]
    claims.append(Implies(f(code.found.state.engaged), command <= highest))
    claims.append(Implies(Or(z3.fpIsNaN(request), z3.fpIsInf(request)), f(code.decision.takeover)))
    yield Goal(given, claims)


@lemma(LEMMAS, "G5")
def finite(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """No result overflows or divides by zero, and the state stays within its ranges."""
    ranges = [code.range_of(one) for one in flat(code.new)]
    pairs = zip(ranges, code.state_ranges, strict=True)
    inside = all(least_ <= low and high <= most_ for (low, high), (least_, most_) in pairs)
    for one in flat([code.found, code.promise]):
        code.range_of(one)
    bounded = all(math.isfinite(end) for both in code.ranges.values() for end in both)
    low, high = code.range_of(*code.found.highest)
    limited = low >= -a.max_brake - 1e-6 and high <= a.max_accel + 1e-6
    yield Goal(
        [], [z3.BoolVal(one) for one in (inside, bounded, limited, a.longest_m < LARGEST / 2)]
    )


@lemma(LEMMAS, "A2 A3 A6 A7")
def own_motion(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """The bounds on the vehicle's commands, acceleration, speed and distance driven are true."""
    own, e, t = code.new.own, code.evidence, a.period_s
    v = Reals(code, own.monitor.distrust_s)
    x, usable, running = v(e.x), v(e.usable), v(code.old.engaged) >= 0.5
    before, now = v.each(code.old.own.commands), v.each(own.commands)
    last = If(usable.last_command, x.last_command, a.max_accel)
    kept = [Implies(running, new == old) for new, old in zip(now, before[1:], strict=False)]
    at_first = [Implies(Not(running), one >= last - 1e-6) for one in now]
    yield v.goal([], now[-1] >= last - 1e-6, *kept, *at_first)

    # Over a period, the lag moves the acceleration toward a mean of the acting commands'.
    v = Reals(code, own.monitor.distrust_s, own.commands[-1])
    accel0, accel, speed0, speed = map(Real, ("accel0", "accel", "speed0", "speed"))
    acting = latest([*v.each(code.old.own.commands), v(own.commands[-1])], a.pending + 1)
    top, tipped = most(*(settled(a, one) for one in acting)), a.grade_jerk * t
    given = [running, accel0 <= v(code.old.own.accel), speed0 <= v(code.old.own.speed)]
    trusted = v(own.monitor.distrust_s) <= 0
    lagging = accel <= top + most(accel0 - top, 0) * math.exp(-t / a.lag_s) + tipped
    read = Implies(trusted, accel <= v(e.x.accel) + a.accel_error)
    yield v.goal([*given, lagging, read, accel <= HARDEST], v(own.accel) >= accel)
    rolling = speed <= most(speed0 + t * (most(accel0, top) + tipped), 0)
    read = Implies(usable.speed, valid_speed(a, v(e.x.speed), speed))
    given += [Or(usable.speed, rolling), read, between(0, speed, FASTEST_MPS)]
    yield v.goal(given, between(v(code.least_speed), speed, v(own.speed)))

    v = Reals(code, linear=True)
    yield v.goal([Not(usable.accel)], v(own.monitor.distrust_s) > 0)
    v = Reals(code, own.speed)
    mean = (v(code.old.own.speed) + v(own.speed)) / 2
    yield v.goal([running], v(e.driven) >= mean * t + a.hardest_accel * t**2 / 4 + a.rounding_m / 2)


@lemma(LEMMAS, "A1 A4")
def valid_reading(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """A valid reading of any age gives a true column, and true upper bounds."""
    e, v = code.evidence, Reals(code, code.new.own.speed, code.least_speed)
    gap, lead, speed, age, ours, theirs = z3.Reals("gap lead speed age ours theirs")
    x, new, half = v(e.x), v(e.new), age * age / 2
    gap_error = a.gap_error_m + a.gap_error_share * gap
    speed_error = a.speed_error_mps + a.speed_error_per_m * gap
    seen = x.gap < real(Fraction(a.range_m))
    given = [between(0, gap, LARGEST / 2), between(0, lead, FASTEST_MPS), x.gap <= gap + gap_error]
    given += [Implies(seen, x.gap >= gap - gap_error)]
    given += [Implies(seen, between(-speed_error, x.lead_speed - lead, speed_error))]
    yield v.goal(given, new.bounds.speed <= lead, new.bounds.age_s >= a.max_age_s)
    yield v.goal(given, new.most_speed >= least(lead + LEADER_ACCEL * a.max_age_s, FASTEST_MPS))

    # What each vehicle has driven since the radar looked.
    given += [
        between(0, age, a.max_age_s),
        between(v(code.least_speed), speed, v(code.new.own.speed)),
    ]
    given += [between(-a.hardest_accel * half, ours - speed * age, a.hardest_accel * half)]
    given += [between(-a.hardest_lead_brake * half, theirs - lead * age, LEADER_ACCEL * half)]
    yield v.goal(given, new.bounds.place <= gap - ours - a.rounding_m / 2)
    yield v.goal(given, new.bounds.gap <= gap + theirs - ours, new.most_gap >= gap + theirs - ours)


@lemma(LEMMAS, "A1")
def ageing(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """A true column is still true a period later."""
    e, t, brake = code.evidence, a.period_s, a.hardest_lead_brake
    gap, lead, ours, theirs = z3.Reals("gap lead ours theirs")
    for at in range(len(code.old.window.counts)):
        v = Reals(code, e.driven)
        old, aged = (
            one._make(v(c[at]) for c in one) for one in (code.old.window.bounds, e.ahead.aged)
        )
        given = [old.gap <= gap, lead >= most(old.speed - brake * old.age_s, 0)]
        given += [ours + a.rounding_m / 2 <= v(e.driven), gap + theirs - ours >= 0]
        given += [theirs >= most(lead * t - brake * t**2 / 2, 0)]
        floor_m = -(FASTEST_MPS**2) / (2 * a.brake)
        yield v.goal(
            given,
            aged.gap <= gap + theirs - ours,
            aged.place <= most(old.place - ours, floor_m),
            aged.speed <= old.speed,
            aged.age_s >= least(old.age_s + t, OLDEST_S),
        )


@lemma(LEMMAS, "A5 G4")
def valid_reading_counts(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """While a true column counts, no valid reading is left out or taken for a cut-in."""
    e = code.evidence
    v, (gap, lead) = Reals(code, e.new, e.ahead.aged, linear=True), z3.Reals("gap lead")
    aged, brake = v(e.ahead.aged), a.hardest_lead_brake
    columns = zip(v(code.old.window.counts), aged.gap, aged.speed, aged.age_s, strict=True)
    true = Or([And(n > 0.5, g <= gap, w - brake * age <= lead) for n, g, w, age in columns])
    given = [
        true,
        lead >= 0,
        v(e.usable.gap),
        v(e.new.most_gap) >= gap,
        v(e.new.most_speed) >= lead,
    ]
    yield v.goal(given, v(e.ahead.kept), Not(v(e.ahead.cut_in)))


@lemma(LEMMAS, "A5")
def window(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """A reading that counts does so for longer than a fault lasts, and until another does."""
    e, ahead = code.evidence, code.evidence.ahead
    v = Reals(code, e.new, e.driven, ahead.aged, ahead.kept, ahead.cut_in)
    before, counts = v(code.old.window.counts), v(ahead.window.counts)
    running, cut_in = v(code.old.engaged) >= 0.5, v(ahead.cut_in)
    claims = [z3.BoolVal(len(counts) > a.window), *map(is_flag, counts)]
    claims += [(counts[0] == 1) == And([one == 0 for one in counts[1:]])]
    stays = zip([*before[2:], real(v(ahead.kept))], counts[1:], strict=True)
    claims += [new == If(And(running, Not(cut_in)), old, 1) for old, new in stays]
    for aged, new, now in zip(v(ahead.aged), v(e.new.bounds), v(ahead.window.bounds), strict=True):
        moved = zip([If(before[1] == 1, aged[1], aged[0]), *aged[2:], new], now, strict=True)
        claims += [If(running, one == old, one <= new + a.rounding_m / 4) for old, one in moved]
    yield v.goal([*map(is_flag, before)], And(claims))

    # So after a cut-in, every column is from after its first sign.
    v = Reals(code, e.new, ahead.aged, linear=True)
    old, new = v(code.old.window.contradictions), v(ahead.window.contradictions)
    left_out, cut_in = And(v(e.usable.gap), Not(v(ahead.kept))), v(ahead.cut_in)
    counted = Or(new == 0, And(left_out, new < old + 1.001))
    yield v.goal([], counted, Implies(cut_in, And(left_out, old > a.window - 1.6)))


@lemma(LEMMAS, "A1 G1 G2")
def least_of_the_columns(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """The guard counts on no more road, or speed of the leader's, than each column that counts."""
    e, now = code.evidence, code.new.window
    for at in range(len(now.counts)):
        v = Reals(code, now.bounds, code.new.own.speed)
        place, speed, age = (v(one[at]) for one in now.bounds[1:])
        road = place + speed * speed / (2 * a.lead_brake) + a.rounding_m / 4
        closing = v(code.new.own.speed) - most(speed - a.mild_brake * age, 0)
        yield v.goal([], v(e.radar_road[at]) <= road, v(e.closing[at]) >= most(closing, 0))

    v = Reals(code, now, e.radar_road, e.partner_road, e.claimed_road, e.column_gain)
    for at, counts in enumerate(now.counts):
        roads = [v(one[at]) for one in (e.radar_road, e.partner_road, e.claimed_road)]
        reduced = v(e.reduced_gain) <= v(e.column_gain[at])
        yield v.goal([v(counts) > 0.5], v(e.free_m) <= most(*roads), reduced)


@lemma(LEMMAS, "A2 A3")
def residual_speed_gain(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """S, C, τ and the saving are on the safe side of the vehicle's own."""
    own, m, b = code.new.own, code.evidence.motion, a.brake
    v = Reals(code, own)
    present = most(v(own.accel) + b, 0)
    pending = [most(settled(a, one) + b, 0) for one in latest(v.each(own.commands), a.pending)]
    top, tipped = v(m.surplus), a.grade_jerk * a.lag_s
    yield v.goal([], *(top >= one + tipped for one in (present, real(b), *pending)))
    yield v.goal([], v(m.spread) >= 0, v(m.spread) <= a.period_s * (top - tipped))
    yield v.goal([], v(m.spread) <= most_gain(a) + 1e-6, v(m.speed) >= v(own.speed))
    # Each pending command's term is bounded by itself, since z3 would try their cases together.
    v = Reals(code, own, m.pending)
    terms = latest(v.each(m.pending), a.pending)
    gain = a.lag_s * (most(v(own.accel) + b, 0) + tipped) + a.period_s * sum(terms)
    yield v.goal([], v(m.speed_gain) >= gain + a.pending * a.period_s * ROUNDING / 8)
    v = Reals(code, own)
    pairs = zip(v.each(m.pending), v.each(own.commands), strict=True)
    yield v.goal([], *(one >= most(settled(a, u) + b, 0) - ROUNDING / 8 for one, u in pairs))

    v = Reals(code, own, m.surplus)
    lag, top = v(m.lag_s), v(m.surplus)
    longest = a.min_lag_s * top + (a.lag_s - a.min_lag_s) * most(v(own.accel) + b, 0)
    yield v.goal([], lag * top <= longest, between(0, lag, a.lag_s + 1e-6))
    v = Reals(code, m.speed)
    yield v.goal([], v(m.share) <= motion.share(a, v(m.speed), real(b)))
    v = Reals(code, m.share, m.speed_gain, m.surplus, m.lag_s)
    share, gain, top, lag = (v(one) for one in (m.share, m.speed_gain, m.surplus, m.lag_s))
    saved = share * motion.last_part(least(gain, lag * top), top, lag)
    yield v.goal([], v(m.tail_m) <= saved + a.rounding_m / 4)


@lemma(LEMMAS, "G1 G2")
def road_needed(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """The road that is needed covers the distance to a stop, the margin and all rounding."""
    e, b = code.evidence, real(a.brake)
    behind = zip(*e.behind, e.closing, strict=True)
    for needed, slope, closing in [(e.stop.needed_m, e.stop.slope_s, None), *behind]:
        v = Reals(code, e.motion, e.closing)
        m = v(e.motion)
        speed, brake, saved = (
            (v(closing), b - a.mild_brake, 0) if closing else (m.speed, b, m.tail_m)
        )
        bound = motion.distance(speed, m.speed_gain, m.surplus, brake) - saved
        yield v.goal([], v(needed) >= bound + a.margin_m + a.rounding_m)
        chord = motion.chord(a, speed, m.speed_gain, m.surplus, m.spread, brake)
        yield v.goal([], v(slope) >= chord - a.rounding_m / 8 / most_gain(a))


@lemma(LEMMAS, "G1 G2")
def gain_allowed(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """The speed gain that is allowed fits the road that there is."""
    e, gaps, added = code.evidence, code.new.window.bounds.gap, Real("added")
    columns = zip(e.column_gain, zip(*e.behind, gaps, strict=True), e.radar_road, strict=True)
    cases = [(allowed, [one, (*e.stop, road)]) for allowed, one, road in columns]
    for allowed, roads in [(e.full_gain, [(*e.stop, e.free_m)]), *cases]:
        v = Reals(code, roads)
        fits = [v(m) + added * v(slope) <= v(free) + a.rounding_m / 2 for m, slope, free in roads]
        yield v.goal([between(0, added, v(allowed) - ROUNDING / 2)], Or(fits))


def _deciding(code: Traced) -> Reals:
    e = code.evidence
    gains = e.full_gain, e.reduced_gain, e.shortfall_gain
    return Reals(
        code, gains, e.unavoidable, e.ahead.cut_in, e.stop, e.free_m, e.new.noise_m, linear=True
    )


@lemma(LEMMAS, "G1 G2 G3")
def highest_command(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """Any command above full braking has a speed gain that is allowed."""
    e, v, command = code.evidence, _deciding(code), Real("command")
    added = a.period_s * most(settled(a, command) + a.brake, 0)
    full, reduced, shortfall = (
        added <= v(one) - ROUNDING / 2 for one in (e.full_gain, e.reduced_gain, e.shortfall_gain)
    )
    allowed = Or(full, And(v(code.new.shortfall_m) > 0, reduced, shortfall))
    given = [command > full_braking(a), command <= v(code.found.highest)]
    yield v.goal(given, allowed, added <= most_gain(a))


@lemma(LEMMAS, "G1 G2 G3 G4")
def guarantees(a: Assumptions, code: Traced) -> Iterator[Goal]:
    """A guarantee is shown only if it was just proved, or held before and the braking is full."""
    e, v = code.evidence, _deciding(code)
    (before, earlier_m), (now, shortfall_m) = (
        (v(one.guarantee), v(one.shortfall_m)) for one in (code.old, code.new)
    )
    full, reduced = int(Guarantee.FULL), int(Guarantee.REDUCED)
    pedal = And(v(e.usable.last_command), v(e.x.last_command) > v(code.old.command))
    event = Or(v(code.old.engaged) < 0.5, v(e.ahead.cut_in), pedal)
    goes_on = And(Not(v(e.event)), v(code.found.highest) == full_braking(a))
    proved, proved_reduced = (v(one) > ROUNDING / 2 for one in (e.full_gain, e.reduced_gain))
    shrunk_m = most(earlier_m - REOPENING_MPS * a.period_s + a.rounding_m / 4, 0)
    yield v.goal(
        [Or([before == int(one) for one in Guarantee]), Implies(before == full, earlier_m == 0)],
        Or([now == int(one) for one in Guarantee]),
        Implies(now == full, And(shortfall_m == 0, Or(proved, And(goes_on, before == full)))),
        Implies(now == reduced, Or(proved, proved_reduced, And(goes_on, before >= reduced))),
        Implies(And(before == full, Not(event), Not(v(e.unavoidable))), now == full),
        Implies(Not(event), shortfall_m <= shrunk_m),
        Implies(Or(v(code.old.engaged) < 0.5, v(e.ahead.cut_in)), v(e.event)),
    )
