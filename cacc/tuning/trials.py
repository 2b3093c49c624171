"""Trials on Ray Tune. Data travels to a worker through Ray, and its run folder travels back."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.tune.progress_reporter import TrialProgressCallback

from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.support.cli import quiet_libraries
from cacc.support.errors import UserError
from cacc.support.files import write_atomically
from cacc.tuning.search import Search

SettingsFor = Callable[[dict[str, Any], int], RunSettings]


def run_trials(search: Search, settings_for: SettingsFor, out: Path, at_once: int) -> None:
    coordinator = _Coordinator(search, settings_for, out)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as storage:
        options = tune.TuneConfig(
            search_alg=_Suggestions(coordinator),
            num_samples=search.trials_left,
            max_concurrent_trials=at_once,
            reuse_actors=True,  # so that each worker imports torch once
        )
        callbacks: list[tune.Callback] = [_Deliveries(coordinator)]
        run = tune.RunConfig(storage_path=storage, verbose=0, callbacks=callbacks)
        tune.Tuner(_trial, tune_config=options, run_config=run).fit()


def trial_name(number: int, seed: int) -> str:
    return f"setting-{number + 1}-seed-{seed}"


def _trial(job: dict[str, Any]) -> dict[str, Any]:
    """Runs on a worker, in a folder of its own."""
    quiet_libraries()
    from cacc.training.run import fit

    settings, problem = job["parcel"].open()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = RunFolder(Path(scratch) / trial_name(job["number"], job["seed"]))
        try:
            fit(replace(settings, out=str(folder.path)), problem)
            error = None
        except UserError as refusal:
            error = str(refusal).splitlines()[0].replace(f"{scratch}/", "trials/")
        files = [
            (file.relative_to(folder.path).as_posix(), file.read_bytes())
            for file in folder.path.rglob("*")
            if file.is_file() and not file.is_symlink() and file.parent != folder.checkpoint.parent
        ]
    node = ray.get_runtime_context().get_node_id()
    return {"delivery": [error, files, node]}


class _Parcel:
    """A trial's settings, and its task and data by reference, so that they are sent only once."""

    def __init__(self, settings: RunSettings, problem: Any) -> None:
        self._settings, self._problem = settings, problem

    def open(self) -> tuple[RunSettings, Any]:
        return self._settings, ray.get(self._problem)


class _Coordinator:
    def __init__(self, search: Search, settings_for: SettingsFor, out: Path) -> None:
        self._search, self._settings_for, self._out = search, settings_for, out
        self._problems: dict[str, Any] = {}

    def next_job(self) -> dict[str, Any] | None:
        from cacc.env.problem import Problem

        while trial := self._search.next_trial():
            number, seed = trial
            try:
                settings = self._settings_for(self._search.settings[number].values, seed)
                key = repr((settings.task, settings.data))
                if key not in self._problems:
                    problem = Problem(settings.task, settings.data)
                    if problem.split.notes and not self._problems:
                        print(*problem.split.notes, sep="\n")
                    self._problems[key] = ray.put(problem)
            except UserError as error:
                self.finish(number, seed, str(error))
            else:
                return {
                    "number": number,
                    "seed": seed,
                    "parcel": _Parcel(settings, self._problems[key]),
                }
        return None

    def receive(self, number: int, seed: int, error: str | None, files: Any, node: str) -> None:
        folder = RunFolder(self._out / "trials" / trial_name(number, seed))
        for name, content in files:
            write_atomically(folder.path / name, content)
        outcome = error or folder.last_logged(self._search.sweep.metric)
        self.finish(number, seed, outcome, f" on node {node[:8]}")

    def finish(self, number: int, seed: int, outcome: float | str, place: str = "") -> None:
        self._search.record(number, seed, outcome)
        result = f"failed: {outcome}" if isinstance(outcome, str) else f"{outcome:.5f}"
        print(f"{trial_name(number, seed)}{place}: {result}", flush=True)


class _Suggestions(tune.search.Searcher):
    def __init__(self, coordinator: _Coordinator) -> None:
        super().__init__()
        self._coordinator = coordinator

    def suggest(self, trial_id: str) -> Any:
        return self._coordinator.next_job() or self.FINISHED

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """`_Deliveries` has told the search already."""

    def save(self, checkpoint_path: str) -> None:
        """Tune wants a file. The ledger is the real state."""
        Path(checkpoint_path).touch()


class _Deliveries(TrialProgressCallback):
    """Takes the place of Tune's own, which prints a line for each trial even when told not to."""

    def __init__(self, coordinator: _Coordinator) -> None:
        super().__init__()
        self._coordinator = coordinator

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Any, result: Any, **_: Any
    ) -> None:
        # Taken out, or Tune would keep every trial's files in memory and in its own state.
        if delivery := result.pop("delivery", None):
            self._coordinator.receive(trial.config["number"], trial.config["seed"], *delivery)

    def on_trial_complete(self, *_: Any, **__: Any) -> None:
        """Its result has been delivered."""

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **_: Any) -> None:
        lines = str(trial.get_error() or "its worker died").strip().splitlines()
        self._coordinator.finish(trial.config["number"], trial.config["seed"], lines[-1])
