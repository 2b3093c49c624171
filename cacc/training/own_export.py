"""A torch module from elsewhere as a controller file."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from cacc.agents.parts.controllers import contract_of, require_onnx_name
from cacc.config.assignments import Settings
from cacc.env.dynamics import bounds
from cacc.env.naming import problem_of
from cacc.env.task import Task
from cacc.evaluation.own_policy import OwnPolicy, for_inference
from cacc.support.cli import quietly
from cacc.support.errors import UserError
from cacc_export import export_controller


def export_policy(
    module: nn.Module,
    task: Any,
    path: str | PathLike[str] = "controller.onnx",
    settings: Settings = None,
) -> Path:
    """Write a module that was trained elsewhere as a verified controller file for a task.

    Args:
        module: It maps observations [batch, n] to actions [batch, m], in SI units, with no chance.
            The file holds its actions within the task's limits, and adds nothing else.
        task: A task's name, a preset, a YAML file, a `Run`, or an environment.
        settings: Changes to the task, as in `{"task.lag_s": 0.3}`.
    """
    if not isinstance(module, nn.Module):
        raise UserError("Only a torch module can be exported. Wrap the policy in an nn.Module.")
    require_onnx_name(out := Path(path).expanduser())
    with quietly():
        episodes = problem_of(task, settings).test()
        first = episodes.reset()
        with torch.no_grad():
            OwnPolicy("The module", module, episodes)(first["observation"][:, 0], first["step"])
        out.parent.mkdir(parents=True, exist_ok=True)
        try:
            export_controller(_WithinLimits(module, episodes), contract_of(episodes), out)
        except OSError:
            raise
        except Exception as error:  # tracing a user's code can fail in any way
            raise UserError(
                f"{out} was not written: {str(error).splitlines()[0]}. The module must be plain "
                "tensor arithmetic on the observation, with no sampling."
            ) from error
    if episodes.guard_export:
        warnings.warn(f"{out} has no guard. Export one with part=guard.", stacklevel=2)
    return out


class _WithinLimits(nn.Module):
    def __init__(self, module: nn.Module, task: Task) -> None:
        super().__init__()
        self.module = for_inference(module)
        self.low, self.high = bounds(task.action_signals)

    def forward(self, observation: Tensor) -> Tensor:
        action = self.module(observation)
        action = action[0] if isinstance(action, tuple) else action
        return action.reshape(-1, len(self.low)).clamp(self.low, self.high)
