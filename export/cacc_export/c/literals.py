"""Numbers, names and comments as C."""

import re
from typing import Any

import numpy as np

_LARGEST = float(np.finfo(np.float32).max)
# C's and C++'s keywords, what the standard headers claim, and what the generated code uses itself.
_RESERVED = re.compile(
    r"auto|bool|break|case|char|class|const|continue|default|delete|do|double|else|enum|extern"
    r"|false|float|for|goto|if|inline|int|long|new|register|restrict|return|short|signed|sizeof"
    r"|static|struct|switch|template|this|true|typedef|union|unsigned|void|volatile|while|asm"
    r"|and|or|not|operator|private|public|near|far|linux|unix|errno|index|signal|time|free|div"
    r"|abs|exit|rand|clock|remove|remainder|log\w?|exp\w?|pow\w?|sqrt\w?|a?(sin|cos|tan)h?f?|nan"
    r"|floorf?|ceilf?|roundf?|truncf?|fabsf?|erff?|isnan|gamma|[jy][01n]|mem(cpy|set)|\w+_t"
    r"|NULL|NAN|INFINITY|HUGE\w*|DOMAIN|SING|\w+FLOW|[TP]LOSS|E[A-Z0-9]+|(M|FP|FLT|SIZE|U?INT\d*)_\w+"
    r"|i|s|clamp|dense|sigmoid|softplus|(max|min|sign|bits)_of|compute|examples|faults|is_nan|make_finite"
    r"|[a-fp]+u*l+u*"  # such as accel, which cppcheck takes for a number with a suffix
)


def text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | int | np.bool_ | np.integer):
        return str(int(value))
    single = np.clip(value, -_LARGEST, _LARGEST).astype(np.float32)
    # Too small to matter, and a compiler would warn that it is lost.
    return "0.0f" if abs(single) < 1e-37 else f"{single!s}f"


def braced(values: Any, indent: int = 0) -> str:
    words = [text(value if isinstance(value, str) else float(value)) for value in values]
    lines = [", ".join(words[at : at + 6]) for at in range(0, len(words), 6)]
    margin = "\n" + " " * indent
    return f"{{{margin}    " + f",{margin}    ".join(lines) + f"{margin}}}"


def comment(words: str) -> str:
    """Whatever they hold, they cannot end the comment."""
    return re.sub(r"[^ -~]|[*/](?=[*/])|\?\?|\\", "_", words.replace("²", "^2"))


class Identifiers:
    """Each is given out once, in one scope of C."""

    def __init__(self, *taken: str) -> None:
        self.taken = set(taken)

    def new(self, wish: str) -> str:
        plain = "_".join(re.findall(r"[A-Za-z0-9]+", wish))[:48].strip("_")
        plain = plain if plain[:1].isalpha() else f"value_{plain}".strip("_")
        name = plain = plain + "_" * bool(_RESERVED.fullmatch(plain))
        number = 1
        while name in self.taken:
            name = f"{plain.rstrip('_')}_{(number := number + 1)}"
        self.taken.add(name)
        return name
