"""What makes an agent usable from Python: a task by any name, its preset, and checkpoints."""

from dataclasses import asdict
from os import PathLike, fspath
from pathlib import Path
from typing import Any, ClassVar, Self

import torch

from cacc import config
from cacc.agents.lightning.arithmetic import device_for
from cacc.agents.lightning.hooks import Trainable
from cacc.agents.lightning.warm_start import start_from
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.config import assignments, registry
from cacc.config.assignments import Assignment, Settings
from cacc.config.schema import AgentSettings, DataSettings, RunSettings
from cacc.env.naming import named
from cacc.env.outside import is_label
from cacc.env.problem import Problem
from cacc.support.errors import UserError


class Algorithm(Trainable):
    """Stands before an agent's class, and builds it from what a user has at hand."""

    preset: ClassVar[str]  # the second half of its presets' names
    kind: ClassVar[str] = "stationary"
    settings_type: ClassVar[type[AgentSettings]] = AgentSettings  # the `agent` section
    defaults: ClassVar[dict[str, Any]] = {}  # for a task with no preset of that name
    one_epoch = False

    def __init__(self, task: Any, settings: Settings | RunSettings = None) -> None:
        """
        Args:
            task: A task's name, a preset, a YAML file, or a list of those; a Gymnasium id;
                a Gymnasium or TorchRL environment, or a function that makes one; or a `Task`.
            settings: Changes to the preset, as in `{"agent.actor.lr": 1e-3}`.
        """
        if isinstance(task, Problem) and isinstance(settings, RunSettings):
            resolved, problem = settings, task
        else:
            given = asdict(settings) if isinstance(settings, RunSettings) else settings
            resolved, problem = self._resolved(task, assignments.from_settings(given))
        if resolved.agent.kind != self.kind:
            raise UserError(
                f"{type(self).__name__} needs agent.kind={self.kind}, and these settings have "
                f"{resolved.agent.kind}. Choose one of its own presets."
            )
        device = device_for(resolved.train.accelerator)
        torch.manual_seed(resolved.seed)
        super().__init__(resolved, problem, device)
        self._random = torch.get_rng_state()
        if not isinstance(task, Problem):
            self.warm_start()

    def warm_start(self) -> None:
        """Take up the policy of the run that `init` names, if it names one."""
        if self.settings.init:
            start_from(self, Path(self.settings.init))
            self._random = torch.get_rng_state()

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
        saved = Checkpoint.load(Path(checkpoint_path).expanduser())
        cls._own_name()  # so that a class from a notebook is found
        given = assignments.from_mapping(saved.config) + assignments.from_settings(settings)
        if map_location is not None:
            given.append(Assignment("train.accelerator", torch.device(map_location).type))
        kind = None if task is None else named(task).kind
        resolved = config.resolve(given)
        try:
            problem = Problem(resolved.task, resolved.data, kind=kind)
        except UserError:  # the recordings need not be on the machine that drives or exports
            problem = Problem(resolved.task, DataSettings(), kind=kind)
        agent = cls(problem, resolved)
        has_task = kind is not None or not is_label(resolved.task.name)
        if has_task and saved.training is not None and saved.data_fingerprint == agent.fingerprint:
            agent.continue_from(saved)
        else:
            agent.best, agent.history, agent.can_go_on = saved.best, saved.history, False
        return agent

    @classmethod
    def _resolved(cls, task: Any, typed: list[Assignment]) -> tuple[RunSettings, Problem]:
        first, *files = task if isinstance(task, list | tuple) and task else [task]
        kind = None
        if _is_source(first):
            given = assignments.on_default(assignments.from_sources([fspath(first)]))
        else:
            found = named(first)
            given, kind = cls._preset_for(found.name) + found.assignments, found.kind
        given += assignments.from_sources([fspath(file) for file in files])
        settings = config.resolve(given + cls._own_name() + typed)
        return settings, Problem(settings.task, settings.data, kind=kind)

    @classmethod
    def _preset_for(cls, name: str) -> list[Assignment]:
        """Its own preset for the task, or else another algorithm's under its own defaults."""
        folder, known = "gym" if registry.is_gym(name) else name, assignments.presets()
        if (own := f"{folder}/{cls.preset}") in known:
            return assignments.from_sources([own])
        borrowed = [one for one in (f"{folder}/td3", f"{folder}/ddpg") if one in known][:1]
        defaults = assignments.from_mapping({"agent.kind": cls.kind, **cls.defaults})
        return assignments.from_sources(borrowed) + defaults

    @classmethod
    def _own_name(cls) -> list[Assignment]:
        if cls.__module__.startswith("cacc.agents."):
            return []
        return [Assignment("agent.name", registry.name_of(cls))]


def _is_source(task: Any) -> bool:
    if not isinstance(task, str):
        return isinstance(task, PathLike)
    folders = {name.partition("/")[0] for name in assignments.presets()}
    return task.endswith((".yaml", ".yml")) or ("/" in task and task.partition("/")[0] in folders)
