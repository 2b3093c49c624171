"""What the name of a signal's value means, as in a DBC's table: a number, on, or neither."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(r"\s*[-+]?\d+(\.\d+)?\s*(k?m\s?/?p?[hs]|g\b|%|m\b|$)", re.IGNORECASE)
_AT_REST = re.compile("stop|still|stationary|zero", re.IGNORECASE)
_ON = re.compile(
    r"\b(on|yes|true|ok|valid|active|activated|enabled?|engaged|controlling|present|detected|"
    r"hold|(ac|de)celerat(e|ing)|brak(e|ing)|resume|set|coast|regulating|tracking|locked)\b"
)
_NOT_ON = re.compile(
    r"\b(off|no|not|non|none|false|sna|n a|in(active|valid)|dis(abled?|engaged)|deactivated|"
    r"un\w+|err\w*|fault\w*|fail\w*|reserved|stand ?by|ready|overrid\w*|cancel\w*|passive|"
    r"init\w*|suspend\w*|available|neutral|idle|wait\w*|denied|inhibit\w*)\b"
)


def is_still_a_number(name: str, value: float) -> bool:
    """Such as "0 km/h", or "Standstill" for 0. Any other name stands for a hole."""
    return bool(_NUMBER.match(name) or (value == 0 and _AT_REST.search(name)))


def means_on(name: str) -> bool | None:
    """None where the words do not say."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower()
    return False if _NOT_ON.search(words) else bool(_ON.search(words)) or None


def is_on(value: float, name: str | None, names: Iterable[str]) -> bool:
    """Where some value is named as on, only such are. Otherwise any but 0 is, unless denied."""
    if (said := means_on(name or "")) is not None:
        return said
    return value != 0 and not any(map(means_on, names))
