"""A whole evaluation: drive the contenders, print the tables, and write the report."""

from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cacc.config.run_folder import RunFolder
from cacc.config.schema import DataSettings, EvaluationSettings, RunSettings
from cacc.env.problem import Problem
from cacc.env.task import Task
from cacc.evaluation.baselines import Baselines
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.contenders import Contender, digests
from cacc.evaluation.findings import EvaluationContext, Findings, examine
from cacc.evaluation.report import evaluation_folder, report_alone, stamp, write_report
from cacc.evaluation.rollout import threads
from cacc.evaluation.seeds import add_groups, seed_groups
from cacc.evaluation.verdict_log import log_evaluation
from cacc.support import console
from cacc.support.cli import Say
from cacc.support.errors import UserError
from cacc.support.files import write_json


def evaluate(
    settings: EvaluationSettings,
    contenders: Mapping[str, Contender],
    manoeuvres: Mapping[str, Any],
    notes: list[str],
) -> list[str]:
    """Returns a line for each controller that failed a check."""
    return judge(settings, contenders, manoeuvres, notes, console.say)[1]


@threads()
def judge(
    settings: EvaluationSettings,
    contenders: Mapping[str, Contender],
    manoeuvres: Mapping[str, Any],
    notes: list[str],
    say: Say,
    kind: type[Task] | None = None,
    runs: Mapping[str, RunSettings] = {},
    shadow: Findings | None = None,
) -> tuple[RunFolder, list[str]]:
    """The same, with the folder that it wrote. `runs` has the settings of each named run."""
    read = partial(Problem, settings.task, settings.data, kind=kind)
    problem = read(test_only=True)
    task = problem.test()
    if settings.plant and not task.takes_plant:
        raise UserError(
            f"The task {settings.task.name} cannot drive an FMU as its vehicle, as the highway "
            "task and its subclasses can. Remove plant."
        )
    whole = cache(read)
    baselines = Baselines(task, cache(lambda: whole().validation()), lambda: whole().tuning_key())
    baselines.recall(RunFolder(Path(name).expanduser()) for name in runs)
    controllers = [name for name, one in contenders.items() if one.team]
    for team in filter(None, (one.team for one in contenders.values())):
        team(task)  # so that one which does not fit is refused before any tuning
    teams = {name: one.team or baselines.named(name) for name, one in contenders.items()}
    for name, one in contenders.items():
        if one.hybrid_of:
            teams[name] = baselines.tuned_hybrid(name, *one.hybrid_of) or teams[name]
    if len(controllers) == len(teams):
        teams |= {name: baselines.named(name) for name in task.default_baselines}
    comparison = Comparison(task, {name: team(task) for name, team in teams.items()})
    comparison.probe(teams)
    slow = {name: baselines.is_slow(name) for name in teams}
    classical = [name for name in teams if name not in controllers]
    hearing = EvaluationContext(
        settings, problem, comparison, teams, slow, manoeuvres, classical, say=say
    )
    found = examine(task, hearing)
    if groups := seed_groups({name: run for name, run in runs.items() if name in teams}):
        returns = {name: one["sum"] for name, one in comparison.summary()["test"].items()}
        add_groups(found, groups, returns)
    if shadow:
        found.tables += shadow.tables
        found.plots += shadow.plots
        found.notes += shadow.notes
        found.summary |= shadow.summary
    # A baseline that stands beside a controller is there for comparison, and gates nothing.
    failures = [
        f"{name} failed: {'; '.join(found.failures[name])}."
        for name in controllers or teams
        if found.failures.get(name)
    ]

    notes = [*problem.split.notes, *notes, *baselines.notes(), *found.notes]
    folder, tables = evaluation_folder(settings.out), found.tables
    write_report(
        folder.report,
        "Evaluation",
        notes + failures,
        comparison,
        tables,
        found.plots,
        found.replay,
        found.verdicts,
        found.facts,
        stamp(digests(contenders), {name: run.seed for name, run in runs.items()}),
    )
    found.write_files(folder.path)
    write_json(folder.summary, comparison.summary() | {"gains": baselines.gains} | found.summary)
    say(
        "\n".join(
            [*notes, *(f"\n{table.text()}" for table in tables + found.facts[: bool(groups)])]
        )
    )
    say(f"\nWrote {folder.report} and {folder.summary.name}")
    for name, one in contenders.items():
        log_evaluation(one.files, name, found, settings, say)
    for verdict in found.verdicts:
        say("\n".join(verdict.lines()))
    return folder, failures


@threads()
def race(
    settings: EvaluationSettings, contenders: Mapping[str, Contender], say: Say, kind: Any
) -> RunFolder:
    """An evaluation in TORCS, in place of one in our simulator."""
    task = Problem(settings.task, DataSettings(), kind=kind, test_only=True).test()
    if not task.torcs_race:
        raise UserError(f"TORCS races the task track, and not {settings.task.name}. Remove torcs.")
    if not settings.torcs.track:
        raise UserError("A race in TORCS needs a track. Add torcs.track=g-track-1, or another.")
    baselines = Baselines(task, lambda: task)
    teams = {name: one.team or baselines.named(name) for name, one in contenders.items()}
    found = resolve_name(task.torcs_race)(task, teams, settings.torcs)
    return report_alone(found, settings.out, say)
