"""Two plain control laws: python -m cacc.evaluate vehicles/car law:cacc.examples.law:follow"""

from typing import Any

STANDSTILL_M = 3.0


def follow(gap: float, speed: float, lead_speed: float, set_speed: float, time_gap: float) -> float:
    """Hold the time gap or the set speed, whichever asks for less. It returns m/s²."""
    if speed < 0.6 and lead_speed < 0.5 and gap < 3 * STANDSTILL_M:
        return -2.0  # holds it on a hill
    gap_error = gap - STANDSTILL_M - time_gap * speed
    following = (0.4 * gap_error + lead_speed - speed) / time_gap
    cruising = max(0.5 * (set_speed - speed), -0.8)
    return max(min(following, cruising, 1.5), -3.0)


class OnHills:
    """The same with a memory. It learns what the hill takes from its commands, and adds that."""

    drive = grade_accel = 0.0

    def __call__(self, x: Any) -> float:
        self.drive += (x.last_command - self.drive) * x.period_s / 0.6  # the delay and the lag
        if x.speed > 0.6 and abs(self.drive - x.accel) < 2:
            self.grade_accel += (self.drive - x.accel - self.grade_accel) * x.period_s / 2
        return self.grade_accel + follow(x.gap, x.speed, x.lead_speed, x.set_speed, x.time_gap)
