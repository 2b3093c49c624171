"""The longitudinal vehicle: a delay, then a first-order driveline. Accelerations are in m/s²."""

import torch
from torch import Tensor


def driveline_gain(lag_s: float, period_s: float) -> float:
    """The share of the gap from acceleration to command that closes in one control period."""
    # Euler would overshoot when the lag is shorter than the period.
    return period_s / max(lag_s, period_s)


def follow_command(
    accel: Tensor, command: Tensor, lag_s: Tensor | float, period_s: float
) -> Tensor:
    """Advance the driveline by one control period."""
    if isinstance(lag_s, Tensor):
        return accel + (command - accel) * (period_s / lag_s.clamp(min=period_s))
    return accel + (command - accel) * driveline_gain(lag_s, period_s)


def delay(queue: Tensor, command: Tensor, steps: Tensor) -> tuple[Tensor, Tensor]:
    """Add a command to a queue [..., oldest first]: the new queue, and the command `steps` old."""
    longer = torch.cat([queue, command.unsqueeze(-1)], -1)
    due = (queue.shape[-1] - steps).expand_as(command).unsqueeze(-1)
    return longer[..., 1:], longer.gather(-1, due).squeeze(-1)


def roll(speed: Tensor, accel: Tensor, period_s: float) -> tuple[Tensor, Tensor]:
    """The next speed, and the distance to there. Brakes stop a car, and never reverse it."""
    next_speed = (speed + accel * period_s).clamp(min=0)
    return next_speed, (speed + next_speed) * (period_s / 2)


def ahead(leader: Tensor, followers: Tensor) -> Tensor:
    """Each follower's predecessor's value."""
    return torch.cat([leader.unsqueeze(1), followers[:, :-1]], 1)


def command_for(accel: Tensor, next_accel: Tensor, lag_s: float, period_s: float) -> Tensor:
    """The command that takes the driveline from `accel` to `next_accel` in one period."""
    return accel + (next_accel - accel) / driveline_gain(lag_s, period_s)
