"""The guard of a controller without memory, for a vehicle with gains, hills or late radar.

A command passes if the vehicle could still stop behind its leader after the pending commands, then
this one for a period, and then full braking, while the leader brakes as hard as it can. The guard
commands full braking when nothing passes, so a vehicle that starts safe stays safe.

Let b be the braking that is certain on any hill, and call a + b an acceleration's surplus. A lag
only spreads surplus over time, so whatever the lag and delay, the speed stays below two lines:

    v + A·t        A is the highest acceleration that it has or has asked for
    v + S − b·t    S is the longest lag × the present surplus, plus each command's × the period

The area under both bounds the distance to a stop: (v + S)²/2b − S²/2(A + b). That is solved for S.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from cacc.sim.constants import CRASH_GAP_M
from cacc.tasks.highway.following import PENDING
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF
from cacc.tasks.highway.settings import HighwaySettings

ROUNDING_M = 1e-3  # more than float32 loses on any stopping distance
LEAST_ACCEL = 0.1  # m/s²; keeps the bound's two lines from being parallel


class Motion(NamedTuple):
    """Each is [..., 1]."""

    speed: Tensor
    surplus: Tensor  # m/s, of all that has been commanded so far
    highest: Tensor  # m/s²


class Limit(NamedTuple):
    cap: Tensor  # the highest command that passes, or else full braking
    hopeless: Tensor  # even full braking fails, by more than noise or the margin can explain


class StoppingGuard(nn.Module):
    """Maps format-1 observations [batch, n] to caps [batch, 1]. It reads no radio message."""

    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings = s = settings
        vehicle, radar = s.vehicle, s.radar
        self.pull = s.road.max_pull
        # Never more than the leader's, so that the gap is least now or once both have stopped.
        self.brake = min(vehicle.max_brake - self.pull, s.guard.lead_brake)
        self.cut_in_brake = self.brake / 2  # of a new leader, until the gap is safe again
        self.lag_s = max(vehicle.lags_s[1], s.period_s)
        self.speed_error = NOISE_CUTOFF * radar.speed_noise_mps  # this and the next at no range
        self.gap_error_m = NOISE_CUTOFF * radar.gap_noise_m
        hardest = vehicle.max_gain * vehicle.max_brake + self.pull
        # It may have been faster when radar looked, and a stepped simulator overshoots a stop.
        extra_m = hardest * radar.latency_s**2 / 2 + self.brake * s.period_s**2 / 8
        self.reserve_m = s.guard.margin_m + self.gap_error_m + extra_m + ROUNDING_M

    def forward(self, observation: Tensor) -> Tensor:
        gap, speed, lead_speed, accel = observation[:, :4].split(1, -1)
        wanted = speed * 0 + self.settings.vehicle.max_accel
        motion = self.motion(speed, accel, observation[:, PENDING:], wanted)
        return self.limit(motion, gap, lead_speed).cap

    def max_achieved(self, commands: Tensor) -> Tensor:
        """The highest acceleration at which each command can settle."""
        vehicle = self.settings.vehicle
        most = torch.maximum(commands * vehicle.min_gain, commands * vehicle.max_gain) + self.pull
        return torch.where(commands > -vehicle.max_brake, most, -self.brake)

    def motion(self, speed: Tensor, accel: Tensor, pending: Tensor, wanted: Tensor) -> Motion:
        s = self.settings
        accel = accel + NOISE_CUTOFF * s.vehicle.accel_noise
        count = s.periods_over(s.vehicle.longest_delay_s)
        asked = torch.cat([pending[..., -count:], wanted], -1) if count else wanted
        accels = torch.cat([accel, self.max_achieved(asked)], -1)
        times_s = torch.tensor([[self.lag_s], *[[s.period_s]] * count, [0.0]])
        highest = accels.amax(-1, keepdim=True).clamp(min=LEAST_ACCEL)
        return Motion(speed, (accels + self.brake).relu() @ times_s, highest)

    def free_road(
        self, gap: Tensor, lead_speed: Tensor, speed: Tensor, lead_brake: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        """The least distance to where the leader can stop, and how much of it noise may hide.

        Beyond the radar's range there may be a car that stands still.
        """
        radar, (near_m, error) = self.settings.radar, self._errors(gap)
        seen = gap < radar.range_m
        lead_speed = torch.where(seen, (lead_speed - error).relu(), 0.0)
        theirs_m = lead_speed * lead_speed / (2 * lead_brake)
        late_s = torch.where(seen, radar.latency_s, radar.latency_s + radar.fault_s)
        room_m = near_m + theirs_m - speed * late_s
        return room_m, lead_speed * (2 * error / lead_brake) + 2 * (
            gap.clamp(max=radar.range_m) - near_m
        )

    def limit(self, motion: Motion, gap: Tensor, lead_speed: Tensor) -> Limit:
        road = self.free_road(gap, lead_speed, motion.speed, self.settings.guard.lead_brake)
        return self._limit(motion, *road, self.brake)

    def limit_after_cut_in(self, motion: Motion, gap: Tensor, lead_speed: Tensor) -> Limit:
        """The same sum as seen from a leader who brakes no harder than `cut_in_brake`."""
        theirs, latency_s = self.cut_in_brake, self.settings.radar.latency_s
        gap, error = self._errors(gap)
        closing = (motion.speed - lead_speed + (error + theirs * latency_s)).relu()
        relative = Motion(closing, motion.surplus, motion.highest + theirs)
        return self._limit(relative, gap - closing * latency_s, 0.0, self.brake - theirs)

    def _errors(self, gap: Tensor) -> tuple[Tensor, Tensor | float]:
        """The gap less the part of its error that grows with range, and the speed's error."""
        radar = self.settings.radar
        least = gap.clamp(max=radar.range_m) / (1 + NOISE_CUTOFF * radar.gap_noise_share)
        most = gap / (1 - NOISE_CUTOFF * radar.gap_noise_share)
        return least, NOISE_CUTOFF * radar.speed_noise_at(most)

    def _limit(
        self, motion: Motion, room_m: Tensor, noise_m: Tensor | float, brake: float
    ) -> Limit:
        s, vehicle, (speed, surplus, highest) = self.settings, self.settings.vehicle, motion
        share = highest / (highest + brake)
        spare = (room_m - self.reserve_m) * (2 * brake) - speed * speed
        allowed = spare / (speed + (speed * speed + share * spare.relu() + 1e-6).sqrt())
        left = (allowed - surplus) / s.period_s
        given = left - (self.brake + self.pull)
        cap = torch.minimum(given / vehicle.min_gain, given / vehicle.max_gain)
        cap = torch.where(left > 0, cap, -vehicle.max_brake)
        forgiven_m = noise_m + max(s.guard.margin_m - CRASH_GAP_M, 2 * self.gap_error_m)
        hopeless = surplus * (share * surplus + 2 * speed) - spare > forgiven_m * (2 * brake)
        return Limit(cap.clamp(-vehicle.max_brake, vehicle.max_accel), hopeless)
