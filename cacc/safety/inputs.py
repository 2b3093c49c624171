"""Which readings can be used, and whether the request can (G5). NaN fails every comparison."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from cacc.safety.assumptions import Assumptions
from cacc.safety.plausible import LARGEST, PLAUSIBLE


class Readings(NamedTuple):
    gap: Tensor
    speed: Tensor
    lead_speed: Tensor
    accel: Tensor
    last_command: Tensor
    message_age: Tensor  # this and the next two matter only with a link
    lead_stop_distance: Tensor
    lead_brake: Tensor


def readings_among(signals: Mapping[str, Tensor]) -> Readings:
    """With zeros for those of a link, if there is none."""
    return Readings(
        *(signals.get(name, torch.zeros_like(signals["gap"])) for name in Readings._fields)
    )


def validated(a: Assumptions, raw: Readings) -> tuple[Readings, Readings]:
    """G5: finite readings, and for each whether it can be used."""
    values, usable = within_ranges(torch.cat(raw, -1), Readings._fields)
    x, usable_one = Readings(*values.split(1, -1)), Readings(*usable.split(1, -1))
    no_leader = x.gap >= a.range_m
    leader = usable_one.gap & (no_leader | usable_one.lead_speed)
    x = x._replace(gap=x.gap.clamp(max=a.range_m))
    return x, usable_one._replace(gap=leader, lead_speed=leader)


def within_ranges(columns: Tensor, names: Sequence[str]) -> tuple[Tensor, Tensor]:
    """The columns with 0 in place of an impossible value, and which of them are possible."""
    lowest, low, high = map(torch.tensor, zip(*(PLAUSIBLE[name] for name in names), strict=True))
    usable = (columns >= lowest) & (columns <= high)
    return torch.where(usable, columns, 0.0).maximum(low), usable


def is_number(values: Tensor) -> Tensor:
    return values.abs() < LARGEST


def own_or_zeros(state: Tensor, tag: float) -> Tensor:
    """A state that is damaged, or another file's, engages afresh. Its first value is a tag."""
    intact = is_number(state).float().amin(-1, keepdim=True) > 0.5
    return torch.where(intact & ((state[..., :1] - tag).abs() < 0.5), state, 0.0)
