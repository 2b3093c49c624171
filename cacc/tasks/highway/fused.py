"""The controller's step for driving without gradients, with each of its halves as one call."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.env.policy import RecurrentPolicy
from cacc.sim.columns import Layout, pack
from cacc.tasks.highway.controller.step import Law, LongitudinalController
from cacc.tasks.highway.settings import HighwaySettings


def driver_of(settings: HighwaySettings, law: Law) -> RecurrentPolicy:
    """The law runs between the halves as it is, so it may be anything, such as a solver."""
    observe, act, width = _halves(SettingsKey(settings))

    @torch.no_grad()
    def step(observation: Tensor, state: Tensor) -> list[Tensor]:
        now = observe({"observation": observation, "state": state[:, :width]})
        wanted, memory = law(now["prediction"], state[:, width:])
        *outputs, state = act({"situation": now["situation"], "wanted": wanted}).values()
        return [*outputs, torch.cat([state, memory], -1) if memory.numel() else state]

    return RecurrentPolicy(step, width + getattr(law, "state_size", 0))


class SettingsKey(str):
    """For a cache of what does not depend on the episodes."""

    settings: HighwaySettings

    def __new__(cls, settings: HighwaySettings) -> "SettingsKey":
        settings = replace(settings, followers=1, horizon=2)
        key = super().__new__(cls, repr(settings))
        key.settings = settings
        return key


@lru_cache(maxsize=16)
def _halves(key: SettingsKey) -> tuple[Any, Any, int]:
    from cacc.fusion import Fused  # numba takes a while to import

    step = LongitudinalController(key.settings)
    blank = {
        "observation": torch.zeros(2, len(step.observed)),
        "state": torch.zeros(2, step.state_size),
    }
    layout = Layout(example := step.observe(**blank))

    def observe(given: State) -> State:
        now = step.observe(**given)
        return {"situation": pack(now), "prediction": now.prediction}

    def act(given: State) -> State:
        return step.act(layout.unpack(given["situation"]), given["wanted"])._asdict()

    acting = {"situation": pack(example), "wanted": torch.zeros(2, 1)}
    return Fused(observe, blank), Fused(act, acting), step.state_size
