"""A task's baselines by name, at their default gains or, as `tuned:NAME`, at tuned ones."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from cacc.config.run_folder import RunFolder
from cacc.env.policy import Policies
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.gains import retune, tune, tune_hybrid
from cacc.evaluation.inherited import stale_baselines
from cacc.support.errors import UserError, suggest

TUNED = "tuned:"


class Baselines:
    def __init__(
        self, task: Task, validation: Callable[[], Task], key: Callable[[], str] = str
    ) -> None:
        """The last two are called only if there are gains to tune. `key` names what they fit."""
        self._task, self._validation, self._key = task, validation, key
        self.gains: dict[str, dict[str, float]] = {}
        self._stored: dict[str, dict[str, dict[str, float]]] = {}  # by key

    @cached_property
    def _stale(self) -> dict[str, str]:
        return stale_baselines(self._task)

    def defaults(self) -> list[str]:
        """Those that every run is set beside, less any that would answer for another problem."""
        names = self._task.default_baselines
        return [name for name in names if name.removeprefix(TUNED) not in self._stale]

    def left_out(self) -> list[str]:
        return [
            f"The baseline {name} is left out, because {self._stale[name.removeprefix(TUNED)]}."
            for name in self._task.default_baselines
            if name not in self.defaults()
        ]

    def recall(self, runs: Iterable[RunFolder]) -> None:
        """Spare the tuning that those runs have done on the same task and episodes."""
        for run in runs:
            with suppress(OSError, ValueError, LookupError, TypeError):
                self.adopt(json.loads(run.summary.read_bytes()))

    def adopt(self, summary: Mapping[str, Any] | None) -> None:
        if summary:
            self._stored[summary["gains_tuned_for"]] = summary["gains"]

    def tune_defaults(self) -> dict[str, Any]:
        """All the tuning that `fit` will ask for, as a summary."""
        task = self._task
        varied = resolve_name(task.variations) if task.variations and task.checked_by_fit else {}
        for name in self.defaults():
            team = self.named(name)
            for where, vary in varied.items():
                tunings(team, where, vary)
        return self.summary()

    def summary(self) -> dict[str, Any]:
        return {"gains": self.gains, "gains_tuned_for": self._key()} if self.gains else {}

    def named(self, name: str) -> PoliciesFor:
        """The baseline's team for any episodes of this task."""
        plain = name.removeprefix(TUNED)
        known = [*self._task.baselines(), *(TUNED + one for one in self._task.tunable())]
        if name in self._task.hybrids():
            raise UserError(f"{name} builds on a trained controller. Write it as {name}:RUN.")
        if name not in known:
            raise UserError(f"There is no run, file or baseline {name}. {suggest(name, known)}")
        if plain in self._stale:
            raise UserError(
                f"{name} solves another problem, because {self._stale[plain]}. "
                "Leave it out, or give the task its own in `baselines`."
            )
        if name == plain:
            return lambda task: task.baselines()[name]()
        if name not in self.gains:
            stored = self._stored.get(self._key(), {}).get(name)
            self.gains[name] = stored or tune(self._validation(), plain)
        return _Tuned(self, name, self.gains[name])

    def retuned(self, name: str, where: str, vary: Callable[[Task], Task]) -> PoliciesFor:
        """A tuned baseline, with gains of its own for the episodes that `vary` makes."""
        label, plain = f"{name} ({where})", name.removeprefix(TUNED)
        if label not in self.gains:
            stored = self._stored.get(self._key(), {}).get(label)
            self.gains[label] = stored or retune(self._validation(), plain, self.gains[name], vary)
        return _Tuned(self, name, self.gains[label])

    def tuned_hybrid(self, name: str, kind: str, learned: PoliciesFor) -> PoliciesFor | None:
        """None if that kind has no gains to tune."""
        if kind not in self._task.tunable_hybrids(learned(self._task)):
            return None
        gains = self.gains[name] = tune_hybrid(self._validation(), kind, learned)
        return lambda task: task.tunable_hybrids(learned(task))[kind].team(gains)

    def is_slow(self, name: str) -> bool:
        baseline = self._task.tunable().get(name.removeprefix(TUNED))
        return baseline is not None and baseline.slow

    def notes(self) -> list[str]:
        return self.left_out() + [
            f"{name} has " + ", ".join(f"{key} {gain:.3g}" for key, gain in gains.items()) + "."
            for name, gains in self.gains.items()
        ]


@dataclass(frozen=True)
class _Tuned:
    source: Baselines
    name: str
    gains: dict[str, float]

    def __call__(self, task: Task) -> Policies:
        return task.tunable()[self.name.removeprefix(TUNED)].team(self.gains)


def tunings(team: PoliciesFor, where: str, vary: Callable[[Task], Task]) -> list[PoliciesFor]:
    """The team and, for a tuned baseline that is quick, itself tuned for other episodes."""
    if isinstance(team, _Tuned) and not team.source.is_slow(team.name):
        return [team, team.source.retuned(team.name, where, vary)]
    return [team]
