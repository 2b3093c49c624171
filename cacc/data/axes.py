"""A velocity that a log gives in parts, along the world's axes and not the vehicle's."""

import re
from collections.abc import Sequence

import numpy as np

NOTE = "{} and {} are parts of a velocity in world axes. The speed is taken from both."
SIDEWAYS = 0.15  # of the speed, which is more than a change of lane or a tyre's slip gives
SIDEWAYS_SHARE = 0.02  # of the samples

_PAIRS = ("x", "y"), ("east", "north"), ("e", "n")
_UPWARD = re.compile(r"(?i)(v|vel|velocity|speed|linear)[\W_]?(z|u|d|up|down)(\b|_)")


def across(name: str, names: Sequence[str]) -> int | None:
    """The place of the name that differs from this one only in its axis."""
    name, names = name.lower(), [one.lower() for one in names]
    for own, other in (*_PAIRS, *(pair[::-1] for pair in _PAIRS)):
        for found in re.finditer(own, name):
            if (wanted := name[: found.start()] + other + name[found.end() :]) in names:
                return names.index(wanted)
    return None


def are_parts(names: Sequence[str]) -> bool:
    """Whether all belong to one velocity, with its level parts first."""
    return across(names[0], names) == 1 and all(map(_UPWARD.search, names[2:]))


def is_in_world_axes(own: np.ndarray, other: np.ndarray) -> bool:
    """In its own axes a vehicle hardly moves sideways. Some logs keep a counter in that field."""
    known = np.isfinite(own + other)
    own, other = own[known], other[known]
    speed = np.hypot(own, other)
    if len(speed) < 3 or (np.ptp(own) and not np.ptp(other)):
        return False
    moving = speed > speed.max() / 4
    if (
        not moving.any()
        or np.mean(np.abs(other[moving]) > SIDEWAYS * speed[moving]) < SIDEWAYS_SHARE
    ):
        return False
    own_bends, other_bends = (np.abs(np.diff(one, 2)).sum() for one in (own, other))
    return bool(other_bends <= 10 * own_bends + 0.01 * speed.sum())
