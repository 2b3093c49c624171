"""A policy from elsewhere, as a function or a torch module, under the policy interface."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cacc.env.policy import Policies
from cacc.env.task import Task
from cacc.support.errors import UserError


class OwnPolicy:
    """A module is given tensors. A function is given arrays, or tensors if it fails on those."""

    def __init__(self, name: str, act: Callable[..., Any], task: Task) -> None:
        is_module = isinstance(act, nn.Module)
        self._name, self._signals = name, [one.name for one in task.action_signals]
        self._observed = [one.name for one in task.observation_signals]
        self._act = for_inference(act) if isinstance(act, nn.Module) else act
        self._forms: list[Callable[[Tensor], Any]] = [Tensor.numpy] * (not is_module) + [
            Tensor.detach
        ]
        self._inputs = 2 if _takes_step(act.forward if isinstance(act, nn.Module) else act) else 1

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        answer = self._answer((observation, step)[: self._inputs])
        answer = answer[0] if isinstance(answer, tuple) else answer  # as `predict` gives in SB3
        wanted = len(observation), len(self._signals)
        try:
            values = answer.detach().cpu() if isinstance(answer, Tensor) else np.array(answer)
            action = torch.as_tensor(values, dtype=torch.float32)
        except (TypeError, ValueError):
            raise UserError(f"{self._name} gave no numbers. Return an array of actions.") from None
        if action.shape != wanted and not (action.shape == wanted[:1] and wanted[1] == 1):
            raise UserError(
                f"{self._name} gave the shape {list(action.shape)} for {wanted[0]} observations. "
                f"Return a row for each, with {', '.join(self._signals)}."
            )
        if not action.isfinite().all():
            raise UserError(f"{self._name} gave an action that is not finite. Mend the policy.")
        return action.reshape(wanted)

    def _answer(self, inputs: tuple[Tensor, ...]) -> Any:
        errors = []
        for form in self._forms:
            try:
                answer = self._act(*(form(one.clone()) for one in inputs))
            except Exception as error:  # a user's code can fail in any way
                errors.append(error)
            else:
                self._forms = [form]
                return answer
        raise UserError(
            f"{self._name} failed with {type(errors[0]).__name__}: {errors[0]}\n"
            f"It is given a batch of observations, each with {', '.join(self._observed)}."
        ) from errors[0]


def own_team(name: str, act: Callable[..., Any], task: Task) -> Policies:
    return [OwnPolicy(name, act, task)] * task.followers


def for_inference(module: nn.Module) -> nn.Module:
    """A copy, so that the user's own keeps its device and its mode."""
    if hasattr(module, "validation_task"):  # an agent, whose `forward` is fit for this already
        return module
    return deepcopy(module).cpu().float().eval()


def _takes_step(act: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):
        return "step" in inspect.signature(act).parameters
    return False
