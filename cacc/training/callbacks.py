"""What happens between rounds: curves, checkpoints, and the progress bar."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from itertools import product
from typing import Any

from lightning import Callback, Trainer
from tqdm.auto import tqdm

from cacc.agents.lightning.module import AgentModule
from cacc.config.run_folder import RunFolder
from cacc.config.schema import TrainSettings
from cacc.support.cli import STOP_SIGNALS
from cacc.support.files import write_csv


class Recorder(Callback):
    """Keeps the agent's curves for metrics.csv, and gives loggers the rows from before this fit."""

    def __init__(
        self, agent: AgentModule, folder: RunFolder, history: list[dict[str, Any]]
    ) -> None:
        self.history = agent.history = history
        self._folder = folder

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        # A resumed run is a new one to W&B. A row does not hold its round, so they count as 0.
        for logger, row in product(trainer.loggers, self.history):
            logger.log_metrics(row, 0)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        """Nothing is left to do here, since the agent logs its own rows."""

    def write_curves(self) -> None:
        header = list({name: None for row in self.history for name in row})
        rows = ([row.get(name, "") for name in header] for row in self.history)
        write_csv(self._folder.curves, [header, *rows])


class Saver(Callback):
    """Saves by environment steps, by wall time, at the end, and when a signal asks it to stop."""

    def __init__(
        self, agent: AgentModule, save: Callable[[], None], settings: TrainSettings
    ) -> None:
        self.stopped_by: signal.Signals | None = None
        self._agent, self._save, self._settings = agent, save, settings
        self._handlers: dict[signal.Signals, Any] = {}
        self._mark()

    def on_train_start(self, *_: Any) -> None:
        # Set here, after Lightning's own, which would leave in the middle of an update.
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                self._handlers[number] = signal.signal(number, self._ask_to_stop)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        stopping = self.stopped_by is not None
        if (
            stopping
            or self._agent.finished
            or self._agent.env_steps - self._saved_steps >= self._settings.checkpoint_every_steps
            or time.monotonic() - self._saved_at >= self._settings.checkpoint_every_s
        ):
            self._save()
            self._mark()
        trainer.should_stop |= stopping

    def on_train_end(self, *_: Any) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()

    def _ask_to_stop(self, number: int, _: Any) -> None:
        self.stopped_by = signal.Signals(number)

    def _mark(self) -> None:
        self._saved_steps, self._saved_at = self._agent.env_steps, time.monotonic()


class Progress(Callback):
    """A bar in environment steps, with the time that remains."""

    def __init__(self, agent: AgentModule) -> None:
        self._agent = agent
        self._bar: Any = None

    def on_train_start(self, *_: Any) -> None:
        self._bar = tqdm(
            total=self._agent.settings.train.steps,
            initial=self._agent.env_steps,
            unit_scale=True,
            dynamic_ncols=True,
            miniters=1,
            mininterval=0.25 if sys.stderr.isatty() else 10,  # a log file keeps every refresh
            bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} steps, {remaining} left{postfix}",
        )

    def on_train_batch_end(self, *_: Any) -> None:
        agent, bar = self._agent, self._bar
        facts = agent.position() | {"best return": f"{agent.best['return']:.4f}"}
        text = ", ".join(f"{name} {value}" for name, value in facts.items())
        bar.set_postfix_str(text, refresh=False)
        bar.update((bar.total if agent.finished else min(agent.env_steps, bar.total)) - bar.n)

    def on_train_end(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()
