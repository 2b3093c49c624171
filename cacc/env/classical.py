"""The classical controllers and optima that a task sets beside a learned policy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

from cacc.baselines.linear import LinearProblem
from cacc.env.dynamics import Dynamics
from cacc.env.policy import Policies


class Tunable(NamedTuple):
    """A baseline whose positive gains can be tuned."""

    defaults: dict[str, float]
    team: Callable[[Mapping[str, Any]], Policies]  # a gain may be a tensor, [env × follower]
    slow: bool = False  # solves a problem for each decision, and takes numbers only
    guess: dict[str, float] | None = None  # where tuning starts, if the defaults are far off


@dataclass(frozen=True)
class Hybrid:
    """An entry of `hybrids` whose positive gains can be tuned."""

    defaults: dict[str, float]
    team: Callable[[Policies, Mapping[str, Any]], Policies]  # from the trained team and the gains

    def __call__(self, learned: Policies) -> Policies:
        return self.team(learned, self.defaults)


class Classical(Dynamics):
    default_baselines: tuple[str, ...] = ()  # the baselines that every run is set beside
    yardsticks = default_baselines  # its released name
    optimum: ClassVar[str | None] = None  # the one of them that the others are measured against
    # Those that hold a model of the task. A subclass that behaves otherwise does not inherit them.
    model_based: ClassVar[tuple[str, ...]] = ()

    def baselines(self) -> dict[str, Callable[[], Policies]]:
        """Classical controllers and optima for these episodes, by name."""
        return {name: partial(one.team, one.defaults) for name, one in self.tunable().items()}

    def tunable(self) -> dict[str, Tunable]:
        """Those of the baselines whose gains can be tuned."""
        return {}

    def hybrids(self) -> dict[str, Callable[[Policies], Policies]]:
        """Ways to combine a trained team with a classical controller, by name."""
        return {}

    def tunable_hybrids(self, learned: Policies) -> dict[str, Tunable]:
        """Those of the hybrids whose gains are tuned anew for each trained team."""
        return {
            name: Tunable(one.defaults, partial(one.team, learned))
            for name, one in self.hybrids().items()
            if isinstance(one, Hybrid)
        }

    def linear_problem(self) -> LinearProblem | None:
        """The task's linear-quadratic form over its observations, if it has one."""
        return None
