"""Where the car ahead is, from a sensor that loses targets, invents them and jumps between them.

A reading that the leader could have reached is believed at once. Any other becomes the candidate,
and the track coasts on its prediction. A candidate that lasts is always believed, so the tracker
comes back to true readings after a false one. `TRANSITIONS` has the rules.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.sim.columns import first_that_holds
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.state import Candidate, Sighting, State, Target, Track
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF
from cacc.tasks.highway.settings import HighwaySettings
from cacc.tasks.highway.signals import Readings

# In any mode, the first event that holds gives the next. A reading that is believed starts or
# moves the track. With no car in that reading, CONFIRMED becomes FREE.
TRANSITIONS = {
    "engages": Target.CONFIRMED,
    "fits": Target.CONFIRMED,  # the leader could be there, or the road is still free
    "cuts_in": Target.CONFIRMED,  # something nearer has lasted
    "waits": Target.WAITING,  # a near leader has vanished at low speed, and has not come back
    "gives_way": Target.CONFIRMED,  # any other candidate has lasted, or the track has run out
    "nearer": Target.TENTATIVE,
    "false_speed": Target.DOUBTING,
}
OTHERWISE = Target.COASTING


class _Gates(NamedTuple):
    """How a reading lies against the predicted track."""

    nearer: Tensor  # than the leader can be
    further: Tensor
    steady_gap: Tensor  # where it would be with no change of speed
    steady_speed: Tensor  # within one period's change
    reachable_speed: Tensor  # since the leader was last seen
    possible_speed: Tensor  # even if a fault had hidden the start of its braking


def confirming_s(s: HighwaySettings) -> float:
    """For which something nearer must last. No ghost does, and the guard waits as long."""
    return (s.assumptions.cut_in_readings - 1) * s.period_s


def covered_s(s: HighwaySettings) -> float:
    """For which the guard allows for a leader who brakes unseen."""
    return max(c.FAULT_MARGIN_S, s.radar.fault_s)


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

        unconfirmed = seen & ~fits
        candidate = _candidate(s, x, old.candidate, own_speed, same, unconfirmed, fits)
        false_speed = unconfirmed & tracking & gates.steady_gap
        nearer = unconfirmed & ~false_speed & (x.gap < gap)
        needed_s = torch.where(nearer, confirming_s(s), max(c.CONFIRM_FURTHER_S, s.radar.fault_s))
        lasted = unconfirmed & (candidate.seen_s > needed_s + t / 2)
        expired = usable & tracking & ((unseen_s > old.hold_s + t / 2) | (gap >= range_m))
        under_beam = tracking & (old.under_beam > 0.5) & ~false_speed
        events = {
            "engages": usable & ~engaged,
            "fits": fits | (usable & ~seen & ~tracking),
            "cuts_in": lasted & nearer,
            "waits": was_waiting | (under_beam & (unseen_s > covered_s(s) + t / 2)),
            "gives_way": (lasted | expired) & ~under_beam,
            "nearer": nearer,
            "false_speed": false_speed,
        }
        rows = ((events[event], mode) for event, mode in TRANSITIONS.items())
        mode = first_that_holds(*rows, otherwise=OTHERWISE)
        believed = mode == Target.CONFIRMED
        switches = (believed & ~events["fits"]) | ~engaged

        earned_s = (candidate.seen_s - confirming_s(s)).relu() * c.HOLD_PER_SEEN
        hold_s = torch.where(switches, earned_s, old.hold_s + fits.float() * (t * c.HOLD_PER_SEEN))
        hold_s = torch.where(engaged, hold_s.clamp(max=c.HOLD_S), c.HOLD_S)
        enters = ~tracking & (x.gap > range_m - x.speed * (unseen_s + t) - c.NEARER_GATE_M)
        possible = unconfirmed & (enters | (in_reach & gates.possible_speed))
        mode = torch.where(believed & ~seen, float(Target.FREE), mode)
        unseen_s, gap = torch.where(believed, 0.0, unseen_s), gap.clamp(max=range_m)
        close = torch.where(believed, (seen & _near_and_slow(s, x, hold_s)).float(), old.under_beam)
    gap, lead_speed = (
        torch.where(believed, x.gap, gap),
        torch.where(believed, x.lead_speed, lead_speed),
    )
    now = Track(mode, gap, lead_speed, unseen_s, hold_s, close, candidate)
    return now, Sighting(switches, unconfirmed & ~switches, possible)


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
    held_s = s.radar.frame_s  # for which the last reading may have been repeated
    # What was taken for braking may have been a small false speed, from which it now returns.
    up_mps = noise_mps + (braking * -c.RETURN_S).clamp(max=c.RETURN_MPS)

    def speed_within(down_s: Tensor | float, up_s: Tensor | float) -> Tensor:
        lowest, highest = -noise_mps - fall * (down_s + held_s), up_mps + rise * (up_s + held_s)
        return (off_mps > lowest) & (off_mps < highest)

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
    stale_s = c.STALE_S + s.radar.frame_s
    return stale_s * opening.abs() + (2 * NOISE_CUTOFF * s.radar.gap_noise_at(gap) + c.GAP_GATE_M)


def _speed_gate(s: HighwaySettings, gap: Tensor) -> Tensor | float:
    return 2 * NOISE_CUTOFF * s.radar.speed_noise_at(gap)


def _same_as(s: HighwaySettings, x: Readings, old: Candidate, own_speed: Tensor) -> Tensor:
    opening = old.lead_speed - own_speed
    off_m, off_mps = x.gap - old.gap - s.period_s * opening, x.lead_speed - old.lead_speed
    near = off_m.abs() < _gap_gate(s, old.gap, opening) + c.NEARER_GATE_M
    change_mps = c.BRAKING_GATE * (c.STALE_S + s.radar.frame_s)
    return near & (off_mps.abs() < _speed_gate(s, old.gap) + change_mps)


def _candidate(
    s: HighwaySettings,
    x: Readings,
    old: Candidate,
    own_speed: Tensor,
    same: Tensor,
    unconfirmed: Tensor,
    fits: Tensor,
) -> Candidate:
    t = s.period_s
    gap = (old.gap + t * (old.lead_speed - own_speed)).clamp(0.0, s.radar.range_m)
    fading_s = torch.where(fits, 0.0, (old.seen_s - t * c.FORGET_PER_UNSEEN).relu())
    seen_s = torch.where(same, old.seen_s, 0.0).clamp(max=c.HOLD_S) + t
    return Candidate(
        torch.where(unconfirmed, x.gap, gap),
        torch.where(unconfirmed, x.lead_speed, old.lead_speed),
        torch.where(unconfirmed, seen_s, fading_s),
    )


def _near_and_slow(s: HighwaySettings, x: Readings, hold_s: Tensor) -> Tensor:
    """A car that is surely there, and that the sensor may lose by being too close."""
    stopped = (x.lead_speed < c.ROLLING_MPS) & (
        x.gap < x.time_gap * c.SLOW_MPS + s.standstill_m + 1
    )
    near = stopped | (x.gap < s.standstill_m + c.BEAM_M)
    return near & (x.speed < c.SLOW_MPS) & (hold_s > c.HOLD_S - s.period_s)


def _found_again(x: Readings, gap: Tensor) -> Tensor:
    return x.gap < gap + c.SAME_TARGET_M + c.SAME_TARGET_S * x.speed.maximum(x.lead_speed)
