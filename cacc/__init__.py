"""Train, check and deploy cruise and platoon controllers.

run = cacc.train("platoon/td3", {"seed": 1}, out="runs/a")

agent = cacc.TD3("Pendulum-v1", {"train.steps": 30_000})
lightning.Trainer(accelerator="cpu").fit(agent)

Each name is imported when it is first used, so `import cacc` does not wait for torch.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cacc.support.moved import MovedFinder

if TYPE_CHECKING:
    from cacc.agents.ddpg import DDPG
    from cacc.agents.fh_ddpg_ss import FHDDPGSS
    from cacc.agents.gradient import Gradient
    from cacc.agents.loss import LossAgent
    from cacc.agents.td3 import TD3
    from cacc.config.schema import AgentSettings, TaskSettings
    from cacc.env.task import Task
    from cacc.env.to_pettingzoo import parallel_env
    from cacc.identification.api import identify_vehicle
    from cacc.support.errors import UserError
    from cacc.tasks.platoon.env import Platoon
    from cacc.tasks.platoon.settings import PlatoonSettings
    from cacc.training.api import Run, load, train, train_seeds
    from cacc.training.own_export import export_policy
    from cacc_serve import Signal

__all__ = [
    "DDPG",
    "FHDDPGSS",
    "TD3",
    "AgentSettings",
    "Gradient",
    "LossAgent",
    "Platoon",
    "PlatoonSettings",
    "Run",
    "Signal",
    "Task",
    "TaskSettings",
    "UserError",
    "export_policy",
    "identify_vehicle",
    "load",
    "parallel_env",
    "train",
    "train_seeds",
]

_HOMES = {
    "DDPG": "cacc.agents.ddpg",
    "FHDDPGSS": "cacc.agents.fh_ddpg_ss",
    "TD3": "cacc.agents.td3",
    "AgentSettings": "cacc.config.schema",
    "Gradient": "cacc.agents.gradient",
    "LossAgent": "cacc.agents.loss",
    "Platoon": "cacc.tasks.platoon.env",
    "PlatoonSettings": "cacc.tasks.platoon.settings",
    "Run": "cacc.training.api",
    "Signal": "cacc_serve",
    "Task": "cacc.env.task",
    "TaskSettings": "cacc.config.schema",
    "UserError": "cacc.support.errors",
    "export_policy": "cacc.training.own_export",
    "identify_vehicle": "cacc.identification.api",
    "load": "cacc.training.api",
    "parallel_env": "cacc.env.to_pettingzoo",
    "train": "cacc.training.api",
    "train_seeds": "cacc.training.api",
}

sys.meta_path.insert(0, MovedFinder())


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in ("fit", "evaluate", "export", "sweep", "identify"):
        return import_module(f"cacc.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("cacc")
    raise AttributeError(f"module 'cacc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
