"""Build the agent that the settings describe, and run it under a Lightning Trainer."""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import pairwise

import torch
from lightning import Callback, Trainer
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment

from cacc.agents.base import Agent, Diverged
from cacc.agents.checkpoint import Checkpoint, loading_weights
from cacc.agents.finite_horizon import FiniteHorizonAgent
from cacc.agents.stationary import StationaryAgent
from cacc.config.run_folder import RunFolder
from cacc.config.schema import RunSettings
from cacc.env.problem import Problem
from cacc.support.errors import RunStopped, UserError
from cacc.training.callbacks import Progress, Recorder, Saver

# A second thread pays for its wake-ups only on a matrix product at least this large.
MULTIPLIES_PER_THREAD = 3_000_000
MAX_THREADS = 4


class Training:
    """An agent with its curves, new or continued from a checkpoint."""

    def __init__(self, settings: RunSettings, problem: Problem, saved: Checkpoint | None) -> None:
        self.settings = settings
        self.divergence: str | None = None
        self._fingerprint = problem.split.fingerprint()
        self._accelerator = _accelerator(settings.train.accelerator)
        torch.manual_seed(settings.seed)
        kind = FiniteHorizonAgent if settings.agent.kind == "finite-horizon" else StationaryAgent
        self.agent: Agent = kind(settings, problem, self._accelerator)
        self.history = saved.history if saved else []
        if saved:
            self._continue_from(saved)

    def run(self, folder: RunFolder, logger: Logger | None) -> None:
        """Train to the end of the budget, or to a divergence. Raises RunStopped on a signal."""
        agent, train = self.agent, self.settings.train
        recorder = Recorder(agent, folder, self.history)

        def save() -> None:
            snapshot = None if self.divergence else agent.snapshot()
            config = asdict(self.settings)
            Checkpoint(config, self._fingerprint, agent.best, self.history, snapshot).save(
                folder.checkpoint
            )
            recorder.write_curves()

        if agent.finished:  # stopped between its last checkpoint and its results
            recorder.write_curves()
            return
        if self.settings.agent.fast and not agent.learners[0].fast:
            print("Dropout trains with autograd, which is slower.")
        saver = Saver(agent, save, train)
        callbacks: list[Callback] = [recorder, saver, *([Progress(agent)] * train.progress)]
        try:
            with _arithmetic(train.threads or default_threads(self.settings)):
                self._trainer(callbacks, logger).fit(agent)
        except Diverged as error:
            self.divergence = f"Training diverged at step {agent.env_steps:,}: {error}."
            save()
        if saver.stopped_by and not self.divergence:
            command = f"python -m cacc.fit {shlex.quote(f'resume={folder.path}')}"
            message = f"Stopped and saved at step {agent.env_steps:,}. Continue with:\n{command}"
            raise RunStopped(message, 128 + saver.stopped_by)

    def _trainer(self, callbacks: list[Callback], logger: Logger | None) -> Trainer:
        return Trainer(
            accelerator=self._accelerator,
            devices=1,
            max_epochs=1,
            logger=logger or False,
            callbacks=callbacks,
            plugins=[LightningEnvironment()],  # one process, even inside a SLURM or MPI job
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )

    def _continue_from(self, saved: Checkpoint) -> None:
        if saved.training is None:
            raise UserError("This run diverged. Start a new one with lower learning rates.")
        if saved.data_fingerprint != self._fingerprint:
            raise UserError(
                "The recordings differ from those that this run began with. "
                "Point data.train and data.test at the originals, or start a new run."
            )
        with loading_weights(self.settings.task.name):
            self.agent.restore(saved.training)
        self.agent.best = saved.best


def default_threads(settings: RunSettings) -> int:
    products = (inputs * outputs for inputs, outputs in pairwise(settings.agent.critic.layers))
    useful = max(products, default=0) * settings.agent.batch_size // MULTIPLIES_PER_THREAD
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    # Threads spin as they wait, so one that shares its core slows the run several times over.
    spare = (cores or 1) // 2
    return max(1, min(useful, spare, int(allowed) if allowed.isdigit() else MAX_THREADS))


def _accelerator(wanted: str) -> str:
    present = {"cuda": CUDAAccelerator.is_available, "mps": MPSAccelerator.is_available}
    if wanted == "auto":
        return next((name for name, is_there in present.items() if is_there()), "cpu")
    if wanted != "cpu" and not present[wanted]():
        raise UserError(f"This machine has no {wanted} device. Set train.accelerator=cpu.")
    return wanted


@contextmanager
def _arithmetic(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    # Adam's moments for idle units decay into denormals, which are many times slower.
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(before)
