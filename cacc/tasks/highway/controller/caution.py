"""Requests to brake before the guard must, or for a sensor that is worse than its file says.

Each gives a highest request, and the lowest of those counts. The guarantees rest on none of them.
"""

from functools import reduce

import torch
from torch import Tensor

from cacc.safety import free_road, stopping
from cacc.safety.assumptions import HARDEST
from cacc.safety.guard import Assessment
from cacc.safety.plausible import LARGEST
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.comfort import has_lost_the_leader, mean_command
from cacc.tasks.highway.controller.state import Caution, Situation, Target
from cacc.tasks.highway.controller.tracker import confirming_s, covered_s
from cacc.tasks.highway.settings import HighwaySettings


def highest_request(
    s: HighwaySettings, now: Situation, guard: Assessment
) -> tuple[Tensor, Caution]:
    old, x = now.state.caution, now.readings
    fading = old.lead_braking - c.EASING_JERK * s.period_s
    braking = fading.maximum(-now.state.estimates.lead_accel).clamp(0.0, HARDEST)
    # The stopping point of a leader who brakes hard moves on only as that braking lets it.
    advance = x.lead_speed * s.period_s * (1 - braking / s.guard.lead_brake).relu()
    furthest = torch.where(
        braking > c.HARD_BRAKING, old.road_m - guard.evidence.driven + advance, LARGEST
    )
    road_m = _road(s, guard, x.gap, x.lead_speed).minimum(furthest)
    gap, speed, _ = now.state.track.candidate
    candidate_m = _road(s, guard, gap, speed)
    # While the leader brakes hard, an unconfirmed reading is heeded, and outlasts the next.
    heeded = now.sighting.unconfirmed & (braking > c.HARD_BRAKING)
    road_m = torch.where(heeded, road_m.minimum(candidate_m), road_m)
    caps = [
        for_the_track(s, now, guard, road_m),
        for_the_candidate(s, now, guard, candidate_m, heeded | now.sighting.possible),
        early_braking(s, now, x.gap, x.lead_speed),
        when_too_close(s, now, guard),
        matching(s, now),
    ]
    if s.radar.fault_s:
        caps.append(ahead_of_the_window(s, guard))
    if s.linked:
        caps.append(in_an_outage(s, now, guard))
    return reduce(torch.minimum, caps), Caution(road_m.relu(), braking)


def for_the_track(s: HighwaySettings, now: Situation, guard: Assessment, road_m: Tensor) -> Tensor:
    """The guard believes a lasting loss. While the track coasts, its leader may be braking."""
    unseen_s, speed = now.state.track.unseen_s, now.readings.lead_speed
    # A fault may look like a steady leader, so the room for one is kept at all times.
    surely, maybe = (
        _beyond_the_guard(s, now, guard, road_m - speed * unseen_s.clamp(*times_s))
        for times_s in ((0.0, s.radar.fault_s), (s.radar.fault_s, covered_s(s)))
    )
    comfort, estimates = s.vehicle.comfort_brake, now.state.estimates
    firm = (-c.FIRM_SHARE * comfort - estimates.disturbance + _answer(now)).clamp(min=-comfort)
    # Without a hard braking to go by, it gives up only a little speed.
    lost, seen = has_lost_the_leader(now), now.state.seen_command
    little = seen.minimum(-c.UNSEEN_MPS / covered_s(s) / s.vehicle.max_gain - estimates.disturbance)
    little = torch.where(unseen_s < covered_s(s) + s.period_s / 2, little, HARDEST)
    least = torch.where(lost, little, torch.where(unseen_s > 0, -HARDEST, firm))
    return torch.where(lost, HARDEST, surely).minimum(maybe.maximum(least))


def when_too_close(s: HighwaySettings, now: Situation, guard: Assessment) -> Tensor:
    """Under the reduced guarantee, a leader's braking is answered several times over."""
    answer = _answer(now)
    cap = _within(s, guard, guard.evidence.free_m).maximum(answer)
    return torch.where((guard.state.shortfall_m > 0) & (answer < 0), cap, HARDEST)


def matching(s: HighwaySettings, now: Situation) -> Tensor:
    """A near leader who brakes beyond comfort is matched, whatever the gap reads."""
    x, estimates = now.readings, now.state.estimates
    near = x.gap < c.NEAR_SHARE * (s.standstill_m + x.time_gap * x.speed)
    hard = near & (estimates.lead_accel < -s.vehicle.comfort_brake) & (x.speed > x.lead_speed)
    hard = hard & (now.state.track.mode != Target.WAITING)
    command = (estimates.lead_accel - estimates.disturbance) / s.vehicle.usual_gain
    return torch.where(hard, command, HARDEST)


def needs_the_driver(s: HighwaySettings, now: Situation, guard: Assessment) -> Tensor:
    """The leader brakes harder than the reduced guarantee covers, or has left it no room."""
    hard = now.state.estimates.lead_accel < -s.assumptions.mild_brake - c.BRAKING_DEADBAND
    lately = now.state.caution.lead_braking > c.HARD_BRAKING
    return (hard | (lately & (guard.evidence.reduced_gain < 0))) & (guard.state.shortfall_m > 0)


def for_the_candidate(
    s: HighwaySettings, now: Situation, guard: Assessment, road_m: Tensor, heeded: Tensor
) -> Tensor:
    """An unconfirmed reading is braked for: fully if it may be true, or else gently."""
    gap, speed, _ = now.state.track.candidate
    cap = _beyond_the_guard(s, now, guard, road_m).minimum(early_braking(s, now, gap, speed))
    gently = -c.TENTATIVE_MPS / confirming_s(s) - now.state.estimates.disturbance
    no_faster = speed < now.readings.speed + c.ROLLING_MPS
    gently = torch.where((now.state.track.mode == Target.TENTATIVE) & no_faster, gently, HARDEST)
    return torch.where(heeded, cap, cap.maximum(gently))


def early_braking(s: HighwaySettings, now: Situation, gap: Tensor, lead_speed: Tensor) -> Tensor:
    """Where comfort is too little for an approach, brake evenly, and not fully at the end."""
    vehicle, closing = s.vehicle, now.readings.speed - lead_speed
    estimates, delay_s, lag_s = now.state.estimates, vehicle.longest_delay_s, vehicle.lags_s[1]

    def needs(late_s: Tensor | float) -> Tensor:
        room_m = (gap - s.standstill_m - closing * late_s).clamp(min=s.guard.margin_m)
        return closing * closing / (2 * room_m)

    # The delay and the lag cost road only for the part of that braking which is still to come.
    at_first = needs(s.radar.latency_s + delay_s + lag_s)
    pending = vehicle.usual_gain * mean_command(s, estimates)
    unasked, unfelt = (
        (1 + one / at_first.clamp(min=c.URGENT_BRAKE)).clamp(c.LATE_RESERVE, 1.0)
        for one in (pending + estimates.disturbance, now.readings.accel)
    )
    needed = needs(s.radar.latency_s + delay_s * unasked + lag_s * unfelt)
    # A weak vehicle soon needs more and asks for it. A strong one cannot take braking back.
    gain = vehicle.max_gain - c.WEAKER_SHARE * (vehicle.max_gain - vehicle.usual_gain)
    spread = 1 - vehicle.min_gain / vehicle.max_gain
    arriving = c.LATE_NOT_WEAK * (estimates.drive - pending).relu()
    lacking = c.WEAKNESS_GAIN * spread * (estimates.mismatch - arriving).relu()
    command = (-needed - estimates.disturbance - lacking) / gain
    command = command.maximum((-needed - s.road.max_pull) / vehicle.min_gain)
    urgent = (closing > c.FAST_CLOSING_MPS) & (at_first > c.URGENT_BRAKE)
    share = min(c.EARLY_SHARE / min(vehicle.min_gain, 1.0), c.NEARLY_FULL)
    return torch.where(urgent, command.clamp(min=-share * vehicle.max_brake), HARDEST)


def ahead_of_the_window(s: HighwaySettings, guard: Assessment) -> Tensor:
    """A short reading binds the guard until it leaves the window. Spread that braking out."""
    a, e = s.assumptions, guard.evidence
    steps = torch.arange(1, a.window, dtype=torch.float32)  # for which each column stays
    road_m = e.radar_road[..., 2:] + (
        e.free_m - free_road.least(e.radar_road, e.ahead.window.counts)
    )
    allowed = stopping.allowed_gain(e.stop, road_m + guard.state.shortfall_m - e.driven * steps)
    holding = a.period_s * (a.brake + a.grade_accel)
    spread = free_road.least(
        (allowed + holding * steps) / (steps + 1), e.ahead.window.counts[..., 2:]
    )
    return stopping.highest_command(a, spread).clamp(min=-s.vehicle.comfort_brake)


def in_an_outage(s: HighwaySettings, now: Situation, guard: Assessment) -> Tensor:
    """Radar alone will soon demand a longer gap. Begun at once, that braking stays soft."""
    e = guard.evidence
    silent_s = now.readings.message_age - (s.radio.latency_s + c.MISSED * s.period_s)
    softly = (silent_s * -c.OUTAGE_JERK).clamp(min=-c.OUTAGE_SHARE * s.vehicle.max_brake)
    road_m = free_road.least(e.partner_road, e.ahead.window.counts) + guard.state.shortfall_m
    silent = (guard.state.link.partner_brake > 0) & (silent_s > s.period_s / 2)
    return torch.where(silent, _within(s, guard, road_m).maximum(softly), HARDEST)


def _answer(now: Situation) -> Tensor:
    seen = (now.state.estimates.lead_accel + c.BRAKING_DEADBAND).clamp(max=0.0)
    return c.BRAKING_FEEDFORWARD * seen


def _road(s: HighwaySettings, guard: Assessment, gap: Tensor, lead_speed: Tensor) -> Tensor:
    a, x, speed = s.assumptions, guard.evidence.x, guard.state.own.speed
    reading = x._replace(gap=gap, lead_speed=lead_speed)
    return free_road.road(a, free_road.measured(a, reading, speed, speed).bounds)


def _beyond_the_guard(
    s: HighwaySettings, now: Situation, guard: Assessment, road_m: Tensor
) -> Tensor:
    """The highest command within that road, where it is shorter than the guard's own."""
    shorter = road_m < guard.evidence.free_m - c.SAME_ROAD_M
    if s.linked:
        shorter = shorter & (now.state.link.partner_brake * guard.state.link.partner_brake <= 0)
    return torch.where(shorter, _within(s, guard, road_m + guard.state.shortfall_m), HARDEST)


def _within(s: HighwaySettings, guard: Assessment, road_m: Tensor) -> Tensor:
    allowed = stopping.allowed_gain(guard.evidence.stop, road_m)
    return stopping.highest_command(s.assumptions, allowed)
