"""The safety rules. They take the worst case wherever a reading is missing or in doubt."""

import torch
from torch import Tensor, nn

from cacc.sim.constants import GRAVITY
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.own_motion import own_motion
from cacc.tasks.highway.controller.state import Promise, Situation, Target, WorstCase
from cacc.tasks.highway.controller.stopping import Limit, Motion, StoppingGuard
from cacc.tasks.highway.controller.tracker import confirming_s, covered_s
from cacc.tasks.highway.settings import HighwaySettings


class Guard(nn.Module):
    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings, self.bound = settings, StoppingGuard(settings)

    def forward(self, command: Tensor, now: Situation) -> tuple[Tensor, Tensor, WorstCase]:
        """The highest command that is safe, whether even full braking is not, and its state."""
        s, bound, x, old = self.settings, self.bound, now.readings, now.state.worst
        worst = own_motion(bound, now)
        motion = bound.motion_at_most(worst.speed, worst.accel, worst.commands, command)

        # The point at which the leader can stop never moves back, so the last one stays true.
        driven = (old.speed + worst.speed) * (s.period_s / 2)
        proved, lead_braking = old.free_road - driven, self.recent_braking(now)
        tracked, doubt_m = bound.free_road(x.gap, x.lead_speed, worst.speed, self.lead_brake(now))
        tracked = tracked.minimum(proved + self.most_advance(now, lead_braking))
        authority = self.authority(now, driven)
        free_road = torch.where(now.usable.leader, tracked - self.driven_unseen(now), proved.relu())
        free_road = free_road.maximum(authority)
        saved_m = bound.saved_by_the_tail(worst.speed, worst.accel) if s.linked else 0.0
        whole = bound.limit_within(motion, free_road + saved_m, doubt_m)
        wary_road = (tracked - self.wary_of(now)).maximum(authority)
        wary = bound.limit_within(motion, wary_road + saved_m, doubt_m)

        # After a cut-in, the whole promise only makes it drop back, and a weaker one holds.
        cuts_in = self.cuts_in(now, whole, intrudes=tracked < proved)
        after_cut_in = now.usable.leader & (cuts_in | self.stays_after_cut_in(now))
        after_cut_in = after_cut_in & ~((authority > 0) & (whole.cap >= 0))
        weaker = bound.limit_after_cut_in(motion, x.gap, x.lead_speed)
        cap = torch.where(after_cut_in, whole.cap.maximum(weaker.cap), whole.cap)
        cap = cap.minimum(wary.cap.maximum(self.dropping_back(now)))
        cap = cap.minimum(self.early_braking(now, x.gap, x.lead_speed))
        cap = cap.minimum(self.for_the_candidate(now, motion, lead_braking, authority))
        if s.linked:
            cap = cap.minimum(self.in_a_silence(now, bound.limit_within(motion, tracked, doubt_m)))

        unsafe = torch.where(whole.cap < 0, 1.0, old.unsafe - s.period_s / c.SAFE_FOR_S)
        promise = (after_cut_in & (unsafe > 0)).float() * Promise.AFTER_CUT_IN
        worst = worst._replace(
            promise=promise,
            unsafe=unsafe.relu(),
            free_road=free_road,
            authority=authority,
            lead_braking=lead_braking,
        )
        return cap, whole.hopeless & (weaker.hopeless | ~after_cut_in), worst

    def lead_brake(self, now: Situation) -> Tensor | float:
        """A partner shares the road, so on the steepest descent it cannot be climbing."""
        s, told = self.settings, now.state.link.partner_brake
        if not s.linked:
            return s.guard.lead_brake
        downhill = s.road.max_pull - GRAVITY * min(c.GRADE_CHANGE, 2 * s.road.max_grade)
        return torch.where(
            told > 0, (told - downhill).clamp(min=self.bound.brake), s.guard.lead_brake
        )

    def authority(self, now: Situation, driven: Tensor) -> Tensor:
        """The furthest that the partner's messages have proved the road free."""
        link = now.state.link
        claimed = torch.where(
            now.usable.leader & (link.claimed_road > 0), link.claimed_road, -c.LARGEST
        )
        furthest = claimed.maximum(now.state.worst.authority - driven)
        return torch.where(
            link.partner_brake > 0, furthest.clamp(min=-c.LONGEST_CLAIM_M), -c.LONGEST_CLAIM_M
        )

    def in_a_silence(self, now: Situation, by_radar: Limit) -> Tensor:
        """Radar alone will soon demand a longer gap. Begun at once, that braking stays soft."""
        s, link = self.settings, now.state.link
        silent_s = now.readings.message_age - (s.radio.latency_s + c.MISSED * s.period_s)
        softly = (silent_s * -c.SILENCE_JERK).clamp(min=-s.vehicle.comfort_brake)
        return torch.where(
            (link.partner_brake > 0) & (silent_s > s.period_s / 2),
            by_radar.cap.maximum(softly),
            c.HARDEST,
        )

    def recent_braking(self, now: Situation) -> Tensor:
        fading = now.state.worst.lead_braking - c.EASING_JERK * self.settings.period_s
        return fading.maximum(-now.state.estimates.lead_accel).clamp(0.0, c.HARDEST)

    def most_advance(self, now: Situation, lead_braking: Tensor) -> Tensor:
        """The stopping point of a leader who brakes hard moves on only as that braking lets it."""
        s = self.settings
        advance = (
            now.readings.lead_speed * s.period_s * (1 - lead_braking / s.guard.lead_brake).relu()
        )
        return torch.where(lead_braking > c.HARD_BRAKING, advance, c.LARGEST)

    def driven_unseen(self, now: Situation) -> Tensor:
        """The part of the tracked leader's road that is only predicted."""
        return now.readings.lead_speed * now.state.track.unseen_s.clamp(
            max=self.settings.radar.fault_s
        )

    def wary_of(self, now: Situation) -> Tensor:
        """A fault may look like a steady leader, so the room for one is kept at all times."""
        unseen_s = now.state.track.unseen_s.clamp(
            self.settings.radar.fault_s, covered_s(self.settings)
        )
        return now.readings.lead_speed * unseen_s

    def cuts_in(self, now: Situation, whole: Limit, intrudes: Tensor) -> Tensor:
        """On engaging, the whole promise holds wherever full braking can still keep it."""
        too_close = (now.engaging & whole.hopeless) | (
            ~now.engaging & now.sighting.cut_in & intrudes
        )
        return too_close & (whole.cap < self.firm_braking(now))

    def early_braking(self, now: Situation, gap: Tensor, lead_speed: Tensor) -> Tensor:
        """Where comfort is too little for an approach, brake evenly, and not fully at the end."""
        s, vehicle, closing = self.settings, self.settings.vehicle, now.readings.speed - lead_speed
        late_s = s.radar.latency_s + vehicle.longest_delay_s + vehicle.lags_s[1]
        room_m = (gap - s.standstill_m - closing * late_s).clamp(min=s.guard.margin_m)
        needed = closing * closing / (2 * room_m)
        command = (-needed - now.state.estimates.disturbance) / (
            (vehicle.usual_gain + vehicle.max_gain) / 2
        )
        urgent = (closing > c.FAST_CLOSING_MPS) & (needed > c.URGENT_BRAKE)
        return torch.where(urgent, command.clamp(min=-c.EARLY_SHARE * vehicle.max_brake), c.HARDEST)

    def for_the_candidate(
        self, now: Situation, motion: Motion, lead_braking: Tensor, authority: Tensor
    ) -> Tensor:
        """A doubted reading can only tighten the guard: fully if it is possible, or else gently."""
        gap, lead_speed, _ = now.state.track.candidate
        road, doubt_m = self.bound.free_road(gap, lead_speed, motion.speed, self.lead_brake(now))
        road = torch.where(now.sighting.possible, road.maximum(authority), road)
        cap = self.bound.limit_within(motion, road, doubt_m).cap
        cap = cap.minimum(self.early_braking(now, gap, lead_speed))
        gently = -c.TENTATIVE_MPS / confirming_s(self.settings) - now.state.estimates.disturbance
        tentative = torch.where(now.state.track.mode == Target.TENTATIVE, gently, c.HARDEST)
        braking_on = now.sighting.doubted & (lead_braking > c.HARD_BRAKING)
        return torch.where(now.sighting.possible | braking_on, cap, cap.maximum(tentative))

    def stays_after_cut_in(self, now: Situation) -> Tensor:
        """Until the gap has been safe for a while, or the new leader brakes too hard."""
        mild = now.state.estimates.lead_accel > -self.bound.cut_in_brake
        return (now.state.worst.promise == Promise.AFTER_CUT_IN) & mild

    def firm_braking(self, now: Situation) -> Tensor:
        comfort = self.settings.vehicle.comfort_brake
        return (-c.FIRM_SHARE * comfort - now.state.estimates.disturbance).clamp(min=-comfort)

    def awaiting_a_message(self, now: Situation, firm: Tensor) -> Tensor:
        """Engaged close behind what may be a partner, it begins to drop back only gradually."""
        if not self.settings.linked:
            return firm
        just_engaged = now.state.estimates.settling > 1 - c.FIRST_WORD_S / c.SETTLING_S
        gradual = now.readings.last_command - c.ENGAGING_JERK * self.settings.period_s
        return torch.where(just_engaged, firm.maximum(gradual), firm)

    def dropping_back(self, now: Situation) -> Tensor:
        """Any braking of the new leader's is answered at once, and several times over."""
        braking = (now.state.estimates.lead_accel + c.UNNOTICED).clamp(max=0.0)
        return self.awaiting_a_message(now, self.firm_braking(now)) + c.ANSWER * braking
