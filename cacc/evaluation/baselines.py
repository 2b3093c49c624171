"""A task's baselines by name, at their default gains or, as `tuned:NAME`, at tuned ones."""

from collections.abc import Callable

from cacc.env.task import Task, TeamFor
from cacc.evaluation.gains import tune
from cacc.support.errors import UserError, suggest

TUNED = "tuned:"


class Baselines:
    def __init__(self, task: Task, validation: Callable[[], Task]) -> None:
        """`validation` is called only if there are gains to tune."""
        self._task, self._validation = task, validation
        self.gains: dict[str, dict[str, float]] = {}

    def named(self, name: str) -> TeamFor:
        """The baseline's team for any episodes of this task."""
        plain = name.removeprefix(TUNED)
        known = [*self._task.baselines(), *(TUNED + one for one in self._task.tunable())]
        if name in self._task.hybrids():
            raise UserError(f"{name} builds on a trained controller. Write it as {name}:RUN.")
        if name not in known:
            raise UserError(f"There is no run, file or baseline {name}. {suggest(name, known)}")
        if name == plain:
            return lambda task: task.baselines()[name]()
        if name not in self.gains:
            self.gains[name] = tune(self._validation(), plain)
        return lambda task: task.tunable()[plain].team(self.gains[name])

    def is_slow(self, name: str) -> bool:
        baseline = self._task.tunable().get(name.removeprefix(TUNED))
        return baseline is not None and baseline.slow

    def notes(self) -> list[str]:
        return [
            f"{name} has " + ", ".join(f"{key} {gain:.3g}" for key, gain in gains.items()) + "."
            for name, gains in self.gains.items()
        ]
