"""The base class of every task."""

from collections.abc import Callable
from typing import Any

from cacc.env.classical import Classical
from cacc.env.learning import Learning
from cacc.env.policy import Policies
from cacc.env.reporting import Reporting
from cacc.env.sources import Sources

# A subclass may define, set or call either name of these hooks.
_RELEASED_HOOKS = {"yardsticks": "default_baselines", "hidden_features": "privileged_observation"}
_RELEASED_HOOKS |= {new: old for old, new in _RELEASED_HOOKS.items()}


class Task(Sources, Learning, Classical, Reporting):
    """A control problem, as a batched TorchRL environment.

    Write the three methods that `cacc.env.dynamics` asks for. Each of the four bases adds the
    hooks of one more concern, and all of those have defaults.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, other in _RELEASED_HOOKS.items():
            # The nearest class that defines either counts, and it may be a mixin.
            nearest = next(vars(one) for one in cls.__mro__ if {name, other} & vars(one).keys())
            if other not in nearest:
                setattr(cls, other, nearest[name])

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in _RELEASED_HOOKS:
            super().__setattr__(_RELEASED_HOOKS[name], value)


PoliciesFor = Callable[[Task], Policies]
"""Makes a contender's team for any episodes of its task."""
