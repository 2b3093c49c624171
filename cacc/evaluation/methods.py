"""Which contenders are seeds of one method, and what would make comparing them unfair."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict

from cacc import config
from cacc.config import assignments
from cacc.config.schema import EvaluationSettings
from cacc.evaluation.names import Entry
from cacc.evaluation.seeds import recipe, seed_groups

SAME_BUDGET = 1.05  # a budget is rounded up to whole rounds


class Methods:
    def __init__(self, entries: Sequence[Entry]) -> None:
        self._entries = entries
        self.folders = {one.name: run for one in entries if (run := one.run)}
        self.runs = {name: config.load(str(run.config)) for name, run in self.folders.items()}
        self.seeds = {name: run.seed for name, run in self.runs.items()}
        self.steps: dict[str, int] = {}
        self._updates: dict[str, int] = {}
        for name, run in self.folders.items():
            with suppress(OSError, ValueError, LookupError, TypeError):  # it is not finished
                summary = json.loads(run.summary.read_bytes())
                self.steps[name], self._updates[name] = summary["env_steps"], summary["updates"]
        self.groups = self._grouped()

    @property
    def later_seeds(self) -> list[str]:
        return [name for names in self.groups.values() for name in names[1:]]

    def notes(self, settings: EvaluationSettings) -> list[str]:
        label_of = {name: label for label, names in self.groups.items() for name in names}
        notes = [
            f"The runs of {label} differ in more than their seeds."
            for label, names in self.groups.items()
            if len({recipe(self.runs[name]) for name in names if name in self.runs}) > 1
        ]
        for name, run in self.runs.items():
            method = label_of.get(name, name)
            if run.data != settings.data:
                notes.append(
                    f"{method} was trained with other data settings than these episodes come from."
                )
            if changed := _changes(asdict(run.task), asdict(settings.task), run.task.observing):
                notes.append(f"{method} was trained with {changed}, unlike these episodes.")
        counts = self.steps.values(), self._updates.values()
        if any(max(one, default=0) > SAME_BUDGET * min(one, default=0) for one in counts):
            budgets = dict.fromkeys(
                f"{label_of.get(name, name)} had {steps:,} steps and "
                f"{self._updates[name]:,} updates"
                for name, steps in self.steps.items()
            )
            notes.append(f"The budgets differ: {'; '.join(budgets)}.")
        return list(dict.fromkeys(notes))

    def _grouped(self) -> dict[str, list[str]]:
        """By the user's names, and else by their settings. A copy of a run is no new sample."""
        named: dict[str, dict[object, str]] = {}
        unnamed: dict[str, list[str]] = {}  # by any hybrid's kind
        for one in self._entries:
            run = self.runs.get(one.name)
            kind = "" if one.is_run else one.source.partition(":")[0]
            if one.label:
                sample = (kind, recipe(run), run.seed) if run else one.name
                named.setdefault(one.label, {}).setdefault(sample, one.name)
            elif run:
                unnamed.setdefault(kind, []).append(one.name)
        groups = {label: [*names.values()] for label, names in named.items()}
        for names in unnamed.values():
            groups |= seed_groups({name: self.runs[name] for name in names})
        return groups


def _changes(trained: Mapping, tested: Mapping, own: Sequence[str]) -> str:
    """The first few settings that differ, but for the ranges that only training uses."""
    before, now = (
        {one.key: one.value for one in assignments.from_mapping(task)} for task in (trained, tested)
    )
    keys = [key for key, value in before.items() if now.get(key, value) != value and key not in own]
    return ", ".join(
        [f"task.{key}={before[key]}" for key in keys if not key.endswith("_range")][:3]
    )
