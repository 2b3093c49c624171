"""Controller files and running services under the policy interface."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cacc.env.policy import Team
from cacc.env.task import Task
from cacc.support.errors import UserError
from cacc_serve import Contract, ContractError, Controller, InputError

Answer = Callable[[np.ndarray, np.ndarray], np.ndarray]


class ContractPolicy:
    """Feeds a controller the observations that its contract names, wherever the task has them."""

    def __init__(self, name: str, answer: Answer, contract: Contract, task: Task) -> None:
        self._name, self._answer = name, answer
        offered = [(signal.name, signal.unit) for signal in task.observation_signals]
        for signal in contract.observation:
            if (signal.name, signal.unit) not in offered:
                raise UserError(
                    f"{name} needs {signal.name} in {signal.unit}, which this task does not "
                    f"observe. Evaluate it on {contract.task}, set up to observe that."
                )
        self._columns = [offered.index((one.name, one.unit)) for one in contract.observation]
        actions = [(signal.name, signal.unit) for signal in contract.action]
        if actions != [(signal.name, signal.unit) for signal in task.action_signals]:
            raise UserError(f"{name} gives other actions than this task takes. Evaluate it alone.")
        if contract.period_s != task.settings.period_s:
            raise UserError(
                f"{name} was trained for a period of {contract.period_s} s. "
                f"Set task.period_s={contract.period_s}."
            )

    def __call__(self, observation: Tensor, step: Tensor) -> Tensor:
        return torch.tensor(self._ask(self._answer, observation, step))

    def _ask(self, answer: Callable[..., Any], observation: Tensor, step: Tensor) -> Any:
        try:
            return answer(observation[:, self._columns].numpy(), step.numpy())
        except InputError as error:
            raise UserError(f"{self._name} gave no command: {error}. Check the task.") from None


class FilePolicy(ContractPolicy):
    def __init__(self, controller: Controller, task: Task) -> None:
        super().__init__(str(controller.path), controller, controller.contract, task)
        self._decide = controller.decide

    def explain(self, observation: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        action, _, extras = self._ask(self._decide, observation, step)
        return torch.tensor(action), torch.tensor(np.hstack([action[:, :0], *extras.values()]))


def open_controller(path: Path) -> Controller:
    try:
        return Controller(path)
    except ContractError as error:
        raise UserError(str(error)) from None


def team_of(controllers: Sequence[Controller], task: Task) -> Team:
    policies = [FilePolicy(one, task) for one in controllers]
    return fill_team(policies, task)


def fill_team(policies: Team, task: Task) -> Team:
    """The policies in order. The last one also drives any followers behind it."""
    return [policies[min(follower, len(policies) - 1)] for follower in range(task.followers)]
