"""Each assumption and guarantee. The code and the lemmas cite these ids. Imports no torch."""

from enum import IntEnum

from cacc.safety.assumptions import LEADER_ACCEL, SHARED_GRADE, Assumptions


class Guarantee(IntEnum):
    NONE = 0
    REDUCED = 1  # G2
    FULL = 2  # G1


class Rule(IntEnum):
    """What lowered the request."""

    NONE = 0
    STOPPING_DISTANCE = 1  # G1
    CLOSING_SPEED = 2  # G2
    SHORTFALL = 3  # G3
    UNUSABLE_INPUT = 4  # G5


GUARANTEES = {
    "G1": "The full guarantee: the gap never falls below the margin, whatever is requested",
    "G2": "The reduced guarantee: the same, behind a leader who brakes mildly",
    "G3": "Under the reduced guarantee, the road that the full one lacks only shrinks",
    "G4": "Only a cut-in, engaging too close or the driver's pedal ends the full guarantee",
    "G5": "Whatever bits come in, the command is finite and within its limits",
    "G6": "A linked vehicle travels at least the stop distance that it broadcasts",
}


def assumed(a: Assumptions) -> dict[str, tuple[str, str]]:
    """By id, each assumption's subject, and what is assumed of it for this vehicle."""
    growing = bool(a.gap_error_share or a.speed_error_per_m)
    rows = {
        "A1": (
            "The car ahead",
            f"brakes at no more than {a.lead_brake:g} m/s², speeds up at no more than "
            f"{LEADER_ACCEL:g} m/s², and never reverses",
        ),
        "A2": (
            "This vehicle",
            f"answers within {a.max_delay_s:g} s, with a lag of {a.min_lag_s:g} to "
            f"{a.max_lag_s:g} s and a gain of {a.min_gain:g} to {a.max_gain:g}. Full braking gives "
            f"at least {a.max_brake:g} m/s² on the level",
        ),
        "A3": (
            "The grade",
            f"stays within {a.max_grade:.1%}, and changes by at most {a.max_grade_rate:.2%} in a "
            "second",
        ),
        "A4": (
            "A valid reading of the car ahead",
            f"has any age up to {a.max_age_s:g} s, and errs by at most {a.gap_error_m:.2g} m and "
            f"{a.speed_error_mps:.2g} m/s"
            + f", plus {a.gap_error_share:.1%} of the gap and {a.speed_error_per_m:.2g} m/s for "
            "each metre" * growing,
        ),
        "A5": (
            "A faulty reading of the car ahead",
            f"may hold any value, for at most {a.fault_s:g} s in a row. The first after engaging "
            "is valid"
            if a.fault_s
            else "never comes, unless it is marked as NaN",
        ),
        "A6": (
            "The vehicle's own readings",
            f"give the speed to within {a.speed_step_mps:g} m/s plus {a.speed_error_share:.1%}, or "
            f"as 0 below {a.speed_cutoff_mps:g} m/s, and the acceleration to within "
            f"{a.accel_error:.2g} m/s²",
        ),
        "A7": (
            "The guard",
            "is called in every period, and the actuators are given no more than its command",
        ),
        "A8": (
            "Under the reduced guarantee",
            f"the car ahead brakes at no more than {a.mild_brake:.1f} m/s²",
        ),
    }
    of_a_link = {
        "A9": (
            "A partner",
            "keeps its promise, whoever brakes it. It brakes no harder than it says, and its "
            "delay and lag are no longer than this vehicle's longest",
        ),
        "A10": ("The grade under two partners", f"varies by at most {SHARED_GRADE:.0%} in a stop"),
        "A11": ("Messages", "are authentic, from the car that radar sees, and no older than told"),
    }
    return rows | (of_a_link if a.linked else {})
