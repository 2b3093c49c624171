"""What the controller makes of its readings over time, and what it expects next."""

import math

import torch
from torch import Tensor, nn

from cacc.sim.columns import Linear, blank
from cacc.sim.longitudinal import follow_command
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.standstill import is_rolling_back
from cacc.tasks.highway.controller.state import Estimates, Prediction, State, Target
from cacc.tasks.highway.settings import HighwaySettings
from cacc.tasks.highway.signals import Readings


class Observer(nn.Module):
    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings = s = settings
        self.delay = s.periods(s.vehicle.delay_s)
        # Such a filter is best slowed by the root of the noise, as a camera's is that much more.
        noisier = s.radar.speed_noise_per_m * c.USUAL_GAP_M / c.RADAR_NOISE_MPS
        self.leader_s = c.LEADER_S * (1 + noisier) ** 0.5
        x, now = blank(Readings), blank(Estimates, commands=s.remembered_commands)
        self.predict = Linear(self._predict, x, now, *[x.gap] * 4)

    def forward(
        self, x: Readings, old: Estimates, engaged: Tensor, new_target: Tensor, held: Tensor
    ) -> tuple[Estimates, Tensor]:
        """The new estimates, and the prediction's columns."""
        s, t = self.settings, self.settings.period_s
        speed_then = x.speed - s.radar.latency_s * x.accel
        expected_gap = old.gap + t * (x.lead_speed - speed_then)
        gap_innovation = torch.where(new_target, 0.0, x.gap - expected_gap)
        innovation = torch.where(
            new_target, 0.0, x.lead_speed - old.lead_speed - t * old.lead_accel
        )
        keep = math.exp(-t / self.leader_s)  # a critically damped filter of speed and acceleration

        # On engaging, it is as if the last command had held for a long time.
        commands = torch.cat(
            [torch.where(engaged, old.commands, x.last_command), x.last_command], -1
        )
        drive, disturbance, mismatch = self._own_motion(x, old, commands, engaged, held)
        now = Estimates(
            gap=x.gap - (1 - self._share(c.GAP_S)) * gap_innovation,
            lead_speed=x.lead_speed - keep**2 * innovation,
            lead_accel=torch.where(new_target, 0.0, old.lead_accel)
            + (1 - keep) ** 2 / t * innovation,
            speed=x.speed,
            drive=drive,
            disturbance=disturbance,
            mismatch=mismatch,
            offset=self._offset(x, old, new_target),
            settling=self._settling(x, old, engaged),
            time_gap=x.time_gap,
            set_speed=x.set_speed,
            commands=commands[..., 1:],
        )
        trust = (x.message_age.detach().square() * (-1 / c.MESSAGE_FADE_S**2)).exp()
        told = [(one - now.lead_accel) * trust for one in (x.lead_accel, x.lead_command)]
        return now, self.predict(x, now, *told, trust, innovation)

    def own_speed(self, x: Readings, before: State, engaged: Tensor, held: Tensor) -> Tensor:
        """The acceleration fills in between a reading's steps, and where it is 0 at a crawl."""
        vehicle, speed, old = self.settings.vehicle, x.speed, before.estimates
        expected = torch.where(engaged, old.speed + self.settings.period_s * x.accel, speed)
        if step := vehicle.speed_step_mps:
            drift_m = torch.where(
                before.track.mode == Target.CONFIRMED, before.track.gap - old.gap, 0.0
            )
            off = (expected - speed) * (1 - self._share(c.WHEEL_S))
            off = off - drift_m * (c.WHEEL_BY_RADAR * self.settings.period_s)
            speed = speed + off.clamp(-step / 2, step / 2)
        if cutoff := max(vehicle.speed_cutoff_mps, vehicle.speed_step_mps / 2):
            crawl = (expected - c.CRAWL_FADE * self.settings.period_s).clamp(0.0, cutoff)
            speed = torch.where(x.speed > 0, speed, torch.where(held, 0.0, crawl))
        return speed

    def _own_motion(
        self, x: Readings, old: Estimates, commands: Tensor, engaged: Tensor, held: Tensor
    ) -> tuple[Tensor, ...]:
        s, vehicle = self.settings, self.settings.vehicle
        given = vehicle.usual_gain * commands.split(1, -1)[-1 - self.delay]
        with torch.no_grad():
            # Only the brakes hide the hill, and only at rest.
            driving = torch.where(engaged, old.drive, given) > c.LEVEL
            moving = ((x.speed > c.MOVING_MPS) | driving | is_rolling_back(s, x)) & ~held
            # Near full braking, a wrong lag or gain would pass for a steep hill.
            telling = moving & (given.minimum(old.drive) > -c.TELLING_SHARE * vehicle.max_brake)
            at_first = torch.where(moving, x.accel - given, 0.0)
        before = torch.where(engaged, old.disturbance, at_first)
        drive = follow_command(
            torch.where(engaged, old.drive, given), given, vehicle.modelled_lag_s, s.period_s
        )
        if vehicle.power_w_per_kg:
            drive = torch.minimum(drive, vehicle.power_w_per_kg / x.speed.clamp(min=1.0))
        unexplained = torch.where(moving, x.accel - drive - before, 0.0)
        most = s.road.max_pull / vehicle.min_gain + c.SPARE_DISTURBANCE
        disturbance = before + self._share(c.DISTURBANCE_S) * unexplained * telling
        mismatch = old.mismatch + self._share(c.MISMATCH_S) * (unexplained - old.mismatch)
        return drive, disturbance.clamp(-most, most), mismatch

    @torch.no_grad()
    def _offset(self, x: Readings, old: Estimates, new_target: Tensor) -> Tensor:
        """Neither a cut-in nor the driver's choice of time gap makes the wanted gap jump."""
        s, moving_m = self.settings, x.time_gap * x.speed
        too_close = (x.gap - moving_m - s.standstill_m).clamp(max=0.0)
        carried = old.offset - (x.time_gap - old.time_gap) * x.speed
        # A gap that has opened is not closed again.
        offset = torch.where(new_target, too_close, carried.maximum(too_close))
        most_m, fade_s = s.comfort.reopen_mps * s.period_s, c.OFFSET_FADE_M / s.comfort.reopen_mps
        offset = offset - (offset * self._share(fade_s)).clamp(-most_m, most_m)
        return offset.clamp(*(moving_m * share for share in c.OFFSET_SHARES))

    @torch.no_grad()
    def _settling(self, x: Readings, old: Estimates, engaged: Tensor) -> Tensor:
        fading = torch.where(engaged, old.settling, 1.0) - self.settings.period_s / c.SETTLING_S
        changed = engaged & ((x.set_speed - old.set_speed).abs() > c.NEW_SET_SPEED_MPS)
        return torch.where(changed, 1.0, fading.relu())

    def _share(self, time_s: float) -> float:
        return 1 - math.exp(-self.settings.period_s / time_s)

    def _predict(
        self,
        x: Readings,
        now: Estimates,
        told_accel: Tensor,
        told_command: Tensor,
        trust: Tensor,
        innovation: Tensor,
    ) -> Prediction:
        """From the radar's last look to the present, and then through the pending commands.

        It is linear, so it runs only once, to give its matrix.
        """
        s, t, vehicle = self.settings, self.settings.period_s, self.settings.vehicle
        lead_accel, age_s = now.lead_accel + told_accel, s.radar.latency_s
        speed, accel = x.speed, now.drive + now.disturbance + now.mismatch
        lead_speed = x.lead_speed + age_s * lead_accel
        gap = now.gap + age_s * (lead_speed - speed - age_s / 2 * (lead_accel - accel))
        for command in now.commands.split(1, -1)[s.remembered_commands - self.delay :]:
            gap = gap + t * (lead_speed - speed + t / 2 * (lead_accel - accel))
            speed, lead_speed = speed + t * accel, lead_speed + t * lead_accel
            given = vehicle.usual_gain * command + now.disturbance
            accel = follow_command(accel, given, vehicle.modelled_lag_s, t)
        return Prediction(
            gap=gap - now.offset,
            speed=speed,
            lead_speed=lead_speed,
            accel=accel,
            lead_accel=lead_accel,
            lead_command=now.lead_accel + told_command,
            message_age=x.message_age,
            set_speed=x.set_speed,
            last_intent=vehicle.usual_gain * x.last_command + now.disturbance,
            time_gap=x.time_gap,
            trust=trust,
            radar_accel=now.lead_accel,
            innovation=innovation,
            mismatch=now.mismatch,
            disturbance=now.disturbance,
        )
