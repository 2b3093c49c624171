"""The safety rules. Each gives a highest command, and the lowest of those counts."""

from functools import reduce

import torch
from torch import Tensor, nn

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.free_road import Road, lead_brake, road_ahead
from cacc.tasks.highway.controller.own_motion import own_motion
from cacc.tasks.highway.controller.state import Promise, Situation, Target, WorstCase
from cacc.tasks.highway.controller.stopping import Limit, Motion, StoppingGuard
from cacc.tasks.highway.controller.tracker import confirming_s
from cacc.tasks.highway.settings import HighwaySettings


class Guard(nn.Module):
    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings, self.bound = settings, StoppingGuard(settings)

    def forward(self, command: Tensor, now: Situation) -> tuple[Tensor, Tensor, WorstCase]:
        """The highest command that is safe, whether even full braking is not, and its state."""
        s, bound, x = self.settings, self.bound, now.readings
        worst = own_motion(bound, now)
        road = road_ahead(bound, now, worst.speed)
        motion = bound.motion_at_most(worst.speed, worst.accel, worst.commands, command)
        saved_m = bound.saved_by_the_tail(worst.speed, worst.accel) if s.linked else 0.0

        def within(free_m: Tensor) -> Limit:
            return bound.limit_within(motion, free_m + saved_m, road.doubt)

        whole, weaker = within(road.certain), bound.limit_after_cut_in(motion, x.gap, x.lead_speed)
        after_cut_in = self.cuts_in(now, road, whole) | self.stays_after_cut_in(now)
        after_cut_in = after_cut_in & now.usable.leader & ~self.is_cleared(road, whole)
        caps = [
            torch.where(after_cut_in, whole.cap.maximum(weaker.cap), whole.cap),
            within(road.wary).cap.maximum(self.dropping_back(now)),
            self.early_braking(now, x.gap, x.lead_speed),
            self.for_the_candidate(now, road, motion),
        ]
        if s.linked:
            caps.append(within(road.tracked).cap.maximum(self.in_a_silence(now)))

        unsafe = torch.where(whole.cap < 0, 1.0, worst.unsafe - s.period_s / c.SAFE_FOR_S)
        worst = worst._replace(
            promise=(after_cut_in & (unsafe > 0)).float() * Promise.AFTER_CUT_IN,
            unsafe=unsafe.relu(),
            free_road=road.certain,
            authority=road.authority,
            lead_braking=road.lead_braking,
        )
        hopeless = whole.hopeless & (weaker.hopeless | ~after_cut_in)
        return reduce(torch.minimum, caps), hopeless, worst

    def cuts_in(self, now: Situation, road: Road, whole: Limit) -> Tensor:
        """On engaging, the whole promise holds wherever full braking can still keep it."""
        intrudes = now.sighting.cut_in & (now.engaging | road.intruded)
        return (intrudes | (now.engaging & whole.hopeless)) & (whole.cap < self.firm_braking(now))

    def stays_after_cut_in(self, now: Situation) -> Tensor:
        """Until the gap has been safe for a while, or the new leader brakes too hard."""
        mild = now.state.estimates.lead_accel > -self.bound.cut_in_brake
        return (now.state.worst.promise == Promise.AFTER_CUT_IN) & mild

    def is_cleared(self, road: Road, whole: Limit) -> Tensor:
        """A partner's message has proved the gap safe."""
        return (road.authority > 0) & (whole.cap >= 0)

    def firm_braking(self, now: Situation) -> Tensor:
        comfort = self.settings.vehicle.comfort_brake
        return (-c.FIRM_SHARE * comfort - now.state.estimates.disturbance).clamp(min=-comfort)

    def dropping_back(self, now: Situation) -> Tensor:
        """Any braking of the leader's is answered at once, and several times over."""
        s, firm, estimates = self.settings, self.firm_braking(now), now.state.estimates
        if s.linked:  # just after engaging, a partner's first message may be on its way
            gradual = firm.maximum(now.readings.last_command - c.ENGAGING_JERK * s.period_s)
            firm = torch.where(
                estimates.settling > 1 - c.FIRST_WORD_S / c.SETTLING_S, gradual, firm
            )
        return firm + c.ANSWER * (estimates.lead_accel + c.UNNOTICED).clamp(max=0.0)

    def early_braking(self, now: Situation, gap: Tensor, lead_speed: Tensor) -> Tensor:
        """Where comfort is too little for an approach, brake evenly, and not fully at the end."""
        s, vehicle, closing = self.settings, self.settings.vehicle, now.readings.speed - lead_speed
        late_s = s.radar.latency_s + vehicle.longest_delay_s + vehicle.lags_s[1]
        room_m = (gap - s.standstill_m - closing * late_s).clamp(min=s.guard.margin_m)
        needed = closing * closing / (2 * room_m)
        # A weak vehicle soon needs more and asks for it. A strong one cannot take braking back.
        gain = (vehicle.usual_gain + vehicle.max_gain) / 2
        command = (-needed - now.state.estimates.disturbance) / gain
        urgent = (closing > c.FAST_CLOSING_MPS) & (needed > c.URGENT_BRAKE)
        return torch.where(urgent, command.clamp(min=-c.EARLY_SHARE * vehicle.max_brake), c.HARDEST)

    def for_the_candidate(self, now: Situation, road: Road, motion: Motion) -> Tensor:
        """A doubted reading can only tighten the guard: fully if it may be true, or else gently."""
        bound, sighting, (gap, speed, _) = self.bound, now.sighting, now.state.track.candidate
        free_m, doubt_m = bound.free_road(gap, speed, motion.speed, lead_brake(bound, now))
        free_m = torch.where(sighting.possible, free_m.maximum(road.authority), free_m)
        cap = bound.limit_within(motion, free_m, doubt_m).cap
        cap = cap.minimum(self.early_braking(now, gap, speed))
        gently = -c.TENTATIVE_MPS / confirming_s(self.settings) - now.state.estimates.disturbance
        gently = torch.where(now.state.track.mode == Target.TENTATIVE, gently, c.HARDEST)
        braking_on = sighting.doubted & (road.lead_braking > c.HARD_BRAKING)
        return torch.where(sighting.possible | braking_on, cap, cap.maximum(gently))

    def in_a_silence(self, now: Situation) -> Tensor:
        """Radar alone will soon demand a longer gap. Begun at once, that braking stays soft."""
        s = self.settings
        silent_s = now.readings.message_age - (s.radio.latency_s + c.MISSED * s.period_s)
        softly = (silent_s * -c.SILENCE_JERK).clamp(min=-s.vehicle.comfort_brake)
        silent = (now.state.link.partner_brake > 0) & (silent_s > s.period_s / 2)
        return torch.where(silent, softly, c.HARDEST)
