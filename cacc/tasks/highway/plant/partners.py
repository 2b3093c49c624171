"""What an integrator does for linked vehicles: pairing them, and passing on their promises."""

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.safety.v2v import promised
from cacc.tasks.highway.settings import HighwaySettings

CHANGING_S = 60.0  # after a link begins or ends, in which the gap may be on its way


def first_messages(s: HighwaySettings, state: State) -> State:
    """As if the partners had been driving steadily."""
    speed = state["speed"].unsqueeze(-1)
    promise = promised(s.assumptions, speed, speed, 0 * speed, state["commands"])
    distance_m = promise.distance_m.roll(1, 1)[..., 0]
    message, in_flight = state["message"].clone(), state["in_flight"].clone()
    message[..., 2], in_flight[..., 2] = distance_m, distance_m.unsqueeze(-1)
    return {"message": message, "in_flight": in_flight}


def claims(s: HighwaySettings, state: State, paired: Tensor) -> Tensor:
    """The readings that a link adds, [env, follower, 2]."""
    return torch.stack([state["message"][..., 2], paired * s.hardest_brake], -1)


def judged_time_gap(s: HighwaySettings, state: State, selected: Tensor) -> State:
    """The time gap that errors count from. On its way, any between the two is right."""
    alone, linked = selected.clamp(min=s.time_gaps_s[0]), state["flags"][..., 2] > 0
    changed = linked != state["was_linked"]
    changing_s = torch.where(changed, CHANGING_S, (state["changing_s"] - s.period_s).relu())
    kept = (state["gap"] - s.standstill_m) / state["speed"].clamp(min=0.1)
    aim = torch.where(linked, selected, alone)
    # It has arrived once it is at its aim, or past it.
    changing_s = changing_s * torch.where(linked, kept > aim, kept < aim)
    time_gap = torch.where(changing_s > 0, kept.clamp(selected, alone), aim)
    return {"time_gap": time_gap, "was_linked": linked, "changing_s": changing_s}
