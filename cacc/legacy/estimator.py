"""What the controller makes of its readings over time.

Most of it is linear. Those parts are written once on unit vectors, which gives their matrices, so
that a step takes a few matrix products in place of many small operations.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from cacc.legacy.layout import Estimates, Outlook, Readings
from cacc.sim.longitudinal import follow_command
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF
from cacc.tasks.highway.settings import HighwaySettings

# The filters' time constants.
PULL_S, MISMATCH_S, GAP_S, LEADER_S = 1.2, 0.25, 1.0, 0.25
MESSAGE_FADE_S = 0.9
SETTLING_S = 4.0
OFFSET_FADE_S, OFFSET_RATE_MPS = 2.0, 1.5
OFFSET_SHARE = 0.8  # of the wanted gap's moving part, at most, so that none is left at rest
NEW_TARGET_M = 2.0  # a jump in the gap, beyond its noise
MOVING_MPS = 0.2  # at rest the brakes hide the hill
SPARE_PULL = 0.6  # m/s², beyond the hills': drag, wind and a wrong gain

_OBSERVED, _ESTIMATED = len(Readings._fields), len(Estimates._fields)


class Estimated(NamedTuple):
    outlook: Tensor
    state: Tensor
    now: Estimates
    commands: Tensor
    new_target: Tensor


class Estimator(nn.Module):
    first: Tensor
    first_constants: Tensor
    filters: Tensor
    prediction: Tensor

    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings = s = settings
        self.delay = s.periods(s.vehicle.delay_s)
        self.pending = s.periods_over(s.vehicle.longest_delay_s)
        self.state_size = _ESTIMATED + max(self.pending, 1)
        self._jump_m = NEW_TARGET_M + 2 * NOISE_CUTOFF * s.radar.gap_noise_m
        self._most_pull = s.road.max_pull / s.vehicle.min_gain + SPARE_PULL
        constants = torch.zeros(self.state_size)
        # No gap is like this one, so the first reading counts as a new target.
        constants[Estimates._fields.index("gap")] = -100.0
        constants[Estimates._fields.index("settling")] = 1.0
        buffers = {
            "first": self._first(),
            "first_constants": constants,
            "filters": self._filters(),
            "prediction": self._prediction(),
        }
        for name, values in buffers.items():
            self.register_buffer(name, values, persistent=False)

    def initial(self, readings: Tensor, x: Readings) -> Tensor:
        """The state on engaging, as if the last command had held for a long time."""
        unexplained = x.accel - self.settings.vehicle.usual_gain * x.last_command
        pull = torch.where(x.speed > MOVING_MPS, unexplained, 0.0)
        return torch.cat([readings, pull], -1) @ self.first + self.first_constants

    def forward(self, readings: Tensor, x: Readings, state: Tensor) -> Estimated:
        """`x` is `readings` by column."""
        s, vehicle = self.settings, self.settings.vehicle
        linear = torch.cat([readings, state], -1) @ self.filters
        sizes = [3, 3, *[1] * 9, self.state_size - _ESTIMATED]
        followed, fresh, surprise_m, surprise_mps, *kept, commands = linear.split(sizes, -1)
        drive, pull, mismatch, offset, settling, time_gap_change, set_speed_change = kept

        new_target = surprise_m.abs() > self._jump_m
        gap, lead_speed, lead_accel = torch.where(new_target, fresh, followed).split(1, -1)

        if vehicle.power_w_per_kg:
            drive = torch.minimum(drive, vehicle.power_w_per_kg / x.speed.clamp(min=1.0))
        unexplained = torch.where(x.speed > MOVING_MPS, x.accel - drive - pull, 0.0)
        pull = (pull + self._share(PULL_S) * unexplained).clamp(-self._most_pull, self._most_pull)
        mismatch = mismatch + self._share(MISMATCH_S) * unexplained

        # Neither a cut-in nor the driver's choice of time gap makes the wanted gap jump.
        with torch.no_grad():
            moving_m = x.time_gap * x.speed
            too_close = (x.gap - moving_m - s.standstill_m).clamp(max=0.0)
            offset = torch.where(new_target, too_close, offset - time_gap_change * x.speed)
            offset = offset.maximum(too_close)  # a gap that has opened is not closed again
            most_m = OFFSET_RATE_MPS * s.period_s
            offset = offset - (offset * self._share(OFFSET_FADE_S)).clamp(-most_m, most_m)
            offset = torch.minimum(torch.maximum(offset, moving_m * -OFFSET_SHARE), moving_m * 2)
            settling = (settling - s.period_s / SETTLING_S).relu()
            settling = torch.where(set_speed_change.abs() > 0.1, 1.0, settling)
            trust = (x.message_age * x.message_age * (-1 / MESSAGE_FADE_S**2)).exp()

        now = Estimates(
            *(gap, lead_speed, lead_accel, drive, pull, mismatch, offset, settling),
            *(x.time_gap, x.set_speed),
        )
        state = torch.cat([*now, commands], -1)
        told = (readings[..., 4:6] - lead_accel) * trust
        known = [readings, state, told, trust, torch.where(new_target, 0.0, surprise_mps)]
        return Estimated(torch.cat(known, -1) @ self.prediction, state, now, commands, new_target)

    def _share(self, time_s: float) -> float:
        return 1 - math.exp(-self.settings.period_s / time_s)

    def _units(self, more: int = 0) -> tuple[Readings, Estimates, list[Tensor], list[Tensor]]:
        units = list(torch.eye(_OBSERVED + self.state_size + more))
        own, end = _OBSERVED + _ESTIMATED, _OBSERVED + self.state_size
        x, old = Readings(*units[:_OBSERVED]), Estimates(*units[_OBSERVED:own])
        return x, old, units[own:end], units[end:]

    def _first(self) -> Tensor:
        *units, pull = torch.eye(_OBSERVED + 1)
        x = Readings(*units)
        none, drive = 0 * x.gap, self.settings.vehicle.usual_gain * x.last_command
        first = Estimates._make([none] * _ESTIMATED)._replace(
            drive=drive, pull=pull, time_gap=x.time_gap, set_speed=x.set_speed
        )
        return torch.stack([*first, *[x.last_command] * (self.state_size - _ESTIMATED)], -1)

    def _filters(self) -> Tensor:
        s, t, (x, old, commands, _) = self.settings, self.settings.period_s, self._units()
        commands.append(x.last_command)
        acted = s.vehicle.usual_gain * commands[-1 - self.delay]
        speed_then = x.speed - s.radar.latency_s * x.accel
        surprise_m = x.gap - old.gap - t * (x.lead_speed - speed_then)
        surprise_mps = x.lead_speed - old.lead_speed - t * old.lead_accel
        # A critically damped tracker of speed and acceleration.
        keep = math.exp(-t / LEADER_S)
        followed = [
            x.gap - (1 - self._share(GAP_S)) * surprise_m,
            x.lead_speed - keep**2 * surprise_mps,
            old.lead_accel + (1 - keep) ** 2 / t * surprise_mps,
        ]
        columns = [
            *(*followed, x.gap, x.lead_speed, 0 * x.gap, surprise_m, surprise_mps),
            follow_command(old.drive, acted, s.vehicle.modelled_lag_s, t),
            *(old.pull, (1 - self._share(MISMATCH_S)) * old.mismatch, old.offset, old.settling),
            *(x.time_gap - old.time_gap, x.set_speed - old.set_speed, *commands[1:]),
        ]
        return torch.stack(columns, -1)

    def _prediction(self) -> Tensor:
        s, t, gain = self.settings, self.settings.period_s, self.settings.vehicle.usual_gain
        x, now, commands, (told_accel, told_command, trust, surprise) = self._units(4)
        lead_accel, age_s = now.lead_accel + told_accel, s.radar.latency_s
        speed, accel = x.speed, now.drive + now.pull + now.mismatch
        lead_speed = x.lead_speed + age_s * lead_accel
        gap = now.gap + age_s * (lead_speed - speed - age_s / 2 * (lead_accel - accel))
        for command in commands[len(commands) - self.delay :]:
            gap = gap + t * (lead_speed - speed + t / 2 * (lead_accel - accel))
            speed, lead_speed = speed + t * accel, lead_speed + t * lead_accel
            accel = follow_command(accel, gain * command + now.pull, s.vehicle.modelled_lag_s, t)
        outlook = Outlook(
            *(gap - now.offset, speed, lead_speed, accel, lead_accel),
            *(now.lead_accel + told_command, x.message_age, x.set_speed),
            *(gain * x.last_command + now.pull, x.time_gap, trust),
            *(now.lead_accel, surprise, now.mismatch, now.pull),
        )
        return torch.stack(outlook, -1)
