"""The messages of a linked platoon, and which of them a follower may count on."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

HARDEST = 20.0  # m/s²; no true message goes beyond this
LEAST_BRAKE = 1.0  # m/s²; a controller takes less for "no partner"
LONGEST_STOP_M = 1000.0
ROUNDING_S = 1e-6


class Message(NamedTuple):
    """What a linked vehicle tells the one behind. Send it with the time of the step's readings."""

    accel: float  # m/s²
    intent: float  # m/s²
    stop_distance: float  # m; the least that it will still travel
    brake: float  # m/s²; the hardest that it can brake on the level

    @property
    def usable(self) -> bool:
        """NaN fails every comparison."""
        moves = abs(self.accel) <= HARDEST and abs(self.intent) <= HARDEST
        return (
            moves
            and 0 <= self.stop_distance <= LONGEST_STOP_M
            and LEAST_BRAKE <= self.brake <= HARDEST
        )


@dataclass
class Pairing:
    """One interval behind one partner. A claim lives here, so that none outlasts its pairing."""

    partner: Hashable
    clock_error_s: float
    lasted_s: float = 0.0
    claim: tuple[float, float] = (0.0, 0.0)  # the last stop distance and brake
    announced: bool = False  # the controller has seen the brake of 0 that lets it link again

    def admits(self, sender: Hashable, message: Message, age_s: float) -> bool:
        sent_since = -ROUNDING_S <= age_s <= self.lasted_s + ROUNDING_S
        return sender == self.partner and sent_since and message.usable
