"""The longitudinal vehicle: a first-order driveline. Accelerations are in m/s²."""

from torch import Tensor


def driveline_gain(lag_s: float, period_s: float) -> float:
    """The share of the gap from acceleration to command that closes in one control period."""
    # Euler would overshoot when the lag is shorter than the period.
    return period_s / max(lag_s, period_s)


def follow_command(accel: Tensor, command: Tensor, lag_s: float, period_s: float) -> Tensor:
    """Advance the driveline by one control period."""
    return accel + (command - accel) * driveline_gain(lag_s, period_s)


def command_for(accel: Tensor, next_accel: Tensor, lag_s: float, period_s: float) -> Tensor:
    """The command that takes the driveline from `accel` to `next_accel` in one period."""
    return accel + (next_accel - accel) / driveline_gain(lag_s, period_s)
