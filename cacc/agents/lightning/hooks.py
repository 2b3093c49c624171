"""An agent under a Lightning Trainer.

A step is one round of many updates, since a `training_step` costs more than an update. An epoch is
the rounds from one validation to the next.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import torch
from lightning import Trainer

from cacc.agents.lightning.arithmetic import default_threads, training_arithmetic
from cacc.agents.lightning.module import AgentModule
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.config.schema import RunSettings
from cacc.env.problem import Problem
from cacc.support.errors import UserError

_ON_THE_BAR = ("env_steps", "validation/return")


class Trainable(AgentModule):
    one_epoch = True  # the whole run is one epoch

    def __init__(self, settings: RunSettings, problem: Problem, device: Any) -> None:
        super().__init__(settings, problem, device)
        self.automatic_optimization = False
        self.save_hyperparameters(asdict(settings))
        self._threads = settings.train.threads or default_threads(settings)
        self._validation_due = 0

    @property
    def trainer(self) -> Any:
        return super().trainer

    @trainer.setter
    def trainer(self, trainer: Any) -> None:
        """The first that an agent hears of its Trainer, and before any processes are joined."""
        if trainer is not None:
            _refuse_what_cannot_work(trainer, self.learner_device)
            trainer.reload_dataloaders_every_n_epochs = 1  # epochs differ in length
            if trainer.max_epochs is None:
                trainer.fit_loop.max_epochs = trainer.current_epoch + self._epochs(self.rounds)
        self._trainer = trainer

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return _RoundCounter()

    def train_dataloader(self) -> "_Rounds":
        end = self.rounds if self.one_epoch else self.next_validation(self.rounds_done)
        return _Rounds(self._gathered, end - self.rounds_done)

    def val_dataloader(self) -> list[int]:
        return [0]

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        if self.learner_device.type == "cpu":
            return batch
        return super().transfer_batch_to_device(batch, self.learner_device, dataloader_idx)

    def on_fit_start(self) -> None:
        if not self.can_go_on:
            raise UserError(
                "This agent can drive and export, but not train: its recordings or environment "
                "are missing, or its checkpoint holds only weights. Supply them, or start anew."
            )
        for warning in self.validation_task.warnings():
            warnings.warn(warning, stacklevel=1)
        trained_s = self.history[-1]["train/seconds"] if self.history else 0.0
        self._began = time.perf_counter() - trained_s
        self._validation_due = self.next_validation(self.rounds_done)
        if self._random is not None:
            torch.set_rng_state(self._random)
        self._random = None
        if not self.history:  # so that there is a best policy from the start
            with training_arithmetic(self._threads):
                self.history.append(self.row(validate=True))

    def training_step(self, samples: Any) -> None:
        if self._trainer is None or not self.trainer.training:
            self._round(samples)
            return
        # Validation is part of the step, so that a checkpoint is whole whenever it is taken.
        with training_arithmetic(self._threads):
            self.optimizers().step(lambda: self._round(samples))  # type: ignore[union-attr]
            validate = self.rounds_done >= self._validation_due
            if validate or self.rounds_done % self.rounds_between_rows == 0:
                self.history.append(self.row(validate=validate))
        if validate:
            self._validation_due = self.next_validation(self.rounds_done)
        if validate or self.global_step % (self.trainer.log_every_n_steps or self.rounds) == 0:
            self._log_row(self.row(validate=False), on_step=True)
        self.trainer.should_stop |= self.finished

    def validation_step(self, _: Any) -> None:
        if not self.trainer.sanity_checking:
            self._log_row(self.validation_now()[0], on_step=False)

    def on_train_epoch_end(self) -> None:
        """An epoch that was cut short has had no validation, which callbacks may be watching."""
        row = self.validation_now()[0]
        if self.trainer.callback_metrics.get("validation/return") != row["validation/return"]:
            self._log_row(row, on_step=False)

    def on_fit_end(self) -> None:
        self._random = torch.get_rng_state()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= self.checkpoint(resumable="optimizer_states" in checkpoint).entries()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if "data_fingerprint" not in checkpoint:
            raise UserError("That checkpoint is not of a cacc agent. Check ckpt_path.")
        self.continue_from(Checkpoint.of(checkpoint, "The checkpoint"))
        # The agent knows where it stands, so the Trainer begins an epoch with what is left of one.
        checkpoint.pop("loops", None)
        if self._trainer is not None:
            self.align(self.trainer)

    def align(self, trainer: Any) -> None:
        """Set a Trainer's counts of steps and epochs to those of a resumed agent."""
        loop, epochs = trainer.fit_loop, self._epochs(self.rounds_done)
        loop.epoch_loop.manual_optimization.optim_step_progress.total.completed = self.rounds_done
        loop.epoch_loop._batches_that_stepped = self.rounds_done  # the step that loggers are given
        loop.epoch_progress.current.processed = loop.epoch_progress.current.completed = epochs

    def _gathered(self) -> Any:
        with training_arithmetic(self._threads):
            return self.next_round()

    def _round(self, samples: Any) -> None:
        self._random = None
        self.learn(samples)
        self.rounds_done += 1
        self.after_round()

    def _epochs(self, rounds: int) -> int:
        """How many epochs are over after that many rounds."""
        count, end = 0, 0
        while end < self.rounds and (end := self.next_validation(end)) <= rounds:
            count += 1
        return count

    def _log_row(self, row: dict[str, Any], *, on_step: bool) -> None:
        for name, value in row.items():
            self.log(
                name,
                torch.tensor(value, dtype=torch.float64),  # counts of steps outgrow float32
                prog_bar=name in _ON_THE_BAR,
                on_step=on_step,
                on_epoch=not on_step,
                batch_size=1,
            )


def _refuse_what_cannot_work(trainer: Trainer, device: torch.device) -> None:
    if trainer.num_devices * trainer.num_nodes > 1:
        raise UserError("A cacc agent trains on one device, so give the Trainer devices=1.")
    if trainer.precision != "32-true":
        raise UserError(f"A cacc agent trains in 32 bits, so remove precision={trainer.precision}.")
    if (offered := trainer.strategy.root_device.type) not in ("cpu", device.type):
        warnings.warn(
            f"The networks stay on the {device.type}. To move them: train.accelerator={offered}",
            stacklevel=1,
        )


class _RoundCounter(torch.optim.Optimizer):
    """Lightning's `global_step` counts an optimizer's steps. This one's step is a whole round."""

    def __init__(self) -> None:
        super().__init__([{"params": []}], {"lr": 0.0})

    def step(self, closure: Any = None) -> Any:
        return closure()


class _Rounds:
    """Has a length, because Lightning would otherwise fetch one round ahead of the checkpoint."""

    def __init__(self, gather: Callable[[], Any], count: int) -> None:
        self._gather, self._count = gather, count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        return (self._gather() for _ in range(self._count))
