"""The road that a partner's messages prove free, and the vehicle's own promise (A9 to A11, G6).

The promise is the mirror image of `stopping.py`. Let B be the hardest braking on the steepest
climb, and call a + B an acceleration's surplus. The present surplus s fades no faster than the
shortest lag τ lets it. Nothing can call back the commands of the shortest delay. Each adds a
surplus p for a period T, counted up to s, and begins to at a time t at the latest. Then

    S = τ·s + Σ p·T                        of speed is still to come, and
    L = τ²·s + Σ p·T·(t + T/2 + τ)         of distance is lost because it comes late.

So whatever is commanded from now on, the vehicle stays ahead of a virtual one that is L behind it,
is S faster, and brakes at B. It travels at least (v + S)²/2B − L, and v²/2B.

The partner's place when it spoke, plus its promise, is a point that it will reach, whatever
happens to the radio. That point counts while the gap is long enough for the virtual vehicle too.

The two also share a hill, so the partner cannot climb while this vehicle descends (A10). If it is
credited with no more speed than this vehicle has, the steepest descent is the worst case for both.
There it brakes less than B, which lengthens the part of its stop that goes as 1/B.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.safety import free_road
from cacc.safety.assumptions import HARDEST, LEADER_ACCEL, ROUNDING, SHARED_GRADE, Assumptions
from cacc.safety.free_road import Ahead, Bounds, Measurement, Window, least
from cacc.safety.inputs import Readings
from cacc.safety.own_motion import OwnMotion, least_speed
from cacc.safety.plausible import LONGEST_CLAIM_M
from cacc.safety.stopping import Motion
from cacc.sim.constants import GRAVITY

LEAST_PARTNER_BRAKE = 1.0  # m/s²; as weak as a vehicle file allows, so less means "no partner"
BELIEVED_S = 1.0  # an older message proves less than radar does
SPARE_CLAIM_M = 1.0  # beyond the slowest stop that radar allows, for a partner's rounding
USUAL_MPS = 30.0  # at which the bound on a promise's braking part is tightest


class Link(NamedTuple):
    partner_brake: Tensor  # the hardest that it has said it can, or 0 with no partner
    barred: Tensor  # 1 from a new target or a false claim, until the vehicles are unpaired
    excessive: Tensor  # the claims in a row that radar has contradicted
    claims: Tensor  # the road that is proved if a column of the window is valid
    braking_m: Tensor  # the part of each that goes as 1/B, at least
    commands: Tensor  # the vehicle's own, at least; as in `OwnMotion`


class Promise(NamedTuple):
    distance_m: Tensor
    present: Tensor  # s
    pending: Tensor  # each p
    speed_gain: Tensor  # S
    late_m: Tensor  # L


def is_unpaired(x: Readings, usable: Readings) -> Tensor:
    """An unusable `lead_brake` spoils its message, but does not unpair."""
    return usable.lead_brake & (x.lead_brake < LEAST_PARTNER_BRAKE)


def updated(
    a: Assumptions,
    x: Readings,
    usable: Readings,
    new: Measurement,
    ahead: Ahead,
    old: tuple[Link, Window],
    driven: Tensor,
    engaging: Tensor,
) -> Link:
    """A9 and A11: whether the car ahead is a partner, and the road that its messages prove."""
    link, unpaired = old[0], is_unpaired(x, usable)
    heard = usable.message_age & usable.lead_stop_distance & usable.lead_brake & ~unpaired
    speaks = heard & (x.message_age < BELIEVED_S) & ahead.kept & (x.gap < a.range_m)
    brake = torch.where(speaks, x.lead_brake.maximum(link.partner_brake), link.partner_brake)
    claim, braking_m, too_long = claimed_road(a, x, new, link)

    excessive = torch.where(speaks & too_long, link.excessive + 1, 0.0).clamp(max=a.window)
    ends = ahead.cut_in | ahead.further_car | (excessive > a.window - 0.5)
    barred = ~unpaired & (ends | (link.barred > 0.5))
    brake = torch.where(ends | barred, 0.0, brake)

    believed = speaks & ~too_long
    claims, braking_m = _claims(a, old, (claim, braking_m), believed, brake > 0, driven, engaging)
    last = torch.where(usable.last_command, x.last_command, -HARDEST)
    commands = torch.cat([torch.where(engaging, last, link.commands), last], -1)[..., 1:]
    return Link(brake, barred.float(), excessive, claims, braking_m, commands)


def _claims(
    a: Assumptions,
    old: tuple[Link, Window],
    new: tuple[Tensor, Tensor],
    believed: Tensor,
    paired: Tensor,
    driven: Tensor,
    engaging: Tensor,
) -> tuple[Tensor, Tensor]:
    """A11: a lost, late or repeated message can only fail to move the partner's point on."""
    (link, window), (claim, braking_m) = old, new
    aged, known = link.claims - driven, (link.partner_brake > 0) & ~engaging
    proved, proved_braking_m = (
        torch.where(known, least(one, window.counts).clamp(max=most), 0.0)
        for one, most in ((aged, a.longest_m), (link.braking_m, LONGEST_CLAIM_M))
    )
    further = believed & (claim > proved)
    claim = torch.where(further, claim, proved)
    braking_m = torch.where(further, braking_m, proved_braking_m)
    claims, braking_m = (
        torch.where(engaging, first, free_road.shifted(window, before, newest))
        for first, before, newest in (
            (claim - free_road.as_if_steady(a, driven), aged, claim),
            (braking_m, link.braking_m, braking_m),
        )
    )
    # A claim that the vehicle has passed proves nothing, with its braking part or without.
    braking_m = torch.where(paired & (claims > 0), braking_m, 0.0)
    claims = torch.where(paired, claims.clamp(0.0, a.longest_m), 0.0)
    return claims, braking_m


def claimed_road(
    a: Assumptions, x: Readings, new: Measurement, link: Link
) -> tuple[Tensor, Tensor, Tensor]:
    """The road that a message proves free, its braking part, and whether radar contradicts it."""
    brake = x.lead_brake.maximum(link.partner_brake)
    hardest, age_s, late_m = brake + a.grade_accel, x.message_age, most_lateness_m(a)
    # The virtual vehicle must brake as hard as this one, or the two could meet on the way.
    promised = (x.lead_stop_distance + late_m) * (hardest / a.brake).clamp(max=1.0) - late_m
    # It has driven on since it spoke, and was at most this much faster then.
    left_m = promised - (new.most_speed + hardest * age_s / 2) * age_s - a.rounding_m

    def stop_m(speed: Tensor, dead_s: float, braking: Tensor) -> Tensor:
        return speed * dead_s + speed * speed / (2 * braking.clamp(min=a.brake))

    # A false claim gains little, since no partner is credited with more than a quick one of ours.
    quick_s, slow_s = a.min_delay_s + a.min_lag_s, a.max_delay_s + a.lag_s
    credited_m = left_m.minimum(stop_m(x.lead_speed, quick_s, hardest))
    fastest = new.most_speed - LEADER_ACCEL * a.max_age_s
    speeding_m = stop_m(fastest + a.highest_accel * (quick_s + a.max_age_s), quick_s, hardest)
    most_m = stop_m(fastest, slow_s, brake).maximum(speeding_m) + SPARE_CLAIM_M
    braking_m = x.lead_stop_distance * (1 - hardest * (a.lag_s / USUAL_MPS)).relu()
    braking_m = (braking_m - (USUAL_MPS * a.lag_s / 2 + a.rounding_m)).relu()
    return new.bounds.gap + credited_m, braking_m, left_m > most_m


def roads(a: Assumptions, link: Link, seen: Bounds, m: Motion) -> tuple[Tensor, Tensor, Tensor]:
    """For each column, the free road behind a partner by radar alone, and by its claims.

    The last is the claimed road even where the gap is too short for it to count.
    """
    apart = GRAVITY * min(SHARED_GRADE, 2 * a.max_grade)
    downhill = (link.partner_brake + (apart - a.grade_accel)).clamp(min=a.brake)
    own = m.speed * (m.speed - 2 * (a.lag_s * m.surplus - m.speed_gain).relu()).relu()
    uphill_m = m.tail_m * (2 * a.grade_accel / (a.brake + 2 * a.grade_accel)) + a.rounding_m

    def stop_m(squared_speed: Tensor) -> Tensor:
        return (squared_speed / (2 * downhill)).minimum(own / (2 * a.brake)) - uphill_m

    by_radar = seen.place + stop_m(seen.speed * seen.speed)
    longer_m = stop_m(2 * (link.partner_brake + a.grade_accel) * link.braking_m) - link.braking_m
    room = seen.gap > a.margin_m + most_lateness_m(a) + ROUNDING
    linked = link.partner_brake > 0
    claimed = torch.where(linked, link.claims + longer_m.relu() - a.rounding_m, 0.0)
    return torch.where(linked, by_radar, 0.0), torch.where(room, claimed, 0.0), claimed


def most_lateness_m(a: Assumptions) -> float:
    """A9: the most that L can be."""
    delay_s = (a.pending + 1) * a.period_s
    surplus = a.highest_accel + a.hardest_brake + a.grade_accel
    return surplus * (a.lag_s**2 + delay_s * a.lag_s + delay_s**2 / 2)


def promise(a: Assumptions, x: Readings, usable: Readings, own: OwnMotion, link: Link) -> Promise:
    """G6. A reading that is missing or in doubt promises nothing."""
    accel = torch.where(own.monitor.distrust_s > 0, -HARDEST, x.accel - a.accel_error)
    return promised(a, least_speed(a, x, usable), own.speed, accel, link.commands)


def promised(
    a: Assumptions, speed: Tensor, most_speed: Tensor, accel: Tensor, commands: Tensor
) -> Promise:
    """From the least that the speed, the acceleration and the pending commands can be."""
    t, lag_s, brake = a.period_s, a.min_lag_s, a.hardest_brake + a.grade_accel
    given = torch.minimum(commands * a.min_gain, commands * a.max_gain)
    given = torch.where(commands > -a.max_brake, given, -a.hardest_brake)
    if a.power_w_per_kg:
        fastest = most_speed + max(a.highest_accel * (a.max_delay_s + t), 1.0)
        given = given.minimum(a.power_w_per_kg / fastest)
    present = (accel.clamp(max=a.highest_accel) + (brake - ROUNDING)).relu()
    pending = (given + (a.hardest_brake - ROUNDING)).relu().minimum(present)
    places = torch.arange(commands.shape[-1])
    certain_s = t * (places >= len(places) - a.periods_over(a.min_delay_s))
    # The road may tip uphill meanwhile.
    gain = lag_s * present + (pending * certain_s).sum(-1, keepdim=True) - a.grade_jerk * a.lag_s**2
    late_s = certain_s * (t * places + t / 2 + lag_s)
    late_m = lag_s**2 * present + (pending * late_s).sum(-1, keepdim=True)
    reached = (speed + gain).relu()
    least_m = torch.maximum(reached * reached / (2 * brake) - late_m, speed * speed / (2 * brake))
    return Promise((least_m - a.rounding_m).relu(), present, pending, gain, late_m)
