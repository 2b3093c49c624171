"""Controller files, and whatever answers like one, under the policy interface."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from cacc.env.policy import Policies, Policy, RecurrentPolicy
from cacc.env.task import Task
from cacc.support.errors import UserError
from cacc_export import ExportError
from cacc_export.c.compiled import Compiled, compiled, compiler
from cacc_export.c.fmu import open_fmu
from cacc_export.c.sources import sources
from cacc_serve import Contract, ContractError, Controller, Decision, InputError

Answer = Callable[..., Any]
"""From observations, steps and any states: the actions, or a `Decision`."""


class ContractPolicy:
    """Feeds a controller the observations that its contract names, wherever the task has them."""

    def __init__(self, name: str, answer: Answer, contract: Contract, task: Task) -> None:
        self._name, self._answer, self.contract = name, answer, contract
        self._observe = _observer(name, contract, task)
        actions = [(signal.name, signal.unit) for signal in contract.action]
        if actions != [(signal.name, signal.unit) for signal in task.action_signals]:
            raise UserError(f"{name} gives other actions than this task takes. Evaluate it alone.")
        if contract.period_s != task.settings.period_s:
            raise UserError(
                f"{name} was trained for a period of {contract.period_s} s. "
                f"Set task.period_s={contract.period_s}."
            )
        size = contract.state_size
        self._remembering = RecurrentPolicy(partial(self._ask, None), size) if size else None

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        return self.explain(observation, step)[0]

    def explain(self, observation: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        observation = self._observe(observation, step)
        if self._remembering:
            return self._remembering.explain(observation, step)
        action, *extras = self._ask(step, observation)
        return action, torch.cat([action[:, :0], *extras], -1)

    def _ask(self, step: Tensor | None, observation: Tensor, *state: Tensor) -> list[Tensor]:
        steps = None if step is None else step.numpy()
        try:
            found = self._answer(observation.numpy(), steps, *(one.numpy() for one in state))
        except InputError as error:
            raise UserError(f"{self._name} gave no command: {error}. Check the task.") from None
        outputs = [found.action, *found.extras.values()] if isinstance(found, Decision) else [found]
        return [torch.tensor(one) for one in outputs]


class FilePolicy(ContractPolicy):
    """A file with a state runs as its own C, where there is a compiler, or else in onnxruntime."""

    def __init__(self, controller: Controller, task: Task) -> None:
        self.runs_as = runnable(controller)
        super().__init__(str(controller.path), self.runs_as.decide, controller.contract, task)


def runnable(controller: Any) -> Any:
    stateful = isinstance(controller, Controller) and controller.contract.state_size
    return (_as_c(controller) if stateful else None) or controller


@lru_cache(maxsize=8)
def _as_c(controller: Controller) -> Compiled | None:
    if not compiler():
        return None
    try:
        files = sources(controller, "controller")
        quickest = "-O3", "-fno-math-errno", "-fno-trapping-math"  # which change no result
        library = compiled(files, "controller", controller.contract, controller.path, quickest)
        library.check_against(controller)
    except ExportError:  # a user's network may have an operator that the C lacks
        return None
    return library


def _observer(name: str, contract: Contract, task: Task) -> Policy:
    if derived := task.observer(contract.observation):
        return derived
    offered = [(signal.name, signal.unit) for signal in task.observation_signals]
    for signal in contract.observation:
        if (signal.name, signal.unit) not in offered:
            raise UserError(
                f"{name} needs {signal.name} in {signal.unit}, which this task does not "
                f"observe. Evaluate it on {contract.task}, set up to observe that."
            )
    columns = [offered.index((one.name, one.unit)) for one in contract.observation]
    return lambda observation, _: observation[:, columns]


@contextmanager
def unusable(path: Path) -> Iterator[None]:
    try:
        yield
    except (ExportError, ContractError) as error:
        raise UserError(f"{path} cannot be used: {error}.") from None


def open_controller(path: Path) -> Any:
    """An ONNX file as a `Controller`, or an FMU as something that answers like one."""
    if path.suffix == ".fmu":
        with unusable(path):
            return open_fmu(path)
    try:
        return Controller(path)
    except ContractError as error:
        raise UserError(str(error)) from None


def team_of(controllers: Sequence[Controller], task: Task) -> Policies:
    policies = [FilePolicy(one, task) for one in controllers]
    return fill_team(policies, task)


def fill_team(policies: Policies, task: Task) -> Policies:
    """The policies in order. The last one also drives any followers behind it."""
    return [policies[min(follower, len(policies) - 1)] for follower in range(task.followers)]
