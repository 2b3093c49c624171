"""Find tasks and agents by name. A built-in task's settings load without torch."""

from collections.abc import Iterator
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

from cacc.config.schema import GymSettings, TaskSettings
from cacc.support.errors import UserError, suggest

GYM = "gym:"  # begins the name of a Gymnasium or TorchRL environment

_TASKS = Path(__file__).parents[1] / "tasks"


def _built_in() -> Iterator[tuple[str, tuple[str, str]]]:
    """Each folder's `__init__.py` names its environment and its settings."""
    for file in sorted(_TASKS.glob("*/__init__.py")):
        name = f"cacc.tasks.{file.parent.name}"
        package = import_module(name)
        yield file.parent.name, (f"{name}.{package.TASK}", f"{name}.{package.SETTINGS}")


BUILT_IN = dict(_built_in())
_defined_here: dict[str, type] = {}


def is_gym(name: str | None) -> bool:
    return name is not None and name.startswith(GYM)


def name_of(own_class: type) -> str:
    """The name that finds a user's class again, in this process even if it cannot be imported."""
    name = f"{own_class.__module__}:{own_class.__qualname__}"
    built_in = {environment: task for task, (environment, _) in BUILT_IN.items()}
    _defined_here[name] = own_class
    return built_in.get(name, name)


def task_type(name: str) -> Any:
    """The `Task` subclass that `task.name` names."""
    if name in BUILT_IN:
        return _import(BUILT_IN[name][0])
    if is_gym(name):
        return _import("cacc.env.external:External")
    if ":" not in name:
        raise UserError(
            f"There is no task {name}. {suggest(name, BUILT_IN)} Name a task of your own as "
            "package.module:Class, and a Gymnasium environment as gym:ID."
        )
    found = _import(name)
    if not hasattr(found, "signals"):
        raise UserError(f"{name} is not a task. Derive it from cacc.Task.")
    return found


def task_settings_type(name: str) -> type[TaskSettings]:
    """The schema of that task's section of the config."""
    if is_gym(name):
        return GymSettings
    return _import(BUILT_IN[name][1]) if name in BUILT_IN else task_type(name).settings_type


def agent_type(name: str) -> Any:
    """The algorithm that `agent.name` names."""
    if ":" not in name or not hasattr(found := _import(name, "agent"), "preset"):
        raise UserError(
            f"agent.name={name} is not an algorithm of your own. Derive one from cacc.TD3 or "
            "another agent, and name it as package.module:Class."
        )
    return found


def _import(name: str, role: str = "task") -> Any:
    module, _, attribute = name.partition(":")
    try:
        return _defined_here.get(name) or attrgetter(attribute)(import_module(module))
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise UserError(f"Could not load the {role} {name}: {error}. Is it installed?") from None
