"""A whole evaluation: drive the contenders, print the tables, and write the report."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import torch

from cacc.evaluation.baselines import Baselines
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.contenders import Contender
from cacc.evaluation.report import write_report
from cacc.evaluation.road.verdicts import Verdicts
from cacc.files import write_atomically
from cacc.manoeuvres import Manoeuvre
from cacc.run_folder import RunFolder
from cacc.schema import EvaluationSettings
from cacc.tasks.highway import Highway
from cacc.tasks.highway_scripts import recorded
from cacc.tasks.problem import Problem


def evaluate(
    settings: EvaluationSettings,
    contenders: Mapping[str, Contender],
    manoeuvres: Mapping[str, Manoeuvre],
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
    notes = [*problem.split.notes, *notes, *baselines.notes()]
    tables, plots, replay, failures = comparison.tables(), [], [], []
    summary = comparison.summary() | {"gains": baselines.gains}

    if isinstance(task, Highway):
        if "sumo" in settings.checks and not (find_spec("sumo") and find_spec("traci")):
            notes.append("SUMO did not run. In cacc's folder: pip install '.[sumo]'")
            settings = replace(settings, checks=[one for one in settings.checks if one != "sumo"])
        slow = {name: baselines.is_slow(name) for name in teams}
        whole = recorded(problem.whole_test_leaders())
        verdicts = Verdicts(task, comparison, teams, slow, whole, manoeuvres, settings)
        tables, plots, replay = verdicts.tables(), verdicts.plots(), verdicts.replay()
        summary |= verdicts.summary()
        # A baseline that stands beside a controller is there for comparison, and gates nothing.
        failed = {name: verdicts.failures(name) for name in controllers or teams}
        failures = [
            f"{name} failed: {'; '.join(checks)}." for name, checks in failed.items() if checks
        ]

    out = settings.out
    folder = RunFolder(Path(out)) if out else RunFolder.fresh(Path("runs"), "evaluation")
    write_report(folder.report, "Evaluation", notes + failures, comparison, tables, plots, replay)
    write_atomically(folder.summary, json.dumps(summary, indent=2) + "\n")
    print(*notes, *(f"\n{table.text()}" for table in tables), sep="\n")
    print(f"\nWrote {folder.report} and {folder.summary.name}")
    return failures
