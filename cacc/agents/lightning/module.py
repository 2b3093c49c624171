"""What every agent is: a LightningModule with a budget of rounds and a best policy so far.

A step is one round of many updates, since a `training_step` costs more than an update. An epoch is
the rounds from one validation to the next.
"""

import math
import time
import warnings
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from lightning import LightningModule
from lightning.pytorch.trainer.states import TrainerFn, TrainerStatus
from tensordict import TensorDict
from torch import Tensor

from cacc import config
from cacc.agents.lightning import arithmetic, conventions
from cacc.agents.lightning.algorithm import loaded
from cacc.agents.lightning.warm_start import start_from
from cacc.agents.parts.actors import Actor, blank_actor
from cacc.agents.parts.checkpoint import Checkpoint, loading_weights
from cacc.agents.parts.controllers import export_best
from cacc.config import assignments
from cacc.config.assignments import Assignment, Settings
from cacc.config.request import lightning_seed, refuse_changes
from cacc.config.schema import AgentSettings, RunSettings
from cacc.env.episodes import Episodes
from cacc.env.outside import is_label
from cacc.env.problem import Problem
from cacc.env.task import Task
from cacc.evaluation.rollout import rollout, threads
from cacc.support.cli import quietly
from cacc.support.errors import UserError

CURVE_POINTS = 200
MIN_ROUNDS_APART = 8  # logging a row costs as much as several updates
_ON_THE_BAR = ("env_steps", "validation/return")
_TEST_EPISODES = "the test episodes"  # as a batch


class Diverged(ArithmeticError):
    """A loss or a network's weights are no longer usable numbers."""


class AgentModule(LightningModule, ABC):
    """Networks learn on `device`. Environments and finished policies stay on the CPU."""

    preset: ClassVar[str]  # the second half of an algorithm's presets' names
    kind: ClassVar[str] = "stationary"
    settings_type: ClassVar[type[AgentSettings]] = AgentSettings  # the `agent` section
    defaults: ClassVar[dict[str, Any]] = {}  # for a task with no preset of that name
    networks: ClassVar[tuple[str, ...]] = ("actor", "critic")  # each with its settings in `agent`
    rounds: int  # in the whole run

    def __init__(self, settings: RunSettings, problem: Problem, device: Any) -> None:
        super().__init__()
        self.settings, self.problem = settings, problem
        self.learner_device = torch.device(device)
        self.validation_task = problem.validation()
        self.actors: list[Any] = []  # one for all followers, or one for each
        self.rounds_done = self.env_steps = 0
        self.measures: dict[str, float] = {}  # the task's own, at the last validation
        self.best: dict[str, Any] = {"return": -math.inf, "env_steps": 0, "actors": []}
        self.history: list[dict[str, Any]] = []  # the rows of metrics.csv
        self.fingerprint = problem.split.fingerprint()
        self.can_go_on = True  # False once it holds a checkpoint that it cannot continue
        self.has_episodes = True  # False once it holds one whose recordings are missing
        self.has_own_seed = True  # False where it has Lightning's, or the default
        self.automatic_optimization = False
        self.save_hyperparameters(asdict(settings))
        self._class_for_the_cli = conventions.class_chosen_in_cli()
        self._threads = settings.train.threads or arithmetic.default_threads(settings)
        self._validation_due = 0
        self._diagnosis: dict[str, float] = {}  # of the last round, if a row was due after it
        self._validated: dict[str, float] = {}  # the diagnostics of the last validation
        self._random: Tensor | None = None  # torch's state, while other code has its turn
        self._began = time.perf_counter()
        self._chosen: tuple[int, dict[str, Any]] | None = None
        self._team: tuple[dict[str, Any], list[Any]] = {}, []

    def __setattr__(self, name: str, value: Any) -> None:
        # A TorchRL env is a module too, and as a child it would be part of the `state_dict`.
        if isinstance(value, Task):
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    # What an algorithm supplies.

    @abstractmethod
    def next_round(self) -> Any:
        """Gather what the next round learns from. It is Lightning's batch."""

    @abstractmethod
    def learn(self, batch: Any) -> None:
        """Make one round's updates."""

    @abstractmethod
    def steps_after(self, rounds: int) -> int:
        """How many environment steps that many rounds take."""

    @abstractmethod
    def refresh_actors(self) -> None:
        """Bring `self.actors` up to date with what has been learned."""

    @abstractmethod
    def progress(self) -> dict[str, float]:
        """The count of updates and the latest loss, by their names in the curves."""

    def lr_share(self) -> float:
        """The share of the configured learning rates that this round uses."""
        return 1.0

    def learning_rates(self) -> dict[str, float]:
        share = self.lr_share()
        return {name: getattr(self.settings.agent, name).lr * share for name in self.networks}

    def diagnose_round(self, batch: Any) -> dict[str, float]:
        """Figures for debugging, just after `learn`. It must draw no random number."""
        return {}

    def diagnose_validation(
        self, episodes: Episodes, states: Sequence[TensorDict]
    ) -> dict[str, float]:
        """Those that need whole episodes of the present policy."""
        return {}

    def move_learners(self, device: torch.device) -> None:
        """Put the networks that learn on another device."""
        raise UserError(f'{type(self).__name__} trains on the CPU alone. Use accelerator="cpu".')

    def students(self) -> list[Any]:
        """Actors to be taught another run's policy, for `init`."""
        return [Actor(self.settings.agent, self.validation_task) for _ in self.actors]

    @abstractmethod
    def adopt(self, students: list[Any]) -> None:
        """Go on from what those have been taught."""

    def after_round(self) -> None:
        """Called once `rounds_done` has counted the round."""

    def notes(self) -> list[str]:
        """What a user should know before training begins."""
        return self.validation_task.notes()

    def position(self) -> dict[str, int]:
        """Where training stands, beyond its count of steps."""
        return {}

    # The budget, validation and the best policy.

    @property
    def one_epoch(self) -> bool:
        """Whether the whole run is one epoch, as it is for a class that is no algorithm."""
        return not hasattr(self, "preset")

    @property
    def finished(self) -> bool:
        return self.rounds_done >= self.rounds

    @property
    def rounds_between_rows(self) -> int:
        return max(self.rounds // CURVE_POINTS, MIN_ROUNDS_APART)

    def row_is_due(self, rounds_done: int) -> bool:
        return rounds_done % self.rounds_between_rows == 0

    def next_validation(self, rounds_done: int) -> int:
        """The count of rounds at which the next validation is due."""
        every = self.settings.train.validate_every_steps
        passed = self.steps_after(rounds_done) // every if rounds_done else 0
        later = range(rounds_done + 1, self.rounds)
        due = later.start + bisect_right(later, passed, key=lambda n: self.steps_after(n) // every)
        return min(due, self.rounds)

    def blank_actors(self) -> list[Any]:
        task = self.validation_task
        count = 1 if self.settings.agent.shared else task.followers
        return [blank_actor(self.settings, task) for _ in range(count)]

    def validate(self, *, keep: bool = False) -> Tensor:
        """Each follower's mean validation return. The policy is kept if it is the best so far."""
        self.refresh_actors()
        task, states = self.validation_task, list[TensorDict]()
        episodes = rollout(task, _team(task, self.actors), states.append)
        returns, self.measures = episodes.returns.mean(0), task.measures(episodes)
        self._validated = self.diagnose_validation(episodes, states)
        early = self.rounds_done < self.settings.train.choose_from_share * self.rounds
        keep = keep or (early and not self.settings.init)
        if keep or returns.sum() > self.best["return"] or not self.best["actors"]:
            self.best = {
                "return": float(returns.sum()),
                "env_steps": self.env_steps,
                "actors": [deepcopy(actor.state_dict()) for actor in self.actors],
            }
        return returns

    def row(self, *, validate: bool) -> dict[str, Any]:
        """A row of the curves."""
        row: dict[str, Any] = {"env_steps": self.env_steps, **self.progress()}
        row["train/seconds"] = time.perf_counter() - self._began
        row |= _under("train", self._position() | self._diagnosis)
        if validate:
            returns = self.validate()
            row |= _under("train", self._validated)
            row |= _under("validation", _scores(returns, self.measures))
            row["validation/best_return"] = self.best["return"]
        return row

    def validation_now(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The row and the best policy as a validation now gives them. It changes nothing.

        So a run that is stopped, looked at and resumed ends as one that never was.
        """
        last = self.history[-1] if self.history else {}
        if (
            "validation/return" in last
            and last["train/updates"] == self.progress()["train/updates"]
        ):
            return last, self.best
        if self._chosen is None or self._chosen[0] != self.rounds_done:
            kept, actors = self.best, self.actors
            self.actors = deepcopy(actors)
            try:
                with threads(), torch.random.fork_rng(devices=[]):
                    self._chosen = self.rounds_done, {"row": self.row(validate=True), **self.best}
            finally:
                self.best, self.actors = kept, actors
        best = dict(self._chosen[1])
        return best.pop("row"), best

    def chosen(self) -> dict[str, Any]:
        """The best policy that has been validated, or the present one if that is better."""
        return self.validation_now()[1] if self.can_go_on else self.best

    def forward(self, observation: Any, step: Any = 0, follower: int = 1) -> Tensor:
        """The actions that `export`'s file gives for observations [..., n], in SI units.

        A controller with memory engages at `step` 0, and otherwise goes on from its last call.
        """
        values = torch.as_tensor(observation, dtype=torch.float32)
        rows, weights = values.reshape(-1, values.shape[-1]), self.chosen()["actors"]
        if self._team[0].get("actors") is not weights:
            self._team = {"actors": weights}, _team(self.validation_task, self._actors_of(weights))
        policy = self._team[1][min(follower, len(weights)) - 1]
        actions = policy(rows, torch.as_tensor(step).expand(len(rows)))
        return actions.view(*values.shape[:-1], -1)

    def export(self, path: str | PathLike[str] = "controller.onnx") -> Path:
        """Write the chosen policy as a verified controller file, and return its path.

        Where each follower has its own, they are numbered from 1, and this returns the first.
        """
        with quietly():
            out = Path(path).expanduser()
            return export_best(self.settings, self.validation_task, self.chosen(), out)[0]

    # Saving and resuming.

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | PathLike[str],
        map_location: Any = None,
        *,
        task: Any = None,
        settings: Settings = None,
        **_: Any,
    ) -> Self:
        """An agent as a checkpoint holds it, whether Lightning or `fit` wrote that.

        Args:
            map_location: "cpu" loads an agent that was trained on another device.
            task: The environment again, if it was given from Python.
            settings: Those that may change on resuming, such as a larger `train.steps`.
        """
        typed = assignments.from_settings(settings)
        if map_location is not None:
            typed.append(Assignment("train.accelerator", torch.device(map_location).type))
        return loaded(cls, Checkpoint.load(Path(checkpoint_path).expanduser()), task, typed)

    def warm_start(self) -> None:
        """Take up the policy of the run that `init` names, if it names one."""
        if self.settings.init:
            start_from(self, Path(self.settings.init))
            self.keep_random_state()

    def keep_random_state(self) -> None:
        """Training will go on from torch's present state, whatever draws from it meanwhile."""
        self._random = torch.get_rng_state()

    def checkpoint(self, *, resumable: bool = True) -> Checkpoint:
        snapshot = self.snapshot() if resumable else None
        best = self.best if resumable and self.best["actors"] else self.chosen()
        return Checkpoint(asdict(self.settings), self.fingerprint, best, self.history, snapshot)

    def continue_from(self, saved: Checkpoint) -> None:
        """Go on exactly where a checkpoint of the same run stopped."""
        self._accept(saved)
        if saved.training is None:
            raise UserError(
                "This run diverged, or only its weights were saved. Start a new one, with lower "
                "learning rates if it diverged."
            )
        with loading_weights(self.settings.task.name):
            self.restore(saved.training)
        self.best, self.history[:], self._chosen = saved.best, saved.history, None
        self._diagnosis = {}
        self.keep_random_state()

    def snapshot(self) -> dict[str, Any]:
        """All that `restore` needs to go on as if never stopped, as tensors and plain values."""
        device, on_device = self.learner_device, {}
        if device.type != "cpu":
            on_device[device.type] = torch.get_device_module(device).get_rng_state(device)
        return {
            "learners": self.state_dict(),
            "counters": (self.rounds_done, self.env_steps),
            "random": torch.get_rng_state() if self._random is None else self._random,
            "device_random": on_device,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.load_state_dict(snapshot["learners"])
        self.rounds_done, self.env_steps = snapshot["counters"][:2]
        torch.set_rng_state(snapshot["random"])
        device = self.learner_device
        if device.type in snapshot["device_random"]:
            state = snapshot["device_random"][device.type]
            torch.get_device_module(device).set_rng_state(state, device)

    # Lightning's hooks.

    @property
    def trainer(self) -> Any:
        return super().trainer

    @trainer.setter
    def trainer(self, trainer: Any) -> None:
        """The first that an agent hears of its Trainer, and before any processes are joined."""
        if trainer is not None:
            conventions.refuse_what_cannot_hold(trainer, self)
            if self._follows_device_of(trainer):
                self._move(trainer.strategy.root_device)
            trainer.reload_dataloaders_every_n_epochs = 1  # epochs differ in length
            if trainer.max_epochs is None:
                trainer.fit_loop.max_epochs = trainer.current_epoch + self._epochs(self.rounds)
        self._trainer = trainer

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Parameters are views of flat buffers, so they cannot be converted one by one."""
        if self._trainer is None or self.trainer.state.status != TrainerStatus.RUNNING:
            converted = fn(torch.zeros(0, device=self.learner_device))
            if converted.dtype != torch.float32:
                raise UserError(f"A cacc agent trains in 32 bits, and not in {converted.dtype}.")
            self._move(converted.device)
        return self

    def configure_optimizers(self) -> torch.optim.Optimizer:
        agent = self.settings.agent
        return conventions.AgentOptimizer({name: getattr(agent, name) for name in self.networks})

    def train_dataloader(self) -> conventions.Rounds:
        end = self.rounds if self.one_epoch else self.next_validation(self.rounds_done)
        return conventions.Rounds(self._gathered, end - self.rounds_done)

    def val_dataloader(self) -> list[int]:
        return [0]

    def test_dataloader(self) -> list[str]:
        return [_TEST_EPISODES]

    def predict_dataloader(self) -> list[str]:
        return [_TEST_EPISODES]

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        if self.learner_device.type == "cpu" or not self.trainer.training:
            return batch
        return super().transfer_batch_to_device(batch, self.learner_device, dataloader_idx)

    def setup(self, stage: str) -> None:
        self._filters = conventions.hide_false_alarms()

    def teardown(self, stage: str) -> None:
        hidden = vars(self).pop("_filters", ())
        warnings.filters[:] = [one for one in warnings.filters if one not in hidden]  # type: ignore[index]

    def on_fit_start(self) -> None:
        if not self.can_go_on:
            raise UserError(
                "This agent can drive and export, but not train: its recordings or environment "
                "are missing, or its checkpoint holds only weights. Supply them, or start anew."
            )
        conventions.refuse_dataloaders(
            self, self.trainer.fit_loop, self.trainer.fit_loop.epoch_loop.val_loop
        )
        found = self.validation_task.warnings()
        seeds = [one.value for one in lightning_seed()]
        if not (self.has_own_seed or self.rounds_done) and seeds not in ([], [self.settings.seed]):
            found = [*found, "Call seed_everything before the agent is made, or it has no effect."]
        for warning in found:
            warnings.warn(warning, stacklevel=1)
        trained_s = self.history[-1]["train/seconds"] if self.history else 0.0
        self._began = time.perf_counter() - trained_s
        self._validation_due = self.next_validation(self.rounds_done)
        if self._random is not None:
            torch.set_rng_state(self._random)
        self._random = None
        self._show_learning_rates()
        if not self.history:  # so that there is a best policy from the start
            with arithmetic.training_arithmetic(self._threads):
                self.history.append(self.row(validate=True))

    def training_step(self, samples: Any) -> Tensor | None:
        if self._trainer is None or not self.trainer.training:
            self._round(samples, diagnose=False)
            return None
        # Validation is part of the step, so that a checkpoint is whole whenever it is taken.
        validate = self.rounds_done + 1 >= self._validation_due
        recorded = validate or self.row_is_due(self.rounds_done + 1)
        logged = (self.global_step + 1) % (self.trainer.log_every_n_steps or self.rounds) == 0
        with arithmetic.training_arithmetic(self._threads):
            optimizer: Any = self.optimizers()
            optimizer.step(lambda: self._round(samples, diagnose=recorded or logged))
            if recorded:
                self.history.append(self.row(validate=validate))
        if validate:
            self._validation_due = self.next_validation(self.rounds_done)
        if validate or logged or (recorded and self.position()):  # no stage goes unlogged
            row = self.history[-1] if recorded else self.row(validate=False)
            own = {name: one for name, one in row.items() if not name.startswith("validation/")}
            conventions.log_row(self.trainer, own)
        self.trainer.progress_bar_metrics["env_steps"] = self.env_steps
        self._show_learning_rates()
        self.trainer.should_stop |= self.finished
        losses = [one for name, one in self.progress().items() if name.endswith("loss")]
        return torch.tensor(losses[0]) if losses else None

    def validation_step(self, _: Any) -> None:
        conventions.refuse_dataloaders(self, self.trainer._active_loop)
        if not self.can_go_on:
            self._log_scores("validation", self.validation_task)
        elif not self.trainer.sanity_checking:
            self._log_epoch(self.validation_now()[0])

    def test_step(self, _: Any) -> None:
        """The chosen policy on the test episodes."""
        conventions.refuse_dataloaders(self, self.trainer.test_loop)
        self._log_scores("test", self.problem.test())

    def predict_step(self, batch: Any) -> Tensor:
        """The actions for a batch of observations, which may come with steps and a follower.

        With no dataloader, the actions [episode, step, follower, action] in the test episodes.
        """
        if batch is _TEST_EPISODES:
            return self._driven(self.problem.test()).action
        if isinstance(batch, Mapping):
            return self(**batch)
        is_several = isinstance(batch, list | tuple) and torch.as_tensor(batch[0]).ndim > 1
        return self(*batch) if is_several else self(batch)

    def on_train_epoch_end(self) -> None:
        """An epoch that was cut short has had no validation, which callbacks may be watching."""
        every = self.trainer.check_val_every_n_epoch
        if self.trainer.enable_validation and every and (self.current_epoch + 1) % every == 0:
            row = self.validation_now()[0]
            if self.trainer.callback_metrics.get("validation/return") != row["validation/return"]:
                self._log_epoch(row)

    def on_fit_end(self) -> None:
        self.keep_random_state()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= self.checkpoint(resumable="optimizer_states" in checkpoint).entries()
        # LightningCLI takes these for the constructor's arguments.
        given = {"task": checkpoint["config"]} | self._class_for_the_cli
        checkpoint["hyper_parameters"] = {} if is_label(self.settings.task.name) else given

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if "data_fingerprint" not in checkpoint:
            raise UserError("That checkpoint is not of a cacc agent. Check ckpt_path.")
        saved = Checkpoint.of(checkpoint, "The checkpoint")
        is_fitting = self._trainer is None or self.trainer.state.fn == TrainerFn.FITTING
        if is_fitting or saved.training is not None:
            self.continue_from(saved)
        else:
            self._accept(saved)
            self.best, self.can_go_on = saved.best, False
        # The agent knows where it stands, so the Trainer begins an epoch with what is left of one.
        checkpoint.pop("loops", None)
        if self._trainer is not None:
            self.align(self.trainer)

    def align(self, trainer: Any) -> None:
        """Set a Trainer's counts of steps and epochs to those of a resumed agent."""
        conventions.set_progress(trainer, self.rounds_done, self._epochs(self.rounds_done))

    def _accept(self, saved: Checkpoint) -> None:
        """Refuse a checkpoint of another run."""
        before = config.from_dict(saved.config)
        if not self.has_own_seed:
            self.settings = replace(self.settings, seed=before.seed)
            self.hparams["seed"], self.has_own_seed = before.seed, True
        refuse_changes(before, self.settings)
        if saved.data_fingerprint != self.fingerprint:
            raise UserError(
                "The recordings differ from those that this run began with. "
                "Point data.train and data.test at the originals, or start a new run."
            )

    def _follows_device_of(self, trainer: Any) -> bool:
        named = conventions.accelerator_was_named(trainer)
        if named or "critic" not in self.networks:
            return bool(named)
        is_large = arithmetic.largest_product(self.settings) >= arithmetic.MULTIPLIES_FOR_A_GPU
        return named is None or is_large

    def _move(self, device: torch.device) -> None:
        here = self.learner_device
        if (device.type, device.index or 0) != (here.type, here.index or 0):
            self.move_learners(device)

    def _gathered(self) -> Any:
        with arithmetic.training_arithmetic(self._threads):
            return self.next_round()

    def _round(self, samples: Any, *, diagnose: bool) -> None:
        self._random, self._diagnosis = None, {}
        self.learn(samples)
        if diagnose:  # before a new stage replaces the networks
            rates = {f"{name}_lr": rate for name, rate in self.learning_rates().items()}
            self._diagnosis = self._position() | self.diagnose_round(samples) | rates
        self.rounds_done += 1
        self.after_round()

    def _position(self) -> dict[str, float]:
        return {name: int(value) for name, value in self.position().items()}

    def _show_learning_rates(self) -> None:
        for optimizer in self.trainer.optimizers:
            if isinstance(optimizer, conventions.AgentOptimizer) and not self.finished:
                optimizer.show(self.learning_rates())

    def _epochs(self, rounds: int) -> int:
        """How many epochs are over after that many rounds."""
        count, end = 0, 0
        while end < self.rounds and (end := self.next_validation(end)) <= rounds:
            count += 1
        return count

    def _actors_of(self, weights: Sequence[dict[str, Tensor]]) -> list[Any]:
        actors = self.blank_actors()
        for actor, own in zip(actors, weights, strict=True):
            actor.load_state_dict(own)
        return actors

    def _driven(self, task: Task) -> Episodes:
        if not self.has_episodes:
            raise UserError(
                "This agent's recordings or environment are missing, so it has no episodes to "
                "drive. Give them to load_from_checkpoint, in settings or as task."
            )
        with threads():
            return rollout(task, _team(task, self._actors_of(self.chosen()["actors"])))

    def _log_scores(self, part: str, task: Task) -> None:
        episodes = self._driven(task)
        self._log_epoch(_under(part, _scores(episodes.returns.mean(0), task.measures(episodes))))

    def _log_epoch(self, row: Mapping[str, Any]) -> None:
        for name, value in row.items():
            if not name.startswith("train/"):
                exact = torch.tensor(value, dtype=torch.float64)  # counts of steps outgrow float32
                self.log(name, exact, prog_bar=name in _ON_THE_BAR, batch_size=1)


def _team(task: Task, actors: Sequence[Any]) -> list[Any]:
    return [task.driver(actor) for actor in actors] * (task.followers // len(actors))


def _scores(returns: Tensor, measures: Mapping[str, float]) -> dict[str, float]:
    each = {f"follower_{number}": one for number, one in enumerate(returns.tolist(), 1)}
    return {"return": sum(each.values()), **each, **measures}


def _under(section: str, figures: Mapping[str, float]) -> dict[str, float]:
    return {f"{section}/{name}": value for name, value in figures.items()}
