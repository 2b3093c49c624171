"""What a controller file says about itself, as JSON under the ONNX metadata key `cacc`."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

FORMAT = 1
METADATA_KEY = "cacc"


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

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)})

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
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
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
            )
            for one in values["examples"]
        )
        sizes = {(len(one.observation), len(one.action)) for one in examples}
        if sizes != {(len(observation), len(action))}:
            raise ValueError("its examples are missing or do not fit its signals")
        if len({signal.name for signal in observation}) < len(observation):
            raise ValueError("two observations share a name")
        if values["format"] != FORMAT or not 0 < values["period_s"] < math.inf:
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
        )


def _signal(values: dict[str, Any]) -> Signal:
    low, high = float(values["low"]), float(values["high"])
    if not -math.inf < low <= high < math.inf:
        raise ValueError(f"the range of {values['name']} is impossible")
    return Signal(str(values["name"]), str(values["unit"]), low, high)
