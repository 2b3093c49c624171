"""Find a task by name. A built-in task's settings load without torch, so mistakes show at once."""

from importlib import import_module
from typing import Any

from cacc.errors import UserError, suggest
from cacc.schema import TaskSettings

# name: (environment, settings)
BUILT_IN = {
    "delay": ("cacc.tasks.delay:Delay", "cacc.tasks.settings:DelaySettings"),
    "highway": ("cacc.tasks.highway:Highway", "cacc.tasks.settings:HighwaySettings"),
    "platoon": ("cacc.tasks.platoon:Platoon", "cacc.tasks.settings:PlatoonSettings"),
    "path": ("cacc.tasks.path:PathFollowing", "cacc.tasks.settings:PathSettings"),
    "track": ("cacc.tasks.track:Track", "cacc.tasks.settings:TrackSettings"),
    "traction": ("cacc.tasks.traction:Traction", "cacc.tasks.settings:TractionSettings"),
}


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
        raise UserError(f"{name} is not a task. Derive it from cacc.tasks.base.Task.")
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
