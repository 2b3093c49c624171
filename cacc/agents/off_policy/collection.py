"""Between an agent and TorchRL's collectors: the policy that they run, and their batches."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModuleBase
from torch import Tensor, nn
from torchrl.data.utils import CloudpickleWrapper
from torchrl.envs import ExplorationType, exploration_type

from cacc.env.task import Task
from cacc.support.errors import UserError


class Behaviour(TensorDictModuleBase):
    """Trained actors with Gaussian noise, or with none where TorchRL asks for no exploration."""

    def __init__(self, task: Task, actors: Sequence[nn.Module], sigma: float) -> None:
        super().__init__()
        self.in_keys, self.out_keys = ["observation", "step"], ["observation", "action"]
        self.actors, self._sigma = nn.ModuleList(actors), sigma
        # A task's generator does not survive torch's own pickling for another process.
        self._decide, self._followers = CloudpickleWrapper(task.decide), task.followers

    def forward(self, state: TensorDict) -> TensorDict:
        actors = [*self.actors] * (self._followers // len(self.actors))
        return self._decide(state, [partial(self._act, actor) for actor in actors])

    def _act(self, actor: Any, observation: Tensor, step: Tensor) -> Tensor:
        action, scale = actor(observation, step), actor.actions
        if exploration_type() != ExplorationType.RANDOM:
            return action
        return scale.from_unit(scale.to_unit(action) + self._sigma * torch.randn_like(action))


def steps_of(batch: TensorDict | None, task: Task) -> Iterator[TensorDict]:
    """A collector's batch [..., env, time] as single steps of the task's envs."""
    if batch is None:
        raise UserError("The collector ended before training did. Give it total_frames=-1.")
    if batch.ndim < 2 or batch.shape[:-1].numel() % task.envs:
        raise UserError(
            f"The collector's batch has the shape {list(batch.shape)}, and the agent steps "
            f"{task.envs} envs at once. Make its env with agent.make_env."
        )
    for part in batch.reshape(-1, task.envs, batch.shape[-1]).unbind(0):
        yield from part.unbind(1)
