"""Trials on Ray Tune. Data travels to a worker through Ray, and its run folder travels back."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.tune.progress_reporter import TrialProgressCallback

from cacc.support.cli import quiet_libraries
from cacc.tuning.coordinator import Coordinator, SettingsFor, Trial, run_trial
from cacc.tuning.search import Search


def run_trials(search: Search, settings_for: SettingsFor, out: Path, at_once: int) -> None:
    coordinator = Coordinator(search, settings_for, out, ray.put)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as storage:
        options = tune.TuneConfig(
            search_alg=_Suggestions(coordinator),
            num_samples=search.trials_left,
            max_concurrent_trials=at_once,
            reuse_actors=True,  # so that each worker imports torch once
        )
        callbacks: list[tune.Callback] = [_Deliveries(coordinator)]
        run = tune.RunConfig(storage_path=storage, verbose=0, callbacks=callbacks)
        tune.Tuner(_on_a_worker, tune_config=options, run_config=run).fit()


def _on_a_worker(config: dict[str, Trial]) -> dict[str, Any]:
    quiet_libraries()
    trial = config["trial"]
    delivery = run_trial(replace(trial, problem=ray.get(trial.problem)))
    return {"delivery": [delivery, f" on node {ray.get_runtime_context().get_node_id()[:8]}"]}


class _Suggestions(tune.search.Searcher):
    def __init__(self, coordinator: Coordinator) -> None:
        super().__init__()
        self._coordinator = coordinator

    def suggest(self, trial_id: str) -> Any:
        trial = self._coordinator.next_trial()
        return {"trial": trial} if trial else self.FINISHED

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """`_Deliveries` has told the search already."""

    def save(self, checkpoint_path: str) -> None:
        """Tune wants a file. The ledger is the real state."""
        Path(checkpoint_path).touch()


class _Deliveries(TrialProgressCallback):
    """Takes the place of Tune's own, which prints a line for each trial even when told not to."""

    def __init__(self, coordinator: Coordinator) -> None:
        super().__init__()
        self._coordinator = coordinator

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Any, result: Any, **_: Any
    ) -> None:
        # Taken out, or Tune would keep every trial's files in memory and in its own state.
        if delivery := result.pop("delivery", None):
            self._coordinator.receive(trial.config["trial"], *delivery)

    def on_trial_complete(self, *_: Any, **__: Any) -> None:
        """Its result has been delivered."""

    def on_trial_error(self, iteration: int, trials: Any, trial: Any, **_: Any) -> None:
        lines = str(trial.get_error() or "its worker died").strip().splitlines()
        self._coordinator.receive(trial.config["trial"], (lines[-1], []))
