"""The guard with no controller: readings and a request in, the command out."""

import zlib

import torch
from torch import Tensor, nn

from cacc.env.policy import RecurrentPolicy
from cacc.safety import guard
from cacc.safety.inputs import Readings, own_or_zeros, readings_among
from cacc.safety.plausible import LARGEST
from cacc.sim.columns import Layout, pack
from cacc.tasks.highway import signals
from cacc.tasks.highway.settings import HighwaySettings

_OF_A_LINK = "message_age", *signals.Claim._fields


class GuardAlone(nn.Module):
    """Its observation is `observed`. Its state is a tag, and then the guard's own."""

    def __init__(self, s: HighwaySettings) -> None:
        super().__init__()
        self.assumptions = a = s.assumptions
        needed = [one for one in Readings._fields if s.linked or one not in _OF_A_LINK]
        self.observed = [*(name for name in signals.table(s) if name in needed), "request"]
        self.layout = Layout((torch.zeros(1, 1), guard.blank_state(a)))
        self.state_size = self.layout.width
        self.tag = float(zlib.crc32(repr(a).encode()) % (int(LARGEST) - 1) + 1)

    def forward(self, observation: Tensor, state: Tensor) -> tuple[Tensor, ...]:
        """The command, guard_active, takeover, rule, guarantee, any stop distance and the state."""
        a, (tag, old) = self.assumptions, self.layout.unpack(own_or_zeros(state, self.tag))
        raw = dict(zip(self.observed, observation.split(1, -1), strict=True))
        found = guard.assess(a, readings_among(raw), old)
        command, takeover, new = guard.decide(a, found, raw["request"])
        promise = [guard.promised(a, found, new)] if a.linked else []
        flags = (new.rule > 0).float(), takeover.float(), new.rule, new.guarantee
        return command, *flags, *promise, pack((tag * 0 + self.tag, new)) * new.engaged


def steady_request(s: HighwaySettings, request: float) -> RecurrentPolicy:
    """The guard around a constant request, as a policy that takes a controller's observation."""
    from cacc.fusion import Fused  # numba takes a while to import

    alone, names = GuardAlone(s), list(signals.table(s))

    def step(given: dict[str, Tensor]) -> dict[str, Tensor]:
        columns = given["observation"].split(1, -1)
        readings = [columns[names.index(name)] for name in alone.observed[:-1]]
        asked = torch.full_like(columns[0], request)
        *outputs, state = alone(torch.cat([*readings, asked], -1), given["state"])
        return dict(zip(("action", "guard_active", "takeover"), outputs, strict=False)) | {
            "state": state
        }

    widths = {"observation": len(names), "state": alone.state_size}
    fused = Fused(step, {name: torch.zeros(2, width) for name, width in widths.items()})
    return RecurrentPolicy(
        lambda observation, state: [*fused({"observation": observation, "state": state}).values()],
        alone.state_size,
    )
