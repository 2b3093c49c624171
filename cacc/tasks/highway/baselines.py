"""The classical controllers, set up for a highway's cars and put under its guard."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from cacc.env.classical import Tunable
from cacc.env.policy import Gains, Policy, Team
from cacc.tasks.highway.guard import Guard
from cacc.tasks.highway.laws import LAWS, CruiseLaw, Spacing
from cacc.tasks.highway.mpc import Mpc
from cacc.tasks.highway.settings import HighwaySettings


@dataclass(frozen=True)
class GuardedLaw:
    law: Policy
    guard: Guard

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        return torch.minimum(self.law(observation, step), self.guard(observation))


def guarded_baselines(s: HighwaySettings, guard: Guard) -> dict[str, Tunable]:
    limits = -s.vehicle.comfort_brake, s.vehicle.max_accel
    spacing = Spacing(
        s.period_s, s.standstill_m, s.time_gap_s, s.radar.range_m, limits, s.followers
    )

    def team(make: Callable[[Gains], Policy], gains: Gains) -> Team:
        return [GuardedLaw(make(gains), guard)] * s.followers

    weights = s.reward.spacing, s.reward.speed, s.reward.effort, s.reward.jerk
    mpc = partial(Mpc, spacing, s.vehicle.lag_s, guard.assumed.pending, weights)
    laws = {
        name: Tunable(gains, partial(team, partial(CruiseLaw, law, spacing)))
        for name, (law, gains) in LAWS.items()
    }
    return laws | {"mpc": Tunable(Mpc.GAINS, partial(team, mpc), slow=True)}
