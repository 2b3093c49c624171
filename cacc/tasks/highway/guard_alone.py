"""The guard with no controller: readings and a request in, the command out."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from cacc.env.policy import Policy, RecurrentPolicy
from cacc.safety import guard, v2v
from cacc.safety.inputs import Readings, own_or_zeros, readings_among
from cacc.safety.plausible import LARGEST
from cacc.safety.proof import prove
from cacc.sim.columns import Layout, pack, places
from cacc.support.errors import UserError
from cacc.tasks.highway import signals
from cacc.tasks.highway.fused import SettingsKey
from cacc.tasks.highway.settings import HighwaySettings
from cacc_export import export_controller
from cacc_serve.contract import GUARD_FIELDS, REQUEST, Contract, Signal

_OF_A_LINK = "message_age", *signals.Claim._fields

Step = Callable[[Tensor, Tensor], Sequence[Tensor]]
"""`GuardAlone.forward`, however it is run."""


class GuardAlone(nn.Module):
    """Its observation is `observed`. Its state is a tag, and then the guard's own."""

    def __init__(self, s: HighwaySettings) -> None:
        super().__init__()
        self.assumptions = a = s.assumptions
        needed = [one for one in Readings._fields if s.linked or one not in _OF_A_LINK]
        self.observed = [*(name for name in signals.table(s) if name in needed), REQUEST]
        self.layout = Layout((torch.zeros(1, 1), first := guard.blank_state(a)))
        self.columns = {"tag": range(1)} | places(first, 1)
        self.state_size = self.layout.width
        self.state_fields = {name: len(columns) for name, columns in self.columns.items()}
        self.tag = float(zlib.crc32(repr(a).encode()) % (int(LARGEST) - 1) + 1)

    def forward(self, observation: Tensor, state: Tensor) -> tuple[Tensor, ...]:
        """The command, guard_active, takeover, rule, guarantee, any stop distance and the state."""
        a, (tag, old) = self.assumptions, self.layout.unpack(own_or_zeros(state, self.tag))
        raw = dict(zip(self.observed, observation.split(1, -1), strict=True))
        found = guard.assess(a, readings_among(raw), old)
        command, takeover, new = guard.decide(a, found, raw[REQUEST])
        promise = [guard.promised(a, found, new)] if a.linked else []
        flags = (new.rule > 0).float(), takeover.float(), new.rule, new.guarantee
        return command, *flags, *promise, pack((tag * 0 + self.tag, new)) * new.engaged


def export_guard(task: Any, path: Path) -> None:
    """Prove it, and write it as a controller file that carries the result."""
    s, rows = task.settings, signals.table(task.settings)
    needs_a_vehicle_file(task)
    outcomes, alone = prove(s.assumptions), GuardAlone(s)
    if unproved := [one.name for one in outcomes if not one.proved]:
        raise UserError(
            f"No guard was written, since these lemmas are not proved: {', '.join(unproved)}. "
            "Narrow the vehicle's most extreme range."
        )
    readings = [Signal(name, *rows[name][:3]) for name in alone.observed[:-1]]
    active, takeover, _, *of_a_link = signals.extra_outputs(s)
    words = [Signal(name, "", 0.0, len(GUARD_FIELDS[name]) - 1) for name in ("rule", "guarantee")]
    promises = {
        "state": {name: alone.columns[name][0] for name in GUARD_FIELDS},
        "proof": {"lemmas": len(outcomes), "proved": len(outcomes)},
    }
    contract = Contract(
        task="highway",
        period_s=s.period_s,
        observation=(*readings, signals.command(s, REQUEST)),
        action=(signals.command(s),),
        extra_outputs=(active, takeover, *words, *of_a_link[:1]),
        vehicle=asdict(s.portable()),
        state_size=alone.state_size,
        promises=task.promises() | promises,
        versions={"cacc": version("cacc")},
    )
    export_controller(alone, contract, path, task.tolerance)


def needs_a_vehicle_file(task: Any) -> None:
    if not task.adapter.has_the_guard:
        raise UserError("The ideal car has no proved guard. Name a vehicle file, or vehicles/car.")


class Guarded(RecurrentPolicy):
    """The guard around a policy's requests. It takes and gives what a controller does."""

    contract: Contract | None = None  # where the guard is a file's

    def __init__(self, s: HighwaySettings, requests: Policy, step: Step | None = None) -> None:
        alone, fused = _fused(SettingsKey(s))
        super().__init__(step or fused, alone.state_size)
        self._names, self._requests = list(signals.table(s)), requests
        self._readings = [self._names.index(name) for name in alone.observed[:-1]]
        self._partner = alone.columns.get("link.partner_brake")

    def _outputs(self, observation: Tensor, step: Tensor) -> list[Tensor]:
        asked = torch.cat([observation[:, self._readings], self._requests(observation, step)], -1)
        command, active, takeover, _, _, *promise = super()._outputs(asked, step)
        if not self._partner:
            return [command, active, takeover, command]
        heard = observation[:, [self._names.index("message_age")]] < v2v.BELIEVED_S
        linked = heard & (self.state[:, self._partner] > 0)
        return [command, active, takeover, command, *promise, linked.float()]


def steady_request(s: HighwaySettings, request: float) -> Guarded:
    return Guarded(s, lambda observation, _: torch.full_like(observation[:, :1], request))


@lru_cache(maxsize=16)
def _fused(key: SettingsKey) -> tuple[GuardAlone, Step]:
    from cacc.fusion import Fused  # numba takes a while to import

    alone = GuardAlone(key.settings)
    widths = {"observation": len(alone.observed), "state": alone.state_size}
    fused = Fused(
        lambda given: {str(at): one for at, one in enumerate(alone(**given))},
        {name: torch.zeros(2, width) for name, width in widths.items()},
    )
    return alone, lambda seen, state: [*fused({"observation": seen, "state": state}).values()]
