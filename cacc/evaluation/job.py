"""A whole evaluation: drive the contenders, print the tables, and write the report."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import torch

from cacc.config.run_folder import RunFolder
from cacc.config.schema import EvaluationSettings
from cacc.env.problem import Problem
from cacc.evaluation.baselines import Baselines
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.contenders import Contender
from cacc.evaluation.findings import Hearing, examine
from cacc.evaluation.report import write_report
from cacc.support.files import write_json


def evaluate(
    settings: EvaluationSettings,
    contenders: Mapping[str, Contender],
    manoeuvres: Mapping[str, Any],
    notes: list[str],
) -> list[str]:
    """Returns a line for each controller that failed a check."""
    torch.set_num_threads(1)
    problem = Problem(settings.task, settings.data, test_only=True)
    task = problem.test()
    baselines = Baselines(task, cache(lambda: Problem(settings.task, settings.data).validation()))
    controllers = [name for name, one in contenders.items() if one.team]
    teams = {name: one.team or baselines.named(name) for name, one in contenders.items()}
    if len(controllers) == len(teams):
        teams |= {name: baselines.named(name) for name in task.yardsticks}
    comparison = Comparison(task, {name: team(task) for name, team in teams.items()})
    comparison.probe(teams)
    slow = {name: baselines.is_slow(name) for name in teams}
    found = examine(task, Hearing(settings, problem, comparison, teams, slow, manoeuvres))
    # A baseline that stands beside a controller is there for comparison, and gates nothing.
    failures = [
        f"{name} failed: {'; '.join(found.failures[name])}."
        for name in controllers or teams
        if found.failures.get(name)
    ]

    notes = [*problem.split.notes, *notes, *baselines.notes(), *found.notes]
    out, tables = settings.out, found.tables
    folder = RunFolder(Path(out)) if out else RunFolder.fresh(Path("runs"), "evaluation")
    write_report(
        folder.report, "Evaluation", notes + failures, comparison, tables, found.plots, found.replay
    )
    write_json(folder.summary, comparison.summary() | {"gains": baselines.gains} | found.summary)
    print(*notes, *(f"\n{table.text()}" for table in tables), sep="\n")
    print(f"\nWrote {folder.report} and {folder.summary.name}")
    return failures
