"""From whatever Python gives as a task to its name in the config."""

import re
from dataclasses import asdict
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from cacc import config
from cacc.config import assignments, registry
from cacc.config.assignments import Assignment, Settings, from_mapping
from cacc.config.run_folder import RunFolder
from cacc.env.external import External
from cacc.env.outside import label
from cacc.env.problem import Problem
from cacc.env.task import Task


class Named(NamedTuple):
    name: str
    assignments: list[Assignment]  # the name, and any settings that came with the task
    kind: type[Task] | None  # set where the name alone cannot find the class


def named(task: Any) -> Named:
    """`task` is a name, a Gymnasium id, a `Task` or its class, an environment, or its factory."""
    own, kind = [], None
    if isinstance(task, Task):
        own, task = from_mapping({"task": asdict(task.settings)}), type(task)
    if isinstance(task, type) and issubclass(task, Task):
        name = registry.name_of(task)
    elif not isinstance(task, str):
        name, kind = registry.GYM + label(task), External.of(task)
    elif task in registry.BUILT_IN or registry.is_gym(task) or re.fullmatch(r"[\w.]+:[\w.]+", task):
        name = task
    else:
        name = registry.GYM + task
    return Named(name, [*own, Assignment("task.name", name)], kind)


def problem_of(task: Any, settings: Settings) -> Problem:
    """`task` is anything that `named` takes, or a preset, a config file or a run folder."""
    if isinstance(task, str | PathLike) and (run := RunFolder(Path(task))).config.is_file():
        task = run.config
    if assignments.names_settings(task):
        given, kind = assignments.from_source(fspath(task)), None
    else:
        _, given, kind = named(task)
    resolved = config.resolve(given + assignments.from_settings(settings))
    return Problem(resolved.task, resolved.data, kind=kind)
