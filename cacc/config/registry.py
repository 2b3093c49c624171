"""Find a task by name. A built-in task's settings load without torch, so mistakes show at once."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from cacc.config.schema import TaskSettings
from cacc.support.errors import UserError, suggest

_TASKS = Path(__file__).parents[1] / "tasks"


def _built_in() -> Iterator[tuple[str, tuple[str, str]]]:
    """Each folder's `__init__.py` names its environment and its settings."""
    for file in sorted(_TASKS.glob("*/__init__.py")):
        name = f"cacc.tasks.{file.parent.name}"
        package = import_module(name)
        yield file.parent.name, (f"{name}.{package.TASK}", f"{name}.{package.SETTINGS}")


BUILT_IN = dict(_built_in())


def task_type(name: str) -> Any:
    """The `Task` subclass that `task.name` names."""
    if name in BUILT_IN:
        return _import(BUILT_IN[name][0])
    if ":" not in name:
        raise UserError(
            f"There is no task {name}. {suggest(name, BUILT_IN)} "
            "Name a task of your own as package.module:Class."
        )
    found = _import(name)
    if not hasattr(found, "settings_type"):
        raise UserError(f"{name} is not a task. Derive it from cacc.Task.")
    return found


def task_settings_type(name: str) -> type[TaskSettings]:
    """The schema of that task's section of the config."""
    return _import(BUILT_IN[name][1]) if name in BUILT_IN else task_type(name).settings_type


def _import(name: str) -> Any:
    module, _, attribute = name.partition(":")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise UserError(f"Could not load the task {name}: {error}. Is it installed?") from None
