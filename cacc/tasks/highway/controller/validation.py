"""Which readings can be used, and the best guess at the others."""

import torch
from torch import Tensor

from cacc.safety.inputs import within_ranges
from cacc.safety.v2v import LEAST_PARTNER_BRAKE
from cacc.tasks.highway import signals
from cacc.tasks.highway.controller.state import State, Usable
from cacc.tasks.highway.settings import HighwaySettings
from cacc.tasks.highway.signals import Readings

_MESSAGE = "lead_accel", "lead_command", "message_age"


def validated(
    s: HighwaySettings, observation: Tensor, before: State
) -> tuple[Readings, Usable, Tensor | None]:
    """The readings, which were usable, and with a link the partner's brake: −1 if unusable."""
    rows, old = signals.table(s), before.estimates
    values, usable = within_ranges(observation, list(rows))
    read, good = (dict(zip(rows, one.split(1, -1), strict=True)) for one in (values, usable))
    for name in ("gap", "set_speed", "time_gap"):
        read[name] = read[name].clamp(rows[name].low, rows[name].high)

    heard = good["lead_accel"] & good["lead_command"] & good["message_age"]
    if s.linked:  # an unusable claim spoils its message
        unpaired = read["lead_brake"] < LEAST_PARTNER_BRAKE
        heard = heard & good["lead_brake"] & (good["lead_stop_distance"] | unpaired)
    good |= dict.fromkeys(_MESSAGE, heard)

    with torch.no_grad():
        expected_accel = old.drive + old.disturbance
        # With no good value yet, the set speed is 0 and the time gap the longest.
        had_one = old.time_gap > s.selectable_time_gaps_s[0] / 2
        fallbacks = {name: row.fallback for name, row in rows.items()} | {
            "speed": (old.speed + s.period_s * expected_accel).relu(),
            "accel": expected_accel,
            "set_speed": old.set_speed.detach(),
            "time_gap": torch.where(had_one, old.time_gap, s.time_gaps_s[1]),
            "last_command": before.command.detach(),
        }
    for name, fallback in fallbacks.items():
        if fallback is not None:
            read[name] = torch.where(good[name], read[name], fallback)

    free = read["gap"] >= s.radar.range_m
    read["lead_speed"] = torch.where(free, read["speed"], read["lead_speed"])
    leader = good["gap"] & (free | good["lead_speed"])
    found = Usable(leader, good["speed"], good["set_speed"] & good["time_gap"])
    return Readings(*(read[name] for name in Readings._fields)), found, read.get("lead_brake")
