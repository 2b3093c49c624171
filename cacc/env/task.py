"""The base class of every task."""

from collections.abc import Callable

from cacc.env.classical import Classical
from cacc.env.learning import Learning
from cacc.env.policy import Team
from cacc.env.reporting import Reporting
from cacc.env.sources import Sources


class Task(Sources, Learning, Classical, Reporting):
    """A control problem, as a batched TorchRL environment.

    Write the three methods that `cacc.env.dynamics` asks for. Each of the four bases adds the
    hooks of one more concern, and all of those have defaults.
    """


TeamFor = Callable[[Task], Team]
"""Makes a contender's team for any episodes of its task."""
