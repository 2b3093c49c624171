"""What a report draws of a highway episode. A car beyond the radar's range is left out."""

import torch
from torch import Tensor

from cacc.env.episodes import Curves, Episodes
from cacc.tasks.highway.settings import HighwaySettings


def of_followers(
    s: HighwaySettings, episodes: Episodes, gap_errors: Tensor, accel: Tensor
) -> Curves:
    true = episodes.state
    jerk = accel.diff(dim=1, prepend=torch.zeros_like(accel[:, :1])) / s.period_s
    return {
        "speed (m/s)": true["speed"],
        "gap error (m)": _in_range(s, episodes, gap_errors),
        "accel (m/s²)": accel,
        "command (m/s²)": episodes.action[..., 0],
        "jerk (m/s³)": jerk,
    }


def of_leader(s: HighwaySettings, episodes: Episodes) -> dict[str, Tensor]:
    return {"speed (m/s)": _in_range(s, episodes, episodes.state["lead_speed"])[..., 0]}


def _in_range(s: HighwaySettings, episodes: Episodes, values: Tensor) -> Tensor:
    return values.where(episodes.state["gap"] < s.radar.range_m, torch.nan)
