"""What `evaluate` finds beyond the test episodes. A task brings its own checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from pathlib import Path
from typing import Any, NamedTuple

from cacc.config.schema import EvaluationSettings
from cacc.env.problem import Problem
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.plots import Plot
from cacc.evaluation.tables import Table
from cacc.support.cli import Say, silent
from cacc.support.files import write_atomically


@dataclass(frozen=True)
class EvaluationContext:
    settings: EvaluationSettings
    problem: Problem
    comparison: Comparison
    teams: Mapping[str, PoliciesFor]
    slow: Mapping[str, bool]  # by team: it solves a problem for each decision
    manoeuvres: Mapping[str, Any]  # the task's scripted rows, by name
    baselines: Sequence[str] = ()  # the teams that are classical controllers
    only: str | None = None  # set where the checks are for one team alone
    say: Say = silent  # for a line on each part as it begins


class Failure(NamedTuple):
    check: str
    finding: str  # the figure and its limit
    remedy: str
    plot: Plot | None


class Verdict(NamedTuple):
    team: str
    text: str
    failures: list[Failure]

    def lines(self) -> list[str]:
        found = [f"{one.check}: {one.finding}. {one.remedy}" for one in self.failures]
        return [*found, f"Verdict on {self.team}: {self.text}"]


@dataclass
class Findings:
    tables: list[Table]
    plots: list[Plot] = field(default_factory=list)
    replay: list[dict[str, Any]] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    failures: dict[str, list[str]] = field(default_factory=dict)  # by team, the checks' names
    notes: list[str] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    facts: list[Table] = field(default_factory=list)  # what the verdicts rest on
    files: dict[str, str] = field(default_factory=dict)  # texts for beside the report, by name

    def failed(self, teams: Sequence[str] | None = None) -> list[str]:
        """A line for each of those teams that failed a check."""
        names = self.failures if teams is None else teams
        return [
            f"{one} failed: {'; '.join(self.failures[one])}."
            for one in names
            if self.failures.get(one)
        ]

    def write_files(self, folder: Path) -> None:
        for name, text in self.files.items():
            write_atomically(folder / name, text)


@singledispatch
def examine(task: Task, hearing: EvaluationContext) -> Findings:
    return task.examine(hearing) or Findings(hearing.comparison.tables())
