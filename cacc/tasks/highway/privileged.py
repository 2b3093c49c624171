"""The true state and the leader's future, which only critics see."""

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.sim.longitudinal import ahead
from cacc.tasks.highway.adapter import Adapter
from cacc.tasks.highway.following import GAP, LEAD_ACCEL, LEAD_COMMAND, LEAD_SPEED, MESSAGE_AGE
from cacc.tasks.highway.scenarios.batch import ScenarioBatch

PREVIEW_S = (0.0, 0.4, 0.8, 1.3, 2.0, 3.2)  # between which they know the leader's mean accel


def for_the_critics(adapter: Adapter, batch: ScenarioBatch, state: State) -> Tensor:
    s, script = adapter.settings, state["script"]
    step = state["step"].clamp(max=s.horizon)
    leader = batch.timeline[script, step]
    truth = {
        GAP: state["gap"].clamp(max=s.radar.range_m),
        LEAD_SPEED: state["lead_speed"],
        LEAD_ACCEL: ahead(leader[:, 1], state["accel"]),
        LEAD_COMMAND: ahead(leader[:, 2], state["committed"]),
        MESSAGE_AGE: torch.zeros(()),
    }
    others = state["message"][..., -1].clamp(max=2) / 4, state["lag_s"], state["lead_peak"] / 5
    # A critic that must guess the future expects accelerations to fade, and teaches the policy
    # to make too little of its messages.
    preview = torch.tensor(sorted({s.periods(time_s) for time_s in PREVIEW_S}))
    speeds = batch.timeline[script[:, None], (step[:, None] + preview).clamp(max=s.horizon), 0]
    coming = speeds.diff() / (preview.diff() * s.period_s * 2.5)
    parts = adapter.true_features(state, truth), torch.stack(others, -1)
    return torch.cat([*parts, coming.unsqueeze(1).expand(-1, s.followers, -1)], -1)
