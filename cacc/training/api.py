"""`cacc.train` and `cacc.load`. Torch is imported late, so that a mistake shows at once."""

import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cacc import config
from cacc.config import assignments
from cacc.config.assignments import Assignment, Settings
from cacc.config.request import lightning_seed, listed_seeds, run_settings
from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.evaluation.request import Evaluation, evaluate_named
from cacc.support import console
from cacc.support.cli import Say, quietly, rare_collections, silent
from cacc.support.errors import UserError
from cacc.training.exporting import ExportSettings, export, export_guard
from cacc.training.seeds import fit_seeds

if TYPE_CHECKING:
    from lightning import Callback
    from lightning.pytorch.loggers import Logger

    from cacc_serve import Controller

Name = str | PathLike[str]
Contender = Name | Callable[..., Any]


class Run:
    """A run folder. It also serves wherever a path does."""

    def __init__(self, path: Name, task: Any = None) -> None:
        self._folder, self._task = RunFolder.existing(Path(path).absolute()), task
        self.path = self._folder.path

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @cached_property
    def settings(self) -> RunSettings:
        """Every setting that the run was trained with."""
        return config.load(str(self._folder.config))

    @property
    def metrics(self) -> dict[str, Any]:
        """The final figures, from running the exported file on the test episodes."""
        if not self._folder.summary.exists():
            raise UserError(f"{self.path} is not finished. Continue it with resume={self.path}.")
        return json.loads(self._folder.summary.read_bytes())

    @property
    def controllers(self) -> "list[Controller]":
        """The exported files, ready to answer: one for all followers, or one for each."""
        from cacc_serve import Controller

        if not (files := self._folder.controllers()):
            raise UserError(f"{self.path} has no controller file. Finish the run, or export it.")
        return [Controller(file) for file in files]

    @cached_property
    def controller(self) -> "Controller":
        """The first follower's controller. Call it with an observation, or use its `path`."""
        return self.controllers[0]

    @property
    def report(self) -> Path:
        """The path of its HTML report."""
        return self._folder.report

    @property
    def checkpoint(self) -> Path:
        """The path of its last checkpoint."""
        return self._folder.checkpoint

    def evaluate(
        self,
        *others: Contender | Mapping[str, Any],
        settings: Settings = None,
        out: Name | None = None,
        verbose: bool = False,
        **named: Contender,
    ) -> Evaluation:
        """Do what `cacc.evaluate` does: set this run beside other runs, files or baselines.

        A policy of your own is a torch module, or a function from a batch of observations to their
        actions. A keyword names a contender, as in `PPO=policy`. A dictionary counts as settings.
        """
        names, policies, given = [fspath(self)], dict[str, Any](), []
        for label, one in [*(("", one) for one in others), *named.items()]:
            if callable(one):
                label = label or getattr(one, "__name__", type(one).__name__).strip("<>")
                policies[f"{label} {len(policies) + 1}" if label in policies else label] = one
            elif isinstance(one, Mapping):
                policies |= {key: value for key, value in one.items() if callable(value)}
                given += assignments.from_mapping(
                    {key: value for key, value in one.items() if not callable(value)}
                )
            elif isinstance(one, str | PathLike):
                names.append(f"{label}={fspath(one)}" if label else fspath(one))
            else:
                raise UserError(
                    f"A {type(one).__name__} cannot be evaluated. Give a run, a file, a baseline's "
                    "name, a torch module, or a function from observations to actions."
                )
        given += assignments.from_settings(settings) + _set(out=out)
        with quietly():
            kind = None if self._task is None else _named(self._task).kind
            return evaluate_named(names, given, _say(verbose), kind, policies)

    def export(
        self,
        out: Name | None = None,
        *,
        format: str | None = None,
        name: str = "controller",
        part: str = "all",
    ) -> list[Path]:
        """Do what `cacc.export` does. `format` is onnx, c or fmu, and `part` is all or guard.

        It gives a Python warning if the controller failed its checks, or must be evaluated again.
        """
        given = assignments.from_mapping({"out": out, "format": format, "name": name, "part": part})
        if (options := config.apply(ExportSettings(), given)).part == "guard":
            return export_guard([str(self.path)], [], options, silent)
        found: list[str] = []
        written = export(self.path, options, silent, found.append)
        self.__dict__.pop("controller", None)  # the file may have been replaced
        if found:
            warnings.warn("\n".join(found), stacklevel=2)
        return written


def train(
    preset: Name | Sequence[Name] = (),
    settings: Settings = None,
    *,
    out: Name | None = None,
    resume: Name | None = None,
    task: Any = None,
    callbacks: "Callback | Sequence[Callback] | None" = None,
    logger: "Logger | Iterable[Logger] | bool | None" = None,
    verbose: bool = False,
) -> Run:
    """Do what `cacc.fit` does: train a controller, export it, judge it, and write a run folder.

    Args:
        preset: A preset or YAML file, or several, of which later ones override earlier ones.
        settings: Changes to those, as in `{"seed": 1, "agent.actor.lr": 1e-3}`.
        out: The run folder. By default it is a new one under runs/.
        resume: A run folder to continue.
        task: An environment or a `Task` to train on, in any form that `cacc.TD3` takes.
        callbacks: Lightning callbacks.
        logger: Any Lightning logger, in place of W&B. False logs nothing.
        verbose: Print the notes, the progress bar and the tables, as the command does.
    """
    typed = assignments.from_settings(settings) + _set(out=out, resume=resume)
    with quietly(), rare_collections():
        found = None if task is None else _named(task)
        resolved = run_settings(
            _sources(preset), (found.assignments if found else []) + typed, lightning_seed()
        )
        if not (verbose or any(one.key == "train.progress" for one in typed)):
            resolved.train.progress = False
        RunFolder.for_run(resolved)  # refuses a taken folder before the wait for torch

        from cacc.env.problem import Problem
        from cacc.training.run import fit

        folder = fit(
            resolved,
            Problem(resolved.task, resolved.data, kind=found.kind) if found else None,
            callbacks=callbacks
            if isinstance(callbacks, Sequence)
            else [*filter(None, [callbacks])],
            logger=logger,
            say=_say(verbose),
        )
    return Run(folder.path, task)


def train_seeds(
    preset: Name | Sequence[Name] = (),
    settings: Settings = None,
    *,
    seeds: int | Sequence[int],
    out: Name | None = None,
    workers: int = 1,
    verbose: bool = False,
) -> list[Run]:
    """Do what `cacc.fit seeds=…` does: train once for each seed, in `out`/seed-N.

    Args:
        seeds: How many, or which.
        workers: How many train at once, each in a new process. With more than one, a script must
            make this call under `if __name__ == "__main__":`.
    """
    typed = assignments.from_settings(settings) + _set(out=out)
    if assignments.last_value(typed, "seed") is not None:
        raise UserError("Give either seed or seeds, as in seeds=[3,4,5].")
    if type(workers) is not int or workers < 1:
        raise UserError(f"workers must be a whole number above 0, not {workers}.")
    with quietly(), rare_collections():
        resolved = run_settings(_sources(preset), typed)
        resolved.train.progress &= verbose
        folders = fit_seeds(resolved, listed_seeds(seeds), workers, _say(verbose))
    return [Run(folder.path) for folder in folders]


def load(path: Name, *, task: Any = None) -> Run:
    """Open a run folder. To evaluate an environment that came from Python, give it as `task`."""
    return Run(Path(path).expanduser(), task)


def _sources(preset: Name | Sequence[Name]) -> list[str]:
    return [fspath(one) for one in ([preset] if isinstance(preset, str | PathLike) else preset)]


def _say(verbose: bool) -> Say:
    return console.say if verbose else silent


def _named(task: Any) -> Any:
    from cacc.env.naming import named

    return named(task)


def _set(**paths: Name | None) -> list[Assignment]:
    return [Assignment(key, fspath(path)) for key, path in paths.items() if path is not None]
