"""A whole run: train, export, judge the exported file, and write the folder."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from lightning import Callback
from lightning.pytorch.loggers import WandbLogger

from cacc import config
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.agents.parts.controllers import export_best
from cacc.config.request import refuse_changes
from cacc.config.run_folder import RunFolder, claimed
from cacc.config.schema import EvaluationSettings, RunSettings
from cacc.env.problem import Problem
from cacc.env.task import Task, TeamFor
from cacc.evaluation.baselines import Baselines
from cacc.evaluation.checks import Check
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.findings import EvaluationContext, Findings, examine
from cacc.evaluation.plots import learning_curve
from cacc.evaluation.policies import open_controller, team_of
from cacc.evaluation.report import stamp, write_report
from cacc.evaluation.rollout import rollout, threads
from cacc.evaluation.verdict_log import log_verdict
from cacc.support import console
from cacc.support.cli import Say
from cacc.support.errors import RunStopped
from cacc.support.files import write_atomically, write_json
from cacc.support.second_core import SecondCore, meanwhile
from cacc.training.loop import Loggers, Training
from cacc.training.rehearsal import rehearse
from cacc.training.tracking import log_results, tracked

CONTROLLER = "controller"
UPLOADED_PLOTS = 3


def fit(
    settings: RunSettings,
    problem: Problem | None = None,
    *,
    callbacks: Sequence[Callback] = (),
    logger: Loggers = None,
    say: Say = console.say,
) -> RunFolder:
    """Run or resume the job that the settings describe, and return its folder.

    `problem` holds the settings' task and data, where they have been read already. A `logger`
    takes the place of W&B.
    """
    folder = RunFolder.for_run(settings)
    settings.task.manoeuvres(settings.manoeuvres)  # so that a faulty row is refused before training
    saved = Checkpoint.load(folder.checkpoint) if folder and folder.checkpoint.exists() else None
    if saved:  # before the wait for the recordings
        refuse_changes(config.from_dict(saved.config), settings)
    with threads(), ExitStack() as stack:
        problem = problem or Problem(settings.task, settings.data)
        settings = replace(settings, task=problem.settings)  # which the task may have completed
        training = Training(settings, problem, saved)
        folder = folder or RunFolder.fresh(Path(settings.out or "runs"), settings.task.name)
        if folder.summary.exists() and (training.agent.finished or not saved):
            say(f"{folder.path} is already finished.")
            return folder

        stack.enter_context(claimed(folder.lock))
        baselines = Baselines(test := problem.test(), problem.validation, problem.tuning_key)
        notes = *problem.split.notes, *training.agent.notes(), *baselines.left_out()
        say("\n".join([*notes, f"Run folder: {folder.path}"]))
        rehearse(training.agent, test, baselines)
        for warning in training.agent.validation_task.warnings():
            print(f"Warning: {warning}", file=sys.stderr, flush=True)
        folder.summary.unlink(missing_ok=True)  # a longer budget reopens a finished run
        write_atomically(folder.config, config.to_yaml(settings))
        # A fusible task is arithmetic alone, so a copy of this process can run it too.
        tuning = meanwhile(baselines.tune_defaults)
        second_core = stack.enter_context(tuning) if test.fusible else SecondCore()
        if logger is None or logger is True:
            logger = stack.enter_context(tracked(settings, folder, say))
        training.run(folder, logger, callbacks)
        baselines.adopt(second_core.result())
        _conclude(training, problem, test, baselines, second_core, folder, logger, say)
        if training.divergence:
            raise RunStopped(
                f"{training.divergence} The best policy before that is in {folder.path}.\n"
                "Lower agent.critic.lr, agent.actor.lr or agent.reward_scale."
            )
    return folder


def _conclude(
    training: Training,
    problem: Problem,
    task: Task,
    baselines: Baselines,
    second_core: SecondCore,
    folder: RunFolder,
    logger: Loggers,
    say: Say,
) -> None:
    settings, best = training.settings, training.agent.best
    files = export_best(settings, task, best, folder.controller)
    rivals = {name: baselines.named(name) for name in baselines.defaults()}
    controllers = [open_controller(file) for file in files]
    trained = partial(team_of, controllers)
    teams: dict[str, TeamFor] = {CONTROLLER: trained, **rivals}
    comparison = Comparison(task, {name: team(task) for name, team in teams.items()})
    comparison.probe(teams)
    tables = comparison.headline_tables()

    validation = problem.validation()
    levels = {
        name: float(rollout(validation, team(validation)).returns.sum(1).mean())
        for name, team in rivals.items()
    }
    notes = [*problem.split.notes, *baselines.notes(), *filter(None, [training.divergence])]
    found = Findings(comparison.tables())
    if task.checked_by_fit:
        road = EvaluationSettings(
            settings.checks,
            settings.manoeuvres,
            settings.limits,
            None,
            settings.task,
            settings.data,
        )
        rows, slow = settings.task.manoeuvres(settings.manoeuvres), dict.fromkeys(teams, False)
        elsewhere = partial(_start_checks, second_core, files)
        context = EvaluationContext(
            road, problem, comparison, teams, slow, rows, [*rivals], CONTROLLER, say, elsewhere
        )
        found = examine(task, context)
        tables = found.tables[:2]
    plots = [learning_curve(training.history, levels, best), *found.plots]
    plots = write_report(
        *(folder.report, folder.path.name, notes + found.notes, comparison, found.tables, plots),
        replay=found.replay,
        verdicts=found.verdicts,
        facts=found.facts,
        about=stamp({one.path.name: one.sha256 for one in controllers}, {"": settings.seed}),
    )
    found.write_files(folder.path)

    last = training.history[-1]
    summary: dict[str, Any] = {
        "task": settings.task.name,
        "seed": settings.seed,
        "synthetic_leader": problem.split.synthetic,
        "diverged": training.divergence is not None,
        "env_steps": last["env_steps"],
        "updates": last["train/updates"],
        "train_seconds": last["train/seconds"],
        "validation": {"best_return": best["return"], "env_steps": best["env_steps"], **levels},
        **comparison.summary(),
        **found.summary,
        "sha256": {one.path.name: one.sha256 for one in controllers},
        **({"verdict": found.verdicts[0].text} if found.verdicts else {}),
        **baselines.summary(),
    }
    log_verdict(folder, controllers, CONTROLLER, found, settings.checks)
    write_json(folder.summary, summary)
    say("\n".join(f"\n{table.text()}" for table in tables))
    say(f"\nWrote {', '.join(file.name for file in files)} and {folder.report}")
    for verdict in found.verdicts:
        say("\n".join([*found.notes, *verdict.lines()]))
    if isinstance(logger, WandbLogger):
        sums = {f"test/{name}": scores["sum"] for name, scores in summary["test"].items()}
        log_results(logger, tables[0], sums, files, plots[:UPLOADED_PLOTS])


def _start_checks(
    second_core: SecondCore, files: Sequence[Path], checks: Mapping[str, Check]
) -> Callable[[], Mapping[str, Any]]:
    apart = {name: one for name, one in checks.items() if one.for_second_core}
    second_core.start(partial(_check_files, apart, files))
    return cache(lambda: second_core.result() or {})


def _check_files(checks: Mapping[str, Check], files: Sequence[Path]) -> dict[str, Any]:
    team = partial(team_of, [open_controller(file) for file in files])
    return {name: one.run(team) for name, one in checks.items()}
