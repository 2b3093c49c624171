"""The one table of a highway controller's signals. Imports no torch."""

from typing import TYPE_CHECKING, Any, NamedTuple

from cacc.safety.assumptions import HARDEST
from cacc.safety.plausible import LONGEST_CLAIM_M, MAX_MESSAGE_AGE_S
from cacc_serve.contract import Signal

if TYPE_CHECKING:
    from cacc.tasks.highway.settings import HighwaySettings


class Readings(NamedTuple):
    """Something for each reading, in the order of an observation. A link adds a `Claim`."""

    gap: Any
    speed: Any
    lead_speed: Any
    accel: Any
    lead_accel: Any
    lead_command: Any
    message_age: Any
    set_speed: Any
    time_gap: Any
    last_command: Any


class Claim(NamedTuple):
    """The rest of a partner's last message."""

    lead_stop_distance: Any
    lead_brake: Any


class Row(NamedTuple):
    unit: str
    low: float
    high: float
    fallback: float | None = None  # for an unusable value; None where it comes from the state


def table(s: "HighwaySettings") -> dict[str, Row]:
    """The observation, with the ranges that the controller is trained for."""
    speed = Row("m/s", 0.0, s.vehicle.max_speed)
    command = Row("m/s^2", -s.vehicle.max_brake, s.vehicle.max_accel)
    readings = Readings(
        gap=Row("m", 0.0, s.radar.range_m),
        speed=speed,
        lead_speed=speed,
        accel=command,
        lead_accel=command._replace(fallback=0.0),
        lead_command=command._replace(fallback=0.0),
        message_age=Row("s", 0.0, MAX_MESSAGE_AGE_S, MAX_MESSAGE_AGE_S),
        set_speed=speed,
        time_gap=Row("s", *s.selectable_time_gaps_s),
        last_command=command,
    )
    claim = Claim(Row("m", 0.0, LONGEST_CLAIM_M, 0.0), Row("m/s^2", 0.0, HARDEST, -1.0))
    return readings._asdict() | (claim._asdict() if s.linked else {})


def observation(s: "HighwaySettings") -> list[Signal]:
    return [Signal(name, *row[:3]) for name, row in table(s).items()]


def command(s: "HighwaySettings", name: str = "command") -> Signal:
    return Signal(name, "m/s^2", -s.vehicle.max_brake, s.vehicle.max_accel)


def flag(name: str) -> Signal:
    return Signal(name, "", 0.0, 1.0)


def extra_outputs(s: "HighwaySettings") -> tuple[Signal, ...]:
    of_a_link = Signal("stop_distance", "m", 0.0, LONGEST_CLAIM_M), flag("linked")
    return flag("guard_active"), flag("takeover"), command(s, "intent"), *of_a_link * s.linked
