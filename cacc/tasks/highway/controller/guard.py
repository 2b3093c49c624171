"""The safety rules. They take the worst case wherever a reading is missing or in doubt."""

import torch
from torch import Tensor, nn

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.own_motion import own_motion
from cacc.tasks.highway.controller.state import Promise, Situation, WorstCase
from cacc.tasks.highway.controller.stopping import StoppingGuard
from cacc.tasks.highway.settings import HighwaySettings


class Guard(nn.Module):
    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings, self.bound = settings, StoppingGuard(settings)

    def forward(self, command: Tensor, now: Situation) -> tuple[Tensor, Tensor, WorstCase]:
        """The highest command that is safe, whether even full braking is not, and its state."""
        s, bound, x = self.settings, self.bound, now.readings
        worst = own_motion(self.bound, now)
        motion = bound.motion_at_most(worst.speed, worst.accel, worst.commands, command)

        # The point at which the leader can stop never moves back, so the last one stays true.
        old = now.state.worst
        proved = old.free_road - (old.speed + worst.speed) * (s.period_s / 2)
        seen, doubt_m = bound.free_road(x.gap, x.lead_speed, worst.speed)
        free_road = torch.where(now.usable.leader, seen, proved.relu())
        whole = bound.limit_within(motion, free_road, doubt_m)

        # On engaging, the whole promise holds wherever full braking can still keep it.
        intrudes = torch.where(now.engaging, whole.hopeless.float(), (seen < proved).float()) > 0
        cuts_in = now.new_target & intrudes & (whole.cap < self.firm_braking(now))
        after_cut_in = now.usable.leader & (cuts_in | self.stays_after_cut_in(now))
        weaker = bound.limit_after_cut_in(motion, x.gap, x.lead_speed)
        gentler = whole.cap.maximum(weaker.cap.minimum(self.dropping_back(now)))
        unsafe = torch.where(whole.cap < 0, 1.0, old.unsafe - s.period_s / c.SAFE_FOR_S)
        promise = (after_cut_in & (unsafe > 0)).float() * Promise.AFTER_CUT_IN
        return (
            torch.where(after_cut_in, gentler, whole.cap),
            whole.hopeless & (weaker.hopeless | ~after_cut_in),
            worst._replace(promise=promise, unsafe=unsafe.relu(), free_road=free_road),
        )

    def stays_after_cut_in(self, now: Situation) -> Tensor:
        """Until the gap has been safe for a while, or the new leader brakes too hard."""
        mild = now.state.estimates.lead_accel > -self.bound.cut_in_brake
        return (now.state.worst.promise == Promise.AFTER_CUT_IN) & mild

    def firm_braking(self, now: Situation) -> Tensor:
        comfort = self.settings.vehicle.comfort_brake
        return (-c.FIRM_SHARE * comfort - now.state.estimates.disturbance).clamp(min=-comfort)

    def dropping_back(self, now: Situation) -> Tensor:
        """Any braking of the new leader's is answered at once, and several times over."""
        braking = (now.state.estimates.lead_accel + c.UNNOTICED).clamp(max=0.0)
        return self.firm_braking(now) + c.ANSWER * braking
