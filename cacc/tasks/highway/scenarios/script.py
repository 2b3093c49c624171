"""A manoeuvre in which every step is scripted, as the search writes one. Imports no torch."""

from dataclasses import dataclass, field
from enum import IntEnum

from cacc.config.schema import within
from cacc.support.errors import UserError


class Reads(IntEnum):
    """What becomes of a reading of the car ahead."""

    VALID = 0
    SHIFTED = 1  # by `gap_shift_m` and `speed_shift_mps`
    FROZEN = 2
    LOST = 3
    NAN = 4


@dataclass
class Script:
    """A list has a value for each step, and its last holds to the end. An empty one is all 0."""

    lag_s: float = within(0.4, 0, 3)
    delay_s: float = within(0.2, 0, 2)
    gain: float = within(1.0, 0.3, 3)
    speed_factor: float = within(1.0, 0.8, 1.2)  # on the reading of the vehicle's own speed
    partner: bool = False  # the leader is linked, and answers its commands as the next four say
    lead_lag_s: float = within(0.0, 0, 3)
    lead_delay_s: float = within(0.0, 0, 2)
    lead_gain: float = within(1.0, 0.3, 3)
    lead_grade: float = within(0.0, -0.3, 0.3)
    cut_in_step: int = within(-1, -1)  # at which the next two take the leader's place
    cut_in_gap_m: float = within(0.0, 0)
    cut_in_speed_mps: float = within(0.0, 0, 120)
    lead_command: list[float] = field(default_factory=list)
    grade: list[float] = field(default_factory=list)
    pedal: list[float] = field(default_factory=list)  # the driver's command, where it is above 0
    age_s: list[float] = field(default_factory=list)
    gap_noise: list[float] = field(
        default_factory=list
    )  # in standard deviations, like the next two
    speed_noise: list[float] = field(default_factory=list)
    accel_noise: list[float] = field(default_factory=list)
    wheel_noise: list[float] = field(default_factory=list)  # in steps of the vehicle's own speed
    reads: list[float] = field(default_factory=list)  # each a `Reads`
    gap_shift_m: list[float] = field(default_factory=list)
    speed_shift_mps: list[float] = field(default_factory=list)
    message_age_s: list[float] = field(default_factory=list)  # 0 for no message

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            low, high = (0, 10) if name.endswith("_s") else (-1000, 1000)
            if isinstance(values, list) and not all(low <= one <= high for one in values):
                raise UserError(f"A script's {name} takes numbers from {low} to {high}. Mend it.")
