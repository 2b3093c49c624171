"""What a column's name says: whether it holds times, speeds or events, and in which unit."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import product


@dataclass(frozen=True)
class Quantity:
    """The words for one kind of column. All are in lower case, with no spaces or punctuation."""

    noun: str
    names: tuple[str, ...]  # found anywhere in a name, the longest first
    symbols: tuple[str, ...]  # count only as a whole word
    other: tuple[str, ...]  # words that make it a different quantity
    factors: dict[str, float]  # from each unit to SI
    spellings: dict[str, str]
    largest: float = math.inf  # in SI; no vehicle's goes beyond it


def _spellings(table: dict[str, str]) -> dict[str, str]:
    return {spelling: unit for unit, words in table.items() for spelling in words.split()}


def _spelled(lengths: str, times: str) -> str:
    """As in "metres/second" and "metre per sec"."""
    return " ".join(map("".join, product(lengths.split(), ("", "s"), ("", "per"), times.split())))


SPEED = Quantity(
    "speed",
    names=("geschwindigkeit", "velocidad", "velocity", "vitesse", "speed"),
    symbols=("v", "vel", "spd", "sog"),
    other=(
        *("rel", "diff", "delta", "err", "limit", "set", "engine", "wind", "lat", "ang", "yaw"),
        *("steer", "sas", "rpm", "fan", "wiper", "pump", "unit", "valid", "flag", "checksum"),
        "counter",
    ),
    factors={"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048, "kn": 1852 / 3600},
    spellings=_spellings(
        {
            "m/s": "ms mps msec ms1 mpers mpersec " + _spelled("meter metre", "second sec s"),
            "km/h": "kmh kph kmph kmh1 " + _spelled("km kilometer kilometre", "hour hr h"),
            "mph": "mph mih " + _spelled("mile", "hour hr h"),
            "ft/s": "fps ftps " + _spelled("ft feet foot", "second sec s"),
            "kn": "kt kts knot knots",
        }
    ),
    largest=120.0,
)
TIME = Quantity(
    "time",
    names=("timestamp", "datetime", "elapsed", "tiempo", "temps", "time", "zeit"),
    symbols=("t", "date", "epoch", "unix", "utc", "tow", "sow"),
    other=("headway", "gap", "collision", "delta", "step", "zone", "diff"),
    factors={"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0},
    spellings=_spellings(
        {
            "s": "s sec secs second seconds",
            "ms": "ms msec millis millisecond milliseconds",
            "us": "us μs usec micros microseconds",
            "ns": "ns nsec nanos nanoseconds",
            "min": "min mins minute minutes",
            "h": "h hr hrs hour hours",
        }
    ),
)

_NOT_OWN = ("lat", "y", "z", "vert", "rel", "lead", "pedal", "erator", "ang", "limit", "max", "min")
_ASKING = ("cmd", "command", "req", "demand", "desired", "target", "set", "ctrl", "control", "plan")
ACCEL = Quantity(
    "accel",
    names=("acceleration", "beschleunigung", "accel"),
    symbols=("a", "ax", "acc"),
    other=(*_NOT_OWN, *_ASKING, "enable", "active", "engage", "speed", "state", "on"),
    factors={"m/s²": 1.0, "g": 9.80665, "ft/s²": 0.3048},
    spellings=_spellings(
        {"m/s²": "ms2 mps2 mss mpss msec2 meterspersecondsquared", "g": "g", "ft/s²": "fts2 fps2"}
    ),
    largest=15.0,
)
COMMAND = replace(
    ACCEL,
    noun="command",
    names=("command", "cmd", "request", "demand", "desired", "ctrl"),
    symbols=("u", "req"),
    other=(
        *_NOT_OWN,
        "steer",
        "torque",
        "gas",
        "brake",
        "throttle",
        "speed",
        "vel",
        "curv",
        "cancel",
    ),
)
GAP = Quantity(
    "gap",
    names=("clearance", "spacing", "abstand", "gap"),
    symbols=("ivs", "range"),
    other=("time", "err", "rate", "lat", "set", "desired", "target", "min", "max"),
    factors={"m": 1.0, "ft": 0.3048},
    spellings=_spellings({"m": "m meter meters metre metres", "ft": "ft feet foot"}),
    largest=1000.0,
)
DISTANCE = Quantity(
    "distance",
    names=("distance", "odometer", "chainage", "station", "strecke"),
    symbols=("s", "dist", "weg"),
    other=("lead", "rel", "gap", "head", "stop", "brak", "remain", "target", "obj", "lat", "to"),
    factors={"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344},
    spellings=GAP.spellings | _spellings({"km": "km", "mi": "mi mile miles"}),
)
GRADE = Quantity(
    "grade",
    names=("inclination", "gradient", "steigung", "incline", "grade", "slope"),
    symbols=("grad",),
    other=("lat", "cross", "side", "max", "min", "valid", "err"),
    factors={"ratio": 1.0, "percent": 0.01, "rad": 1.0, "deg": math.pi / 180},
    spellings=_spellings(
        {"ratio": "ratio fraction", "percent": "percent pct", "rad": "rad", "deg": "deg degrees"}
    ),
)
HEIGHT = replace(
    GAP,
    noun="height",
    names=("elevation", "altitude", "height", "hoehe", "höhe"),
    symbols=("ele", "elev", "alt"),
    other=("err", "acc", "veh", "obj", "ride", "gain"),
    largest=math.inf,
)
ENGAGED = Quantity(
    "engaged",
    names=("engaged", "enabled", "enable", "active"),
    symbols=(),
    other=("lat", "steer", "lka", "lane", "regen", "abs", "esp"),
    factors={},
    spellings={},
)

COMMAND_TOPIC = re.compile(
    r"(?i)cmd|command|setpoint|desired|(\b|_)(req|request|ref|reference)(\b|_)"
)
_EVENT = re.compile(
    r"(event|trajectory|trip|episode|run|drive|segment|session|recording|vehicle|veh|car)"
    r"(id|number|num|no|nr|name|index)?|id|pair|"
    r"(cf|cfpair|pair|track|traj|trace|object|obj|agent|actor|case|scenario|scene|test|trial|"
    r"experiment|journey|ride|route|file|log|sequence|platoon|ego|follower|driver|truck)"
    r"(id|number|num|no|nr|index|idx)"
)
_COUNTER = re.compile(
    r"(video|image)?(frame|row|index|idx|sample|step|tick|count|counter|line|record|seq|n|i|k)s?"
    r"(id|number|num|no|nr|index|idx|count|counter)?|unnamed\d*"
)
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")


@dataclass(frozen=True)
class Reading:
    """A column's name, read as one quantity."""

    named: bool  # the name is one of that quantity's
    qualifiers: tuple[str, ...]  # its other words, such as "leader"
    unit: str | None
    unknown_unit: bool  # it has brackets, with no known unit in them


def squash(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).lower()))


def is_event(name: str) -> bool:
    return bool(_EVENT.fullmatch(squash(name)))


def is_counter(name: str) -> bool:
    """Whether it counts frames or rows, which says nothing of seconds."""
    return bool(_COUNTER.fullmatch(squash(name)) or re.search(r"[(\[]frames?[)\]]", name.lower()))


def distance_unit(name: str) -> str | None:
    """Where the name is that of a distance along the road."""
    reading = read_name(name, DISTANCE)
    return reading.unit if reading.named and not read_name(name, TIME).named else None


def has_only_a_unit_of(name: str, quantity: Quantity) -> bool:
    """For a name that does not say what it is. With no slash, "ms" is then milliseconds."""
    if distance_unit(name):  # as in "s (m)"
        return False
    is_time = quantity is SPEED and (read_name(name, TIME).named or read_name(name, TIME).unit)
    has_slash = re.search(r"m\W*[/_]s|m\W?s\W?[-⁻]", name, re.IGNORECASE)
    return bool(read_name(name, quantity).unit and (has_slash or not is_time))


def is_unit(text: str) -> bool:
    return any(squash(text) in one.spellings for one in (SPEED, TIME, DISTANCE))


def read_name(name: str, quantity: Quantity) -> Reading:
    texts = _BRACKETS.findall(name)
    # Squashed, m/s would be milliseconds.
    bracketed = [
        squash(one).removeprefix("in") for one in texts if quantity is not TIME or "/" not in one
    ]
    unit = next((quantity.spellings[one] for one in bracketed if one in quantity.spellings), None)
    outside = unicodedata.normalize("NFKC", _BRACKETS.sub(" ", name))
    outside = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", outside).lower()
    outside = re.sub("|".join(quantity.names), r" \g<0> ", outside)
    words = re.findall(r"[^\W_]+", outside)
    if unit is None:
        for start in range(len(words)):
            ending = "".join(words[start:])
            # In "km/h" the last word is no unit of time.
            if ending in SPEED.spellings and ending not in quantity.spellings:
                break
            if ending in quantity.spellings:
                unit, words = quantity.spellings[ending], words[:start]
                break
    own = quantity.names + quantity.symbols
    qualifiers = tuple(word for word in words if word not in (*own, "in"))
    is_other = any(word.startswith(quantity.other) for word in qualifiers)
    named = any(word in own for word in words) and not is_other
    return Reading(named, qualifiers, None if is_other else unit, bool(texts) and unit is None)
