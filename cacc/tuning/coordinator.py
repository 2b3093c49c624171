"""A sweep's trials, wherever they run: what a worker is sent, does, and sends back."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.support.cli import silent
from cacc.support.errors import UserError
from cacc.support.files import write_atomically
from cacc.support.workers import side_by_side
from cacc.tuning.hyperband import Hyperband
from cacc.tuning.search import Search

SettingsFor = Callable[[dict[str, Any], int], RunSettings]
Delivery = tuple[str | None, list[tuple[str, bytes]]]  # why it failed, and its folder's files


@dataclass(frozen=True)
class Trial:
    number: int
    seed: int
    settings: RunSettings
    problem: Any
    metric: str
    early_terminate: Hyperband | None
    rivals: list[list[float]]  # the finished trials' curves


def trial_name(number: int, seed: int) -> str:
    return f"setting-{number + 1}-seed-{seed}"


def run_here(search: Search, settings_for: SettingsFor, out: Path, at_once: int) -> None:
    coordinator = Coordinator(search, settings_for, out)
    for trial, result in side_by_side(run_trial, iter(coordinator.next_trial, None), at_once):
        coordinator.receive(trial, (str(result), []) if isinstance(result, UserError) else result)


def run_trial(trial: Trial) -> Delivery:
    """Runs on a worker, in a folder of its own."""
    from lightning.pytorch.callbacks import LambdaCallback

    from cacc.training.run import fit

    def stop_if_behind(trainer: Any, agent: Any) -> None:
        curve = [row[trial.metric] for row in agent.history if trial.metric in row]
        trainer.should_stop |= bool(rule and rule.stops(curve, trial.rivals))

    rule, callbacks = trial.early_terminate, [LambdaCallback(on_train_epoch_end=stop_if_behind)]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = RunFolder(Path(scratch) / trial_name(trial.number, trial.seed))
        try:
            settings = replace(trial.settings, out=str(folder.path))
            fit(settings, trial.problem, callbacks=callbacks, say=silent)
            error = None
        except UserError as refusal:
            error = str(refusal).splitlines()[0].replace(f"{scratch}/", "trials/")
        return error, [
            (file.relative_to(folder.path).as_posix(), file.read_bytes())
            for file in folder.path.rglob("*")
            if file.is_file() and not file.is_symlink() and file.parent != folder.checkpoint.parent
        ]


class Coordinator:
    def __init__(
        self,
        search: Search,
        settings_for: SettingsFor,
        out: Path,
        share: Callable[[Any], Any] = lambda problem: problem,
    ) -> None:
        """Recordings are read once. `share` gives what stands for them in a trial."""
        self._search, self._settings_for, self._out, self._share = search, settings_for, out, share
        self._problems: dict[str, Any] = {}

    def next_trial(self) -> Trial | None:
        search = self._search
        while pair := search.next_trial():
            try:
                settings = self._settings_for(search.settings[pair[0]].values, pair[1])
                problem = self._problem(settings)
            except UserError as error:
                self._finish(*pair, str(error))
                continue
            rivals = [curve for one in search.settings for curve in one.curves.values()]
            sweep = search.sweep
            return Trial(*pair, settings, problem, sweep.metric, sweep.early_terminate, rivals)
        return None

    def receive(self, trial: Trial, delivery: Delivery, place: str = "") -> None:
        error, files = delivery
        folder = RunFolder(self._out / "trials" / trial_name(trial.number, trial.seed))
        for name, content in files:
            write_atomically(folder.path / name, content)
        if error:
            self._finish(trial.number, trial.seed, error, place)
            return
        curve = folder.logged(trial.metric)
        if trial.early_terminate:
            self._search.settings[trial.number].curves[str(trial.seed)] = curve
            short = folder.last_logged("env_steps") < trial.settings.train.steps
            place += ", stopped early" * (
                short and trial.early_terminate.stops(curve, trial.rivals)
            )
        self._finish(trial.number, trial.seed, curve[-1], place)

    def _problem(self, settings: RunSettings) -> Any:
        from cacc.env.problem import Problem

        key = repr((settings.task, settings.data))
        if key not in self._problems:
            problem = Problem(settings.task, settings.data)
            if problem.split.notes and not self._problems:
                print(*problem.split.notes, sep="\n")
            self._problems[key] = self._share(problem)
        return self._problems[key]

    def _finish(self, number: int, seed: int, outcome: float | str, place: str = "") -> None:
        self._search.record(number, seed, outcome)
        result = f"failed: {outcome}" if isinstance(outcome, str) else f"{outcome:.5f}"
        print(f"{trial_name(number, seed)}{place}: {result}", flush=True)
