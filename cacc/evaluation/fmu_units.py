"""What the unit of an FMU's variable means, from its name or from its `BaseUnit`."""

import math
import re
import unicodedata
from typing import Any

from cacc.data.headers import Quantity, read_name

_LENGTHS = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "mi": 1609.344}
_TIMES = {"s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0, "hr": 3600.0}
_POWERS = {"speed": (1, -1), "accel": (1, -2), "command": (1, -2), "grade": (0, 0)}  # of m and s


def factor_by_name(unit: str, quantity: Quantity) -> float | None:
    """From that unit to SI. It may be a product, such as m.s-2, m/s/s or km/(h*s)."""
    plain = re.sub(r"\^|\*\*", "", unicodedata.normalize("NFKC", unit).replace("−", "-"))
    factor, powers = 1.0, [0, 0]
    for at, part in enumerate(plain.split("/")):
        for word in re.split(r"[.*·\s]+", part.strip("() ")):
            found = re.fullmatch(r"([a-z]+)([-+]?\d)?", word)
            if not found or found[1] not in _LENGTHS | _TIMES:
                spelled = f"({unit})".replace("%", "percent").replace("°", "deg")
                return quantity.factors.get(read_name(spelled, quantity).unit or "")
            power = int(found[2] or 1) * (-1 if at else 1)
            factor *= (_LENGTHS | _TIMES)[found[1]] ** power
            powers[found[1] in _TIMES] += power
    return factor if tuple(powers) == _POWERS[quantity.noun] else None


def factor_by_definition(base: Any, quantity: Quantity) -> float | None:
    """None if there is no `BaseUnit` or an empty one, and NaN if it is of another quantity."""
    if base is None:
        return None
    others = base.kg, base.A, base.K, base.mol, base.cd, base.offset
    if not any((*others, base.m, base.s, base.rad)) and base.factor == 1:
        return None
    angles = (0, 1) if quantity.noun == "grade" else (0,)
    fits = (base.m, base.s) == _POWERS[quantity.noun] and base.rad in angles and not any(others)
    return float(base.factor) if fits and base.factor else math.nan
