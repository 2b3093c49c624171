"""The guard's step as a graph of float32 operations, and the range of each."""

import hashlib
import math
from collections.abc import Callable
from itertools import count, product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cacc.fusion.graph import Value
from cacc.fusion.tracing import Tracer
from cacc.safety import guard, own_motion, v2v
from cacc.safety.assumptions import FASTEST_MPS, HARDEST, Assumptions
from cacc.safety.free_road import OLDEST_S
from cacc.safety.inputs import Readings
from cacc.safety.plausible import LARGEST, LONGEST_CLAIM_M, PLAUSIBLE
from cacc.sim.columns import blank, places

Range = tuple[float, float]
UNIT = 2**-24  # the most by which float32 rounds a result, as a share of it
TESTS = "less", "at_most", "equal"
_LANES = 2


class Traced:
    """It watches the very functions that are exported. Each tensor becomes a list of values."""

    def __init__(self, a: Assumptions) -> None:
        tracer, rows = Tracer(_LANES, []), count()

        def unknown(example: Tensor) -> Tensor:
            tensor = example.repeat(_LANES, 1)
            tracer.assign(tensor, [tracer.graph.node("input", (), next(rows)) for _ in example.T])
            return tensor

        with torch.inference_mode(False), torch.no_grad():
            given = _mapped(unknown, (blank(Readings), torch.zeros(1, 1), guard.blank_state(a)))
            raw, request, old = given
            with tracer:
                found = guard.assess(a, raw, old)
                decision = guard.decide(a, found, request)
                x, usable, new = *found.evidence[:2], decision.state
                slowest = own_motion.least_speed(a, x, usable)
                promise = v2v.promise(a, x, usable, new.own, new.link) if a.linked else ()
                claim = v2v.claimed_road(a, x, found.evidence.new, old.link)[:2] if a.linked else ()
            everything = *given, found, decision, slowest, promise, claim
            values = _mapped(lambda one: tracer.values(one, one.shape), everything)
        self.raw, self.request, self.old, self.found, self.decision = values[:5]
        self.least_speed, self.promise, self.claim = values[5:]
        self.evidence, self.new = self.found.evidence, self.decision.state
        self.values = tracer.graph.values

        self.state_ranges = [
            state_ranges(a)[name.removeprefix("window.").removeprefix("own.monitor.")]
            for name, columns in places(old).items()
            for _ in columns
        ]
        self.ranges = dict(zip(flat(self.old), self.state_ranges, strict=True))
        self.ranges[self.request[0]] = -LARGEST, LARGEST
        for name, (one,) in x_and_usable(self):
            low, high = PLAUSIBLE[name][1:] if name else (0.0, 1.0)
            self.ranges[one] = low, a.range_m if name == "gap" else high

    def range_of(self, value: Value) -> Range:
        if value not in self.ranges:
            self.ranges[value] = _range(value, [self.range_of(one) for one in value.inputs])
        return self.ranges[value]

    @property
    def fingerprint(self) -> str:
        rows = [(one.kind, [part.number for part in one.inputs], one.detail) for one in self.values]
        return hashlib.sha256(repr(rows).encode()).hexdigest()[:16]


def x_and_usable(code: Traced) -> list[tuple[str, list[Value]]]:
    """The validated readings by name, and the flags with none. One lemma is about all before."""
    return [*code.evidence.x._asdict().items(), *(("", one) for one in code.evidence.usable)]


def state_ranges(a: Assumptions) -> dict[str, Range]:
    """A lemma shows that no step leaves them."""
    flag, accel, speed = (0.0, 1.0), (-HARDEST, HARDEST), (0.0, FASTEST_MPS)
    far_m = a.longest_m * (1 + 2**-20)
    return {
        **dict.fromkeys(("engaged", "counts", "link.barred", "distrust_s"), flag),
        **dict.fromkeys(("command", "accel", "own.accel", "own.commands", "link.commands"), accel),
        **dict.fromkeys(("speed", "own.speed", "bounds.speed"), speed),
        **dict.fromkeys(("shortfall_m", "link.claims"), (0.0, far_m)),
        "link.braking_m": (0.0, LONGEST_CLAIM_M),
        **dict.fromkeys(("bounds.gap", "bounds.place"), (-far_m, far_m)),
        "guarantee": (0.0, 2.0),
        "rule": (0.0, 4.0),
        "fall": (0.0, 2 * HARDEST + 1),
        "bounds.age_s": (0.0, OLDEST_S),
        "contradictions": (0.0, a.cut_in_readings),
        "link.partner_brake": (0.0, HARDEST),
        "link.excessive": (0.0, a.window),
    }


def constant_of(value: Value) -> float:
    return float(np.int32(value.detail).view(np.float32))


def flat(fields: Any) -> list[Value]:
    return [fields] if isinstance(fields, Value) else [one for part in fields for one in flat(part)]


def _range(value: Value, parts: list[Range]) -> Range:
    """Rounding keeps the order of numbers, so the rounded ends bound a rounded result."""
    if value.kind == "constant":
        return constant_of(value), constant_of(value)
    if value.kind in TESTS:
        return 0.0, 1.0
    if value.kind == "where":
        return min(parts[1][0], parts[2][0]), max(parts[1][1], parts[2][1])
    if value.kind == "fabs":
        return 0.0, max(map(abs, parts[0]))
    if value.kind == "div" and parts[1][0] <= 0 <= parts[1][1]:
        return -math.inf, math.inf
    operation: dict[str, Any] = {"add": np.add, "sub": np.subtract, "mul": np.multiply}
    operation |= {"div": np.divide, "max": np.maximum, "min": np.minimum}
    with np.errstate(all="ignore"):
        ends = [float(operation[value.kind](*map(np.float32, pair))) for pair in product(*parts)]
    return (-math.inf, math.inf) if any(map(math.isnan, ends)) else (min(ends), max(ends))


def _mapped(function: Callable[[Tensor], Any], fields: Any) -> Any:
    if isinstance(fields, Tensor):
        return function(fields)
    return getattr(fields, "_make", tuple)([_mapped(function, one) for one in fields])
