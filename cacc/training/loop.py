"""Build the agent that the settings describe, and run it under a Lightning Trainer."""

from collections.abc import Iterable, Sequence
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint as CheckpointCallback
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment

from cacc.agents.ddpg import DDPG
from cacc.agents.fh_ddpg_ss import FHDDPGSS
from cacc.agents.gradient import Gradient
from cacc.agents.lightning.module import Diverged
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.agents.td3 import TD3
from cacc.config.registry import agent_type
from cacc.config.run_folder import RunFolder
from cacc.config.schema import AgentSettings, RunSettings
from cacc.env.problem import Problem
from cacc.support.console import as_typed
from cacc.support.errors import RunStopped
from cacc.training.callbacks import Progress, Recorder, Saver

Loggers = Logger | Iterable[Logger] | bool | None


class Training:
    """An agent with its curves, new or continued from a checkpoint."""

    def __init__(self, settings: RunSettings, problem: Problem, saved: Checkpoint | None) -> None:
        self.settings = settings
        self.divergence: str | None = None
        self.agent: Any = algorithm_for(settings.agent)(problem, settings)
        if saved:
            self.agent.continue_from(saved)
        else:
            self.agent.warm_start()
        self.history = self.agent.history

    def run(self, folder: RunFolder, logger: Loggers, callbacks: Sequence[Callback] = ()) -> None:
        """Train until the budget ends, a callback stops it, or it diverges.

        Raises RunStopped on a signal.
        """
        agent, train = self.agent, self.settings.train
        recorder = Recorder(agent, folder, self.history)

        def save() -> None:
            agent.checkpoint(resumable=not self.divergence).save(folder.checkpoint)
            recorder.write_curves()

        if agent.finished:  # stopped between its last checkpoint and its results
            recorder.write_curves()
            return
        saver = Saver(agent, save, train)
        has_bar = any(isinstance(one, ProgressBar) for one in callbacks)
        ours = [recorder, saver, *[Progress(agent)] * (train.progress and not has_bar)]
        trainer = Trainer(
            accelerator=agent.learner_device.type,
            devices=1,
            max_epochs=-1,
            logger=logger or False,
            log_every_n_steps=agent.rounds_between_rows,
            callbacks=[*callbacks, *ours],
            plugins=[LightningEnvironment()],  # one process, even inside a SLURM or MPI job
            default_root_dir=folder.path,
            num_sanity_val_steps=0,
            enable_checkpointing=any(isinstance(one, CheckpointCallback) for one in callbacks),
            enable_progress_bar=has_bar,
            enable_model_summary=False,
        )
        agent.align(trainer)
        try:
            trainer.fit(agent)
        except Diverged as error:
            self.divergence = f"Training diverged at step {agent.env_steps:,}: {error}."
            agent.can_go_on = False
            save()
            return
        if saver.stopped_by:
            command = f"python -m cacc.fit {as_typed(f'resume={folder.path}')}"
            message = f"Stopped and saved at step {agent.env_steps:,}. Continue with:\n{command}"
            raise RunStopped(message, 128 + saver.stopped_by)
        if not agent.finished:
            row, agent.best = agent.validation_now()
            self.history += [row] * (row is not self.history[-1])
            save()


def algorithm_for(settings: AgentSettings) -> Any:
    if settings.name:
        return agent_type(settings.name)
    if settings.kind == "finite-horizon":
        return FHDDPGSS
    if settings.kind == "gradient":
        return Gradient
    return DDPG if settings.is_ddpg else TD3
