"""What every agent is: a budget of rounds, validation, the best policy so far, and its state."""

import math
import time
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, Self

import torch
from lightning import LightningModule
from torch import Tensor, nn

from cacc import config
from cacc.agents.parts.actors import Actor, blank_actor
from cacc.agents.parts.checkpoint import Checkpoint, loading_weights
from cacc.agents.parts.controllers import export_best
from cacc.config.request import refuse_changes
from cacc.config.schema import RunSettings
from cacc.env.problem import Problem
from cacc.env.task import Task
from cacc.evaluation.rollout import rollout, threads
from cacc.support.cli import quietly
from cacc.support.errors import UserError

CURVE_POINTS = 200
MIN_ROUNDS_APART = 8  # logging a row costs as much as several updates


class Diverged(ArithmeticError):
    """A loss or a network's weights are no longer usable numbers."""


class AgentModule(LightningModule, ABC):
    """Networks learn on `device`. Environments and finished policies stay on the CPU."""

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

    def _apply(self, *_: Any, **__: Any) -> Self:
        """Moving the module moves nothing, since parameters may be views of flat buffers."""
        return self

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

    @property
    def finished(self) -> bool:
        return self.rounds_done >= self.rounds

    @property
    def rounds_between_rows(self) -> int:
        return max(self.rounds // CURVE_POINTS, MIN_ROUNDS_APART)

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
        task = self.validation_task
        team = [task.driver(actor) for actor in self.actors]
        episodes = rollout(task, team * (task.followers // len(team)))
        returns, self.measures = episodes.returns.mean(0), task.measures(episodes)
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
        row |= {f"train/{name}": int(value) for name, value in self.position().items()}
        if validate:
            returns = self.validate().tolist()
            row["validation/return"] = sum(returns)
            row["validation/best_return"] = self.best["return"]
            row |= {f"validation/follower_{i}": value for i, value in enumerate(returns, 1)}
            row |= {f"validation/{name}": value for name, value in self.measures.items()}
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
            self._team = {"actors": weights}, self._drivers(weights)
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

    def checkpoint(self, *, resumable: bool = True) -> Checkpoint:
        snapshot = self.snapshot() if resumable else None
        best = self.best if resumable and self.best["actors"] else self.chosen()
        return Checkpoint(asdict(self.settings), self.fingerprint, best, self.history, snapshot)

    def continue_from(self, saved: Checkpoint) -> None:
        """Go on exactly where a checkpoint of the same run stopped."""
        refuse_changes(config.from_dict(saved.config), self.settings)
        if saved.training is None:
            raise UserError(
                "This run diverged, or only its weights were saved. Start a new one, with lower "
                "learning rates if it diverged."
            )
        if saved.data_fingerprint != self.fingerprint:
            raise UserError(
                "The recordings differ from those that this run began with. "
                "Point data.train and data.test at the originals, or start a new run."
            )
        with loading_weights(self.settings.task.name):
            self.restore(saved.training)
        self.best, self.history[:], self._chosen = saved.best, saved.history, None
        self._random = torch.get_rng_state()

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

    def _drivers(self, weights: Sequence[dict[str, Tensor]]) -> list[Any]:
        actors: list[nn.Module] = self.blank_actors()
        for actor, own in zip(actors, weights, strict=True):
            actor.load_state_dict(own)
        return [self.validation_task.driver(actor) for actor in actors]
