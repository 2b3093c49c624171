"""The classical controllers, set up for a highway's cars and put under its guard."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import torch
from torch import Tensor, nn

from cacc.env.classical import Tunable
from cacc.env.policy import Gains, Policies, Policy
from cacc.tasks.highway.baselines.laws import LAWS, CruiseLaw, Law, Spacing
from cacc.tasks.highway.baselines.mpc import Mpc
from cacc.tasks.highway.controller.nominal import NOMINAL_GAINS, nominal_law
from cacc.tasks.highway.controller.state import Prediction
from cacc.tasks.highway.following import MESSAGE_AGE, PENDING
from cacc.tasks.highway.fused import driver_of
from cacc.tasks.highway.settings import HighwaySettings

_TIME_GAP = Prediction._fields.index("time_gap")


@dataclass(frozen=True)
class GuardedLaw:
    law: Policy
    guard: nn.Module

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        return torch.minimum(self.law(observation, step), self.guard(observation))


def guarded_baselines(s: HighwaySettings, guard: nn.Module) -> dict[str, Tunable]:
    spacing = _spacing(s)

    def team(make: Callable[[Gains], Policy], gains: Gains) -> Policies:
        return [GuardedLaw(make(gains), guard)] * s.followers

    mpc = partial(
        Mpc, spacing, s.vehicle.lag_s, s.periods_over(s.vehicle.longest_delay_s), _weights(s)
    )
    laws = {
        name: Tunable(gains, partial(team, partial(CruiseLaw, law, spacing)))
        for name, (law, gains) in LAWS.items()
    }
    return laws | {"mpc": Tunable(Mpc.GAINS, partial(team, mpc), slow=True)}


def controller_baselines(s: HighwaySettings) -> dict[str, Tunable]:
    """Each law takes the network's place in a format-2 controller.

    So it has the same estimate of hills, the same allowance for delays, and the same guard.
    """
    spacing = _spacing(s)

    def team(make: Callable[[Gains], Policy], gains: Gains) -> Policies:
        law = make(gains)
        return [driver_of(s, lambda seen, state: (law(seen, state), state))] * s.followers

    def simple(law: Law, gains: Gains) -> Policy:
        def wanted(prediction: Tensor, _: Tensor) -> Tensor:
            selected = replace(spacing, time_gap_s=prediction[:, _TIME_GAP])
            return CruiseLaw(law, selected, gains)(_as_observed(prediction, PENDING + 1), _)

        return wanted

    def nominal(gains: Gains) -> Policy:
        def wanted(prediction: Tensor, _: Tensor) -> Tensor:
            return nominal_law(s, Prediction(*prediction.unbind(-1)), gains)[0].unsqueeze(-1)

        return wanted

    def mpc(gains: Gains) -> Policy:
        @cache
        def for_gap(time_gap_s: float) -> Mpc:
            selected = replace(spacing, time_gap_s=time_gap_s)
            return Mpc(selected, s.vehicle.lag_s, 0, _weights(s), gains)

        def wanted(prediction: Tensor, _: Tensor) -> Tensor:
            seen, gaps_s = _as_observed(prediction, PENDING), prediction[:, _TIME_GAP]
            found = torch.zeros(len(prediction), 1)
            for time_gap_s in gaps_s.unique().tolist():
                rows = gaps_s == time_gap_s
                found[rows] = for_gap(time_gap_s)(seen[rows], _)
            return found

        return wanted

    laws = {
        name: Tunable(gains, partial(team, partial(simple, law)))
        for name, (law, gains) in LAWS.items()
    }
    laws["nominal"] = Tunable(NOMINAL_GAINS, partial(team, nominal))
    return laws | {"mpc": Tunable(Mpc.GAINS, partial(team, mpc), slow=True)}


def _as_observed(prediction: Tensor, width: int) -> Tensor:
    """An old message has already given way to radar's estimate, so it counts as fresh."""
    return prediction[:, :width].index_fill(1, torch.tensor([MESSAGE_AGE]), 0)


def _spacing(s: HighwaySettings) -> Spacing:
    limits = -s.vehicle.comfort_brake, s.vehicle.max_accel
    return Spacing(s.period_s, s.standstill_m, s.time_gap_s, s.radar.range_m, limits, s.followers)


def _weights(s: HighwaySettings) -> tuple[float, ...]:
    return s.reward.spacing, s.reward.speed, s.reward.effort, s.reward.jerk
