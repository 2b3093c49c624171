"""From what a user has at hand to an agent: a task by any name, a preset, or a checkpoint."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from os import fspath
from typing import Any

import torch

from cacc import config
from cacc.agents.lightning.arithmetic import device_for
from cacc.agents.parts.checkpoint import Checkpoint
from cacc.config import assignments, registry
from cacc.config.assignments import Assignment, Settings
from cacc.config.request import lightning_seed
from cacc.config.schema import DataSettings, RunSettings
from cacc.env.naming import named
from cacc.env.outside import is_label
from cacc.env.problem import Problem
from cacc.support.errors import UserError


@contextmanager
def building(
    agent: Any, task: Any, settings: Settings | RunSettings
) -> Iterator[tuple[RunSettings, Problem, str]]:
    """Gives the arguments of an algorithm's base class, with torch seeded for its networks."""
    if isinstance(task, Problem) and isinstance(settings, RunSettings):
        resolved, problem, has_own_seed = settings, task, True
    else:
        typed = asdict(settings) if isinstance(settings, RunSettings) else settings
        given, kind = _assignments(type(agent), task)
        given += assignments.from_settings(typed)
        has_own_seed = assignments.last_value(given, "seed") is not None
        resolved = config.resolve(lightning_seed() + given)
        problem = Problem(resolved.task, resolved.data, kind=kind)
    if resolved.agent.kind != agent.kind:
        raise UserError(
            f"{type(agent).__name__} needs agent.kind={agent.kind}, and these settings have "
            f"{resolved.agent.kind}. Choose one of its own presets."
        )
    device = device_for(resolved.train.accelerator)
    torch.manual_seed(resolved.seed)
    yield resolved, problem, device
    agent.has_own_seed = has_own_seed
    agent.keep_random_state()
    if not isinstance(task, Problem):
        agent.warm_start()


def loaded(algorithm: Any, saved: Checkpoint, task: Any, typed: list[Assignment]) -> Any:
    """An agent as a checkpoint holds it, even where its recordings or environment are missing."""
    _own_name(algorithm)  # so that a class from a notebook is found
    kind = None if task is None else named(task).kind
    settings = config.resolve(assignments.from_mapping(saved.config) + typed)
    try:
        problem = Problem(settings.task, settings.data, kind=kind)
    except UserError:  # the recordings need not be on the machine that drives or exports
        problem = Problem(settings.task, DataSettings(), kind=kind)
    agent = algorithm(problem, settings)
    has_task = kind is not None or not is_label(settings.task.name)
    agent.has_episodes = has_task and saved.data_fingerprint == agent.fingerprint
    if agent.has_episodes and saved.training is not None:
        agent.continue_from(saved)
    else:
        agent.best, agent.history, agent.can_go_on = saved.best, saved.history, False
    return agent


def _assignments(algorithm: Any, task: Any) -> tuple[list[Assignment], Any]:
    """The settings beneath the typed ones, and the task's class if its name cannot find it."""
    first, *files = task if isinstance(task, list | tuple) and task else [task]
    kind = None
    if isinstance(first, Mapping):  # a whole config, as LightningCLI takes it from a checkpoint
        given = assignments.from_mapping(first)
    elif assignments.names_settings(first):
        given = assignments.on_default(assignments.from_sources([fspath(first)]))
    else:
        found = named(first)
        given, kind = _preset_for(algorithm, found.name) + found.assignments, found.kind
    given += assignments.from_sources([fspath(file) for file in files])
    return given + _own_name(algorithm), kind


def _preset_for(algorithm: Any, name: str) -> list[Assignment]:
    """Its own preset for the task, or else another algorithm's under its own defaults."""
    folder, known = "gym" if registry.is_gym(name) else name, assignments.presets()
    if (own := f"{folder}/{algorithm.preset}") in known:
        return assignments.from_sources([own])
    borrowed = [one for one in (f"{folder}/td3", f"{folder}/ddpg") if one in known][:1]
    defaults = assignments.from_mapping({"agent.kind": algorithm.kind, **algorithm.defaults})
    return assignments.from_sources(borrowed) + defaults


def _own_name(algorithm: Any) -> list[Assignment]:
    if algorithm.__module__.startswith("cacc.agents."):
        return []
    return [Assignment("agent.name", registry.name_of(algorithm))]
