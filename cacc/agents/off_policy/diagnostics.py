"""The figures by which one debugs an actor-critic. None draws a random number."""

from typing import Any

import torch
from torch import Tensor

from cacc.agents.parts.actors import saturated_share
from cacc.env.episodes import Episodes


def of_round(learner: Any, inputs: Tensor, errors: Tensor | None) -> dict[str, float]:
    """From the last batch's observations and the round's TD errors. Values are rewards, summed."""
    scale, (action, value) = learner.settings.reward_scale, learner.action_and_value(inputs)
    found = learner.diagnostics(value)
    found["saturated_actions"] = saturated_share(action)
    if value is not None:
        found["q_mean"] = float(value.mean()) / scale
    if errors is not None:
        found["td_error"] = float(errors.abs().mean()) / scale
    return found


def returns_to_go(episodes: Episodes, discount: float) -> Tensor:
    """The discounted return [episode, step, follower] from each step on."""
    found, later = episodes.reward.clone(), torch.zeros(())
    for now in reversed(found.unbind(1)):
        later = now.add_(discount * later)
    return found


class TrainingReturns:
    """The return of each env's latest whole training episode, summed over its followers."""

    def __init__(self, envs: int) -> None:
        self.so_far, self.latest = torch.zeros(envs), torch.zeros(envs)
        self.has_ended = torch.zeros(envs, dtype=torch.bool)

    def add(self, reward: Tensor) -> None:
        self.so_far += reward.sum((1, 2))

    def end(self, done: Tensor) -> None:
        whole = done & ~self.so_far.isnan()
        self.latest, self.has_ended = self.so_far.where(whole, self.latest), self.has_ended | whole
        self.so_far = self.so_far.masked_fill(done, 0)

    def diagnostics(self) -> dict[str, float]:
        ended = self.latest[self.has_ended]
        return {"return": float(ended.mean())} if len(ended) else {}

    def state_dict(self) -> dict[str, Tensor]:
        return {name: values.clone() for name, values in vars(self).items()}

    def load_state_dict(self, state: dict[str, Tensor] | None) -> None:
        """With none, the episodes that are under way are left out."""
        state = state or {"so_far": torch.full_like(self.so_far, torch.nan)}
        vars(self).update({name: values.clone() for name, values in state.items()})
