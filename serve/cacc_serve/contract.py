"""What a controller file says about itself, as JSON under the ONNX metadata key `cacc`."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

FORMAT = 2  # the newest. A file that keeps no state has format 1.
METADATA_KEY = "cacc"
REQUEST = "request"  # the last observation of a file that holds the guard alone
LINK_OBSERVATIONS, LINK_OUTPUTS = ("lead_stop_distance", "lead_brake"), ("stop_distance", "linked")
# What the guard's two fields in a highway controller's state mean, by their values.
GUARD_FIELDS = {
    "guarantee": ("none", "reduced", "full"),
    "rule": ("none", "stopping_distance", "closing_speed", "shortfall", "unusable_input"),
}


class ContractError(ValueError):
    """A file that cannot be trusted to drive."""


@dataclass(frozen=True)
class Signal:
    """An observation with the range it was trained for, or an action with its limits."""

    name: str
    unit: str
    low: float
    high: float

    @property
    def label(self) -> str:
        """The name and unit, for people."""
        unit = self.unit.replace("^2", "²").replace("^3", "³")
        return self.name.replace("_", " ") + (f" ({unit})" if unit else "")


@dataclass(frozen=True)
class Example:
    """An input, and the action that the trained network gave for it."""

    observation: list[float]
    action: list[float]
    step: int = 0
    state: list[float] = field(default_factory=list)


class LinkTerms(NamedTuple):
    """What a linked vehicle must know of itself to speak to its follower."""

    hardest_brake: float  # m/s², on the level
    delay_s: float  # its stop distance counts on the commands of this long


@dataclass(frozen=True)
class Contract:
    task: str
    period_s: float
    observation: tuple[Signal, ...]
    action: tuple[Signal, ...]
    extra_outputs: tuple[Signal, ...] = ()  # each float32 [batch, 1], under its own name
    vehicle: dict[str, Any] = field(default_factory=dict)  # the task's settings in training
    horizon: int | None = None  # set when the graph takes a `step`
    follower: int | None = None  # set when each follower has its own file, from 1
    versions: dict[str, str] = field(default_factory=dict)
    examples: tuple[Example, ...] = ()
    state_size: int = 0  # set when the graph takes a `state` and gives a `next_state`
    promises: dict[str, Any] = field(default_factory=dict)  # such as the guard's least time gap

    @property
    def format(self) -> int:
        return 2 if self.state_size else 1

    @property
    def link(self) -> LinkTerms | None:
        """None unless this is a highway controller with a link."""
        try:
            delay_s = self.vehicle["vehicle"]["delay_s"]
            return LinkTerms(float(self.promises["hardest_brake"]), float(delay_s))
        except (KeyError, TypeError, ValueError):
            return None

    @property
    def guard_fields(self) -> tuple[int, ...]:
        """Where the state has each of `GUARD_FIELDS`. Empty for a file without them."""
        try:
            places = tuple(int(self.promises["state"][name]) for name in GUARD_FIELDS)
        except (KeyError, TypeError, ValueError, OverflowError):
            return ()
        return places * all(0 <= place < self.state_size for place in places)

    @property
    def is_guard_alone(self) -> bool:
        return "guard" in self.promises and self.observation[-1].name == REQUEST

    @property
    def has_outdated_guard(self) -> bool:
        """Its guard believes its tracker, and so can crash within its own assumptions."""
        return self.task == "highway" and self.state_size > 0 and "guard" not in self.promises

    @property
    def output_widths(self) -> dict[str, int]:
        """The graph's outputs, in its order."""
        widths = {"action": len(self.action)} | {one.name: 1 for one in self.extra_outputs}
        return widths | ({"next_state": self.state_size} if self.state_size else {})

    def to_json(self) -> str:
        return json.dumps({"format": self.format, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> "Contract":
        try:
            values = json.loads(text)
            if values["format"] > FORMAT:
                raise ContractError(
                    f"it has format {values['format']}, and this release reads up to {FORMAT}. "
                    "Upgrade cacc_serve"
                )
            return cls._from_values(values)
        except ContractError:
            raise
        except (
            ValueError,
            KeyError,
            TypeError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            raise ContractError(f"its metadata is damaged ({error}). Export it again") from None

    @classmethod
    def _from_values(cls, values: dict[str, Any]) -> "Contract":
        observation, action = (
            tuple(map(_signal, values[key])) for key in ("observation", "action")
        )
        examples = tuple(
            Example(
                [float(value) for value in one["observation"]],
                [float(value) for value in one["action"]],
                int(one.get("step", 0)),
                [float(value) for value in one.get("state", ())],
            )
            for one in values["examples"]
        )
        state_size = int(values.get("state_size", 0))
        sizes = {(len(one.observation), len(one.action), len(one.state)) for one in examples}
        if sizes != {(len(observation), len(action), state_size)}:
            raise ValueError("its examples are missing or do not fit its signals")
        if len({signal.name for signal in observation}) < len(observation):
            raise ValueError("two observations share a name")
        if values["format"] != 1 + bool(state_size) or not 0 < values["period_s"] < math.inf:
            raise ValueError("its format or period is impossible")
        horizon, follower = values.get("horizon"), values.get("follower")
        return cls(
            task=str(values["task"]),
            period_s=float(values["period_s"]),
            observation=observation,
            action=action,
            extra_outputs=tuple(map(_signal, values.get("extra_outputs", ()))),
            vehicle=dict(values.get("vehicle", {})),
            horizon=None if horizon is None else int(horizon),
            follower=None if follower is None else int(follower),
            versions=dict(values.get("versions", {})),
            examples=examples,
            state_size=state_size,
            promises=dict(values.get("promises", {})),
        )


def _signal(values: dict[str, Any]) -> Signal:
    low, high = float(values["low"]), float(values["high"])
    if not -math.inf < low <= high < math.inf:
        raise ValueError(f"the range of {values['name']} is impossible")
    return Signal(str(values["name"]), str(values["unit"]), low, high)
