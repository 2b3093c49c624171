"""A whole run: train, export, judge the exported file, and write the folder."""

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from lightning import Callback
from lightning.pytorch.loggers import WandbLogger

from cacc import config
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.agents.parts.controllers import export_best
from cacc.config.request import refuse_changes
from cacc.config.run_folder import RunFolder, claimed
from cacc.config.schema import EvaluationSettings, RunSettings
from cacc.env.episodes import Episodes
from cacc.env.problem import Problem
from cacc.env.task import PoliciesFor, Task
from cacc.evaluation.baselines import Baselines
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
from cacc.support.second_core import forking, meanwhile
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
        stack.enter_context(forking(test.can_fork))  # before W&B starts its threads
        rivals = meanwhile(partial(_drive_baselines, problem, test, baselines))
        classical = stack.enter_context(rivals)
        if logger is None or logger is True:
            logger = stack.enter_context(tracked(settings, folder, say))
        training.run(folder, logger, callbacks)
        _conclude(training, problem, test, baselines, classical, folder, logger, say)
        if training.divergence:
            raise RunStopped(
                f"{training.divergence} The best policy before that is in {folder.path}.\n"
                "Lower agent.critic.lr, agent.actor.lr or agent.reward_scale."
            )
    return folder


class _Classical(NamedTuple):
    gains: dict[str, Any]
    test: dict[str, Episodes]
    validation: dict[str, float]  # the mean returns


def _drive_baselines(problem: Problem, test: Task, baselines: Baselines) -> _Classical:
    """All that needs no trained controller."""
    found = _Classical(baselines.tune_defaults(), {}, {})
    validation = problem.validation()
    for name in baselines.defaults():
        team = baselines.named(name)
        found.test[name] = rollout(test, team(test))
        found.validation[name] = float(rollout(validation, team(validation)).returns.sum(1).mean())
    return found


def _conclude(
    training: Training,
    problem: Problem,
    task: Task,
    baselines: Baselines,
    awaited: Callable[[], _Classical],
    folder: RunFolder,
    logger: Loggers,
    say: Say,
) -> None:
    settings, best = training.settings, training.agent.best
    files = export_best(settings, task, best, folder.controller)
    classical = awaited()
    baselines.adopt(classical.gains)
    rivals = {name: baselines.named(name) for name in baselines.defaults()}
    controllers = [open_controller(file) for file in files]
    trained = partial(team_of, controllers)
    teams: dict[str, PoliciesFor] = {CONTROLLER: trained, **rivals}
    comparison = Comparison(task, {CONTROLLER: trained(task), **classical.test})
    comparison.probe(teams)
    tables = comparison.headline_tables()

    levels = classical.validation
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
        context = EvaluationContext(
            road, problem, comparison, teams, slow, rows, [*rivals], CONTROLLER, say
        )
        found = examine(task, context)
        tables = found.tables[:2]
    plots = [learning_curve(training.history, levels, best), *found.plots]
    uploads = isinstance(logger, WandbLogger)
    pictures = write_report(
        *(folder.report, folder.path.name, notes + found.notes, comparison, found.tables, plots),
        replay=found.replay,
        verdicts=found.verdicts,
        facts=found.facts,
        about=stamp({one.path.name: one.sha256 for one in controllers}, {"": settings.seed}),
        also=["png"] * UPLOADED_PLOTS * uploads,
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
        log_results(logger, tables[0], sums, files, pictures)
