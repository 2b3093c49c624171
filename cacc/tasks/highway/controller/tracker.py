"""Where the car ahead is, from a sensor that loses targets, invents them and jumps between them.

A reading that the leader could have reached is believed at once. Any other becomes the candidate,
and is believed only once it has lasted. Meanwhile the track coasts on its prediction.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.columns import first_that_holds
from cacc.tasks.highway.controller.state import Candidate, Readings, Sighting, State, Target, Track
from cacc.tasks.highway.settings import NOISE_CUTOFF, HighwaySettings


class _Gates(NamedTuple):
    """How a reading lies against the predicted track."""

    nearer: Tensor  # than the leader can be
    further: Tensor
    steady_gap: Tensor  # where it would be with no change of speed
    steady_speed: Tensor  # within one period's change
    reachable_speed: Tensor  # since the leader was last seen
    possible_speed: Tensor  # even if a fault had hidden the start of its braking


def confirming_s(s: HighwaySettings) -> float:
    """For which something nearer must last. No ghost of this sensor does."""
    return max(c.CONFIRM_NEARER_S, s.radar.fault_s)


def covered_s(s: HighwaySettings) -> float:
    """For which the guard allows for a leader who brakes unseen."""
    return max(c.WARY_S, s.radar.fault_s)


def track(
    s: HighwaySettings, x: Readings, usable: Tensor, before: State, engaged: Tensor
) -> tuple[Track, Sighting]:
    old, t, range_m = before.track, s.period_s, s.radar.range_m
    with torch.no_grad():
        was_waiting, tracking = old.mode == Target.WAITING, engaged & (old.gap < range_m)
        braking = before.estimates.lead_accel.clamp(-c.BRAKING_GATE, 0.0)
        braking = torch.where(was_waiting, -s.guard.lead_brake, braking)
        own_speed = x.speed - s.radar.latency_s * x.accel  # when the radar looked
        lead_speed = torch.where(tracking, (old.lead_speed + t * braking).relu(), x.speed)
        gap = torch.where(tracking, (old.gap + t * (lead_speed - own_speed)).relu(), range_m)
        unseen_s = (old.unseen_s + t).clamp(max=2 * c.HOLD_S)

        # Among wild readings, gates that went on widening would soon let one in.
        wide_s = torch.where(
            old.candidate.seen_s > 0, unseen_s.clamp(max=covered_s(s) + t), unseen_s
        )
        seen, gates = usable & (x.gap < range_m), _gates(s, x, gap, lead_speed, braking, wide_s)
        in_reach = seen & tracking & ~gates.nearer & ~gates.further
        # An error does not become true by lasting until the gates have widened to it.
        same = _same_as(s, x, old.candidate, own_speed)
        persists = same & (old.mode != Target.CONFIRMED) & (old.candidate.seen_s > 0)
        steady = gates.steady_gap & gates.steady_speed
        fits = in_reach & gates.reachable_speed & (steady | ~persists)
        fits = fits | (was_waiting & seen & ~gates.nearer & _found_again(x, gap))

        doubted = seen & ~fits
        candidate = _candidate(s, x, old.candidate, own_speed, same, doubted, fits)
        false_speed = doubted & tracking & gates.steady_gap
        nearer = doubted & ~false_speed & (x.gap < gap)
        needed_s = torch.where(nearer, confirming_s(s), max(c.CONFIRM_FURTHER_S, s.radar.fault_s))
        lasted = doubted & ~false_speed & (candidate.seen_s > needed_s + t / 2)
        expired = (unseen_s > old.hold_s + t / 2) | (gap >= range_m)
        under_beam = was_waiting | (tracking & _near_and_slow(s, x, gap, old.hold_s))
        switches = (lasted & nearer) | (~under_beam & (lasted | (tracking & expired)))
        switches = usable & ~fits & (switches | ~engaged)
        clear = usable & ~seen & ~tracking
        believed = fits | switches | clear

        earned_s = (candidate.seen_s - confirming_s(s)).relu() * c.HOLD_PER_SEEN
        hold_s = torch.where(switches, earned_s, old.hold_s + fits.float() * (t * c.HOLD_PER_SEEN))
        hold_s = torch.where(engaged, hold_s.clamp(max=c.HOLD_S), c.HOLD_S)
        waits = under_beam & ~false_speed & (unseen_s > covered_s(s) + t / 2)
        mode = first_that_holds(
            (believed & seen, Target.CONFIRMED),
            (believed, Target.FREE),
            (was_waiting | waits, Target.WAITING),
            (nearer, Target.TENTATIVE),
            (false_speed, Target.DOUBTING),
            otherwise=Target.COASTING,
        )
        enters = ~tracking & (x.gap > range_m - x.speed * (unseen_s + t) - c.NEARER_GATE_M)
        possible = doubted & (enters | (in_reach & gates.possible_speed))
        unseen_s, gap = torch.where(believed, 0.0, unseen_s), gap.clamp(max=range_m)
    gap, lead_speed = (
        torch.where(believed, x.gap, gap),
        torch.where(believed, x.lead_speed, lead_speed),
    )
    now = Track(mode, gap, lead_speed, unseen_s, hold_s, candidate)
    return now, Sighting(
        switches | ~engaged, engaged & switches & gates.nearer, doubted & ~switches, possible
    )


def needs_the_driver(now: Track) -> Tensor:
    """It waits for a car that it cannot see, or has long been unable to place a near one."""
    confused = (now.mode == Target.TENTATIVE) & (now.unseen_s > c.HOLD_S / 2)
    return (now.mode == Target.WAITING) | confused


def _gates(
    s: HighwaySettings, x: Readings, gap: Tensor, speed: Tensor, braking: Tensor, unseen_s: Tensor
) -> _Gates:
    off_m, off_mps, t = x.gap - gap, x.lead_speed - speed, s.period_s
    noise_m, noise_mps = _gap_gate(s, gap, speed - x.speed), _speed_gate(s, gap)
    fall, rise, squared = c.BRAKING_GATE, c.PULLING_AWAY - braking, unseen_s * unseen_s / 2
    # What was taken for braking may have been a small false speed, from which it now returns.
    up_mps = noise_mps + (braking * -c.RETURN_S).clamp(max=c.RETURN_MPS)

    def speed_within(down_s: Tensor | float, up_s: Tensor | float) -> Tensor:
        return (off_mps > -noise_mps - fall * down_s) & (off_mps < up_mps + rise * up_s)

    return _Gates(
        nearer=off_m < -c.NEARER_GATE_M - noise_m - fall * squared,
        further=off_m > noise_m + rise * squared,
        steady_gap=off_m.abs() < noise_m,
        steady_speed=speed_within(t, t),
        reachable_speed=speed_within(unseen_s, unseen_s),
        possible_speed=speed_within(unseen_s + max(c.STALE_S, s.radar.fault_s), unseen_s),
    )


def _gap_gate(s: HighwaySettings, gap: Tensor, opening: Tensor) -> Tensor:
    """Two true readings differ by at most this, beyond what their speeds explain."""
    return c.STALE_S * opening.abs() + (2 * NOISE_CUTOFF * s.radar.gap_noise_at(gap) + c.GAP_GATE_M)


def _speed_gate(s: HighwaySettings, gap: Tensor) -> Tensor | float:
    return 2 * NOISE_CUTOFF * s.radar.speed_noise_at(gap)


def _same_as(s: HighwaySettings, x: Readings, old: Candidate, own_speed: Tensor) -> Tensor:
    opening = old.lead_speed - own_speed
    off_m, off_mps = x.gap - old.gap - s.period_s * opening, x.lead_speed - old.lead_speed
    near = off_m.abs() < _gap_gate(s, old.gap, opening) + c.NEARER_GATE_M
    return near & (off_mps.abs() < _speed_gate(s, old.gap) + c.BRAKING_GATE * c.STALE_S)


def _candidate(
    s: HighwaySettings,
    x: Readings,
    old: Candidate,
    own_speed: Tensor,
    same: Tensor,
    doubted: Tensor,
    fits: Tensor,
) -> Candidate:
    t = s.period_s
    gap = (old.gap + t * (old.lead_speed - own_speed)).clamp(0.0, s.radar.range_m)
    fading_s = torch.where(fits, 0.0, (old.seen_s - t * c.FORGET_PER_UNSEEN).relu())
    seen_s = torch.where(same, old.seen_s, 0.0).clamp(max=c.HOLD_S) + t
    return Candidate(
        torch.where(doubted, x.gap, gap),
        torch.where(doubted, x.lead_speed, old.lead_speed),
        torch.where(doubted, seen_s, fading_s),
    )


def _near_and_slow(s: HighwaySettings, x: Readings, gap: Tensor, hold_s: Tensor) -> Tensor:
    """A car that was surely there, and that the sensor may lose by being too close."""
    near = gap < x.time_gap * c.SLOW_MPS + (s.standstill_m + 1)
    return near & (x.speed < c.SLOW_MPS) & (hold_s > c.HOLD_S - s.period_s)


def _found_again(x: Readings, gap: Tensor) -> Tensor:
    return x.gap < gap + c.SAME_TARGET_M + c.SAME_TARGET_S * x.speed.maximum(x.lead_speed)
