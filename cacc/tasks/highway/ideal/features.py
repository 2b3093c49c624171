"""What the highway's networks see. It is part of the controller file, which takes raw readings."""

import torch
from torch import Tensor, nn

from cacc.sim.longitudinal import follow_command
from cacc.tasks.highway.following import (
    ACCEL,
    GAP,
    LEAD_ACCEL,
    LEAD_COMMAND,
    LEAD_SPEED,
    MESSAGE_AGE,
    PENDING,
    SET_SPEED,
    SPEED,
    errors,
)
from cacc.tasks.highway.settings import HighwaySettings
from cacc_serve.contract import Signal

MESSAGE_FADE_S = 1.5
RELEVANT_M = 30.0  # beyond its wanted gap, over which a leader ceases to matter
CREEP_MPS = 3.0  # only below this does the speed itself matter

_RADII = {
    "governing_error": 3,
    "spacing_slack": 6,
    "cruise_slack": 6,
    "speed_difference": 3,
    "close_governing_error": 1.5,
    "close_speed_difference": 1.5,
    "lead_accel": 2.5,
    "lead_command": 2.5,
    "freshness": 2,
    "speed": 5,
    "accel": 2.5,
}
SIGNALS = [Signal(name, "", -radius, radius) for name, radius in _RADII.items()]


class Features(nn.Module):
    """Errors, as they will be once the pending commands have acted.

    Errors, because a tenth of a metre is lost in a range of 200. Predicted, because the critic
    then sees a command's effect at the next step, and need not learn to carry it through a queue.
    """

    prediction: Tensor
    ceilings: Tensor
    knees: Tensor

    def __init__(self, settings: HighwaySettings) -> None:
        super().__init__()
        self.settings = s = settings
        # The prediction is linear, so stepping the unit vectors gives its matrix.
        x = torch.eye(PENDING + s.periods_over(s.vehicle.longest_delay_s))
        gap, speed, accel = x[GAP], x[SPEED], x[ACCEL]
        for command in x[len(x) - s.periods(s.vehicle.delay_s) :]:
            gap = gap + s.period_s * (x[LEAD_SPEED] - speed - accel * s.period_s / 2)
            speed = speed + s.period_s * accel
            accel = follow_command(accel, command, s.vehicle.lag_s, s.period_s)
        columns = (
            x[GAP],
            gap,
            speed,
            x[LEAD_SPEED],
            accel,
            x[MESSAGE_AGE] / MESSAGE_FADE_S,
            x[SET_SPEED],
            x[LEAD_ACCEL],
            x[LEAD_COMMAND],
        )
        self.register_buffer("prediction", torch.stack(columns, -1), persistent=False)
        # Errors are linear near 0 and then level off. The two close-ups let the policy answer
        # radar noise gently, for as long as it has messages to go by.
        for name, wide, close in (("ceilings", 6, 1), ("knees", 5, 0.3)):
            values = torch.tensor([wide] * 4 + [close] * 2, dtype=torch.float32)
            self.register_buffer(name, values, persistent=False)

    def forward(self, observation: Tensor) -> Tensor:
        s = self.settings
        predicted = observation @ self.prediction
        measured_gap, gap, speed, lead_speed, accel, age, set_speed, lead_accel, lead_command = (
            predicted.split(1, -1)
        )
        # With no car ahead, whatever is given as its speed must not matter.
        lead_speed = torch.where(measured_gap < s.radar.range_m, lead_speed, speed)
        found = errors(gap, speed, lead_speed, set_speed, s.standstill_m, s.time_gap_s)
        governing = found.governing
        spacing_slack = found.spacing - governing
        relevance = (spacing_slack * (-1 / RELEVANT_M)).exp()
        # An old message fades out, so that losing the radio ends in radar-only following.
        freshness = relevance / (age * age).exp()
        difference = (lead_speed - speed) * relevance
        wide = [governing, spacing_slack, found.cruise - governing, difference]
        large = torch.cat([*wide, governing, difference], -1)
        far, close = (large * self.ceilings / (self.knees + large.abs())).split(len(wide), -1)
        parts = [
            far,
            torch.cat([close, lead_accel, lead_command], -1) * freshness,
            freshness,
            speed.clamp(0.0, CREEP_MPS),
            accel,
        ]
        return torch.cat(parts, -1)
