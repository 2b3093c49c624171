"""One vehicle's numbers, and the bounds that follow from them. Imports no torch."""

import math
from array import array
from dataclasses import dataclass

from cacc.sim.constants import GRAVITY

FASTEST_MPS = 150.0  # no road vehicle is faster, and a bus's "not available" is 255 or more
HARDEST = 20.0  # m/s²; twice what tyres give
LEADER_ACCEL = 5.0  # m/s²; a leader who pulls away faster may be taken for another car
TYRE_BRAKE = 8.0  # m/s² that any leader may turn out to have, whatever `lead_brake` says
CUT_IN_S = 0.2  # the longest wait that a cut-in can afford; most ghosts are gone by then
SHARED_GRADE = 0.02  # a motorway's slope needs over 60 m to change so much
ROUNDING = 5e-4  # by which a bound on a speed, an acceleration or a time is widened for float32


@dataclass(frozen=True)
class Assumptions:
    """Accelerations are in m/s². An error is the greatest that a valid reading has."""

    period_s: float
    margin_m: float
    lead_brake: float  # A1
    min_delay_s: float  # A2
    max_delay_s: float
    min_lag_s: float
    max_lag_s: float
    min_gain: float
    max_gain: float
    max_accel: float
    max_brake: float
    hardest_brake: float
    power_w_per_kg: float | None
    max_grade: float  # A3
    max_grade_rate: float
    range_m: float  # A4
    max_age_s: float
    gap_error_m: float
    gap_error_share: float
    speed_error_mps: float
    speed_error_per_m: float
    fault_s: float  # A5
    speed_step_mps: float  # A6
    speed_error_share: float
    speed_cutoff_mps: float
    accel_error: float
    linked: bool

    def __post_init__(self) -> None:
        # A gap is compared with the range in float32, so the proof must know that very number.
        object.__setattr__(self, "range_m", array("f", [self.range_m])[0])

    def periods_over(self, time_s: float) -> int:
        return math.ceil(time_s / self.period_s - 1e-6)

    @property
    def pending(self) -> int:
        """The commands that may not have begun to act."""
        return self.periods_over(self.max_delay_s)

    @property
    def window(self) -> int:
        """Of so many readings in a row, one is valid."""
        return self.periods_over(self.fault_s) + 1

    @property
    def cut_in_readings(self) -> int:
        """One more than the window, since a sensor's first sight of a car is often a blend."""
        return max(self.window, self.periods_over(CUT_IN_S)) + 1

    @property
    def grade_accel(self) -> float:
        """On the steepest hill. The sine of a slope is a little less than its grade."""
        return GRAVITY * self.max_grade

    @property
    def grade_jerk(self) -> float:
        return GRAVITY * self.max_grade_rate

    @property
    def brake(self) -> float:
        """What is certain on any hill. Counting on more than the leader's would be unsafe."""
        return min(self.max_brake - self.grade_accel, self.lead_brake)

    @property
    def mild_brake(self) -> float:
        """A8."""
        return self.brake / 2

    @property
    def hardest_lead_brake(self) -> float:
        """Beyond this, a reading is taken to be of another car."""
        return max(self.lead_brake, TYRE_BRAKE, self.linked * self.hardest_accel)

    @property
    def lag_s(self) -> float:
        """A simulator that steps by periods has no shorter one."""
        return max(self.max_lag_s, self.period_s)

    @property
    def highest_accel(self) -> float:
        """That any command can give, while the road tips downhill."""
        return self.max_gain * self.max_accel + self.grade_accel + self.grade_jerk * self.lag_s

    @property
    def hardest_accel(self) -> float:
        """The size of the vehicle's acceleration, in either direction."""
        braking = max(self.hardest_brake, self.max_gain * self.max_brake) + self.grade_accel
        return max(braking, self.highest_accel)

    @property
    def holding_command(self) -> float:
        """Slows the vehicle on any hill, with a little to spare, and holds it at rest."""
        return max(-(self.grade_accel + 0.25) / self.min_gain, -self.max_brake)

    @property
    def longest_m(self) -> float:
        """No distance in the guard is much longer."""
        fastest = FASTEST_MPS + (self.lag_s + self.max_delay_s + self.period_s) * HARDEST
        return self.range_m + fastest**2 / (2 * self.mild_brake)

    @property
    def rounding_m(self) -> float:
        """By which a bound on a distance is widened. The proof shows that this is enough."""
        return 2**-20 * self.longest_m
