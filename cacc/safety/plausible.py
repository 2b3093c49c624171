"""The values that each reading can have. Any other is unusable. Imports no torch."""

import math
from typing import NamedTuple

from cacc.safety.assumptions import FASTEST_MPS, HARDEST

LARGEST = 1e6  # no true request or state comes near this, and float32 holds it exactly
MAX_MESSAGE_AGE_S = 10.0  # also the age when there has been no message
LONGEST_CLAIM_M = 1000.0  # no stopping distance is longer


class Plausible(NamedTuple):
    lowest: float  # noise or a clock's skew can take a reading so far below `low`
    low: float
    high: float


_ACCEL = Plausible(-HARDEST, -HARDEST, HARDEST)
PLAUSIBLE = {
    "gap": Plausible(-1.0, 0.0, math.inf),
    "speed": Plausible(-1.0, 0.0, FASTEST_MPS),
    "lead_speed": Plausible(-FASTEST_MPS, 0.0, FASTEST_MPS),
    "accel": _ACCEL,
    "lead_accel": _ACCEL,
    "lead_command": _ACCEL,
    "message_age": Plausible(-0.05, 0.0, MAX_MESSAGE_AGE_S),
    "set_speed": Plausible(0.0, 0.0, FASTEST_MPS),
    "time_gap": Plausible(0.1, 0.1, 10.0),
    "last_command": _ACCEL,
    "lead_stop_distance": Plausible(0.0, 0.0, LONGEST_CLAIM_M),
    "lead_brake": Plausible(0.0, 0.0, HARDEST),
}
