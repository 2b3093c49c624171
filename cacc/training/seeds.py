"""One job on several seeds, each in a run folder of its own."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from cacc import config
from cacc.config.registry import is_gym
from cacc.config.request import refuse_changes
from cacc.config.run_folder import RunFolder, in_wandb_sweep
from cacc.config.schema import RunSettings
from cacc.evaluation.intervals import mean_and_interval
from cacc.support.cli import Say, environment, silent
from cacc.support.errors import RunStopped, UserError
from cacc.support.workers import side_by_side


def fit_seeds(
    settings: RunSettings, seeds: Sequence[int], workers: int, say: Say
) -> list[RunFolder]:
    """Seeds that the folder already holds are kept, or continued."""
    if settings.resume:
        raise UserError("To continue several seeds, repeat their command with the same out.")
    if settings.out and RunFolder(Path(settings.out)).config.exists():
        raise UserError(f"{settings.out} holds a single run. Choose another out.")
    if settings.out and not in_wandb_sweep():
        parent = RunFolder(Path(settings.out))
    else:
        parent = RunFolder.fresh(Path(settings.out or "runs"), settings.task.name)
    workers = min(workers, len(seeds))
    jobs = [_of_seed(settings, parent, seed, workers) for seed in seeds]
    say(f"Training {len(seeds)} seeds, {workers} at a time, in {parent.path}")
    returns, failures, work = [], [], partial(_fit, seeds[0])
    try:
        for job, result in (
            side_by_side(work, iter(jobs), workers) if workers > 1 else _each(work, jobs)
        ):
            if isinstance(result, UserError):
                failures.append(f"Seed {job.seed} failed: {result}")
            else:
                returns.append(result[0])
                say(f"Seed {job.seed}: the test return is {result[0]:.5f}. {result[1]}".strip())
    except KeyboardInterrupt:
        raise RunStopped(_stopped(parent, seeds), 130) from None
    if returns[1:]:
        say(
            "Their mean is {:.5f} ± {:.5f}, with 95% confidence.".format(
                *mean_and_interval(returns)
            )
        )
    if failures:
        raise RunStopped("\n".join(failures), 1 if returns else 2)
    return [parent.of_seed(seed) for seed in seeds]


def _stopped(parent: RunFolder, seeds: Sequence[int]) -> str:
    saved = [str(seed) for seed in seeds if parent.of_seed(seed).checkpoint.exists()]
    if not saved:
        return "Stopped before any seed had a checkpoint. To start again, repeat the command."
    which = "" if len(saved) == len(seeds) else f" seed {' and '.join(saved)}"
    return f"Stopped and saved{which}. To continue, repeat the command with out={parent.path}"


def _of_seed(settings: RunSettings, parent: RunFolder, seed: int, workers: int) -> RunSettings:
    folder, train = parent.of_seed(seed), settings.train
    settings = replace(
        settings,
        seed=seed,
        out=str(folder.path),
        train=replace(train, progress=False, threads=train.threads or 1) if workers > 1 else train,
        wandb=replace(settings.wandb, group=settings.wandb.group or parent.path.name),
    )
    if not (folder.checkpoint.exists() or folder.summary.exists()):
        return settings
    saved = config.load(str(folder.config))
    if is_gym(settings.task.name):  # which completes its own settings
        saved = replace(saved, task=settings.task)
    refuse_changes(saved, settings)
    return replace(settings, resume=settings.out)


def _each(
    work: Callable[[RunSettings], tuple[float, str]],
    jobs: Sequence[RunSettings],
) -> Iterator[tuple[RunSettings, tuple[float, str] | UserError]]:
    for job in jobs:
        try:
            yield job, work(job)
        except RunStopped as stopped:
            if stopped.exit_status > 128:  # a signal
                raise KeyboardInterrupt from None
            yield job, stopped


def _fit(first_seed: int, settings: RunSettings) -> tuple[float, str]:
    """The test return, and any verdict."""
    from cacc.training.run import CONTROLLER, fit

    # `wandb agent` gives the whole command one id, which the first seed keeps.
    given = os.environ.get("WANDB_RUN_ID") if settings.seed != first_seed else None
    with environment(**{"WANDB_RUN_ID": f"{given}-seed-{settings.seed}"} if given else {}):
        summary = json.loads(fit(settings, say=silent).summary.read_bytes())
    return summary["test"][CONTROLLER]["sum"], summary.get("verdict", "")
