"""A radio link that loses messages in short bursts, and now and then in long outages."""

from collections.abc import Mapping
from typing import Protocol

import torch
from torch import Tensor


class Link(Protocol):
    latency_s: float
    burst_s: float
    outage_every_s: float | None
    outage_s: float


def transmit(
    before: Mapping[str, Tensor],
    sent: Tensor,
    loss: Tensor | float,
    link: Link,
    period_s: float,
    generator: torch.Generator,
    silent: Tensor | bool = False,
    replayed: Tensor | None = None,
) -> dict[str, Tensor]:
    """Send [..., values], and give the links' `in_flight`, `message` and `trouble` a period on.

    `replayed` has the age in periods of what arrives by a log: 0 for nothing, −1 for no log.
    """
    now = trouble(before["trouble"], loss, link, period_s, generator)
    flying = torch.cat([before["in_flight"], sent.unsqueeze(-2)], -2)
    if replayed is None:
        lost = now.any(-1) | silent
        message = receive(before["message"], flying[..., 0, :], lost, link.latency_s, period_s)
    else:
        ages = replayed.where(replayed >= 0, round(link.latency_s / period_s) * ~now.any(-1))
        places = flying.shape[-2] - ages.clamp(min=1)
        arriving = flying.take_along_dim(places[..., None, None], -2).squeeze(-2)
        message = receive(
            before["message"], arriving, (ages == 0) | silent, ages * period_s, period_s
        )
    return {"in_flight": flying[..., 1:, :], "message": message, "trouble": now}


def trouble(
    before: Tensor, loss: Tensor | float, link: Link, period_s: float, generator: torch.Generator
) -> Tensor:
    """Whether each link is now in a burst, and in an outage: [..., 2], one period on."""
    burst, outage = before.unbind(-1)
    chance = torch.rand(2, *burst.shape, generator=generator)
    burst = _two_state_step(burst, loss, link.burst_s / period_s, chance[0])
    if link.outage_every_s is not None:
        share = link.outage_s / (link.outage_s + link.outage_every_s)
        outage = _two_state_step(outage, share, link.outage_s / period_s, chance[1])
    return torch.stack([burst, outage], -1)


def _two_state_step(bad: Tensor, share: Tensor | float, length: float, chance: Tensor) -> Tensor:
    """One step of a Gilbert channel that is bad `share` of the time, for `length` steps on average.

    `chance` is uniform in [0, 1).
    """
    share = torch.as_tensor(share)
    odds = share / (1 - share).clamp(min=1e-9)
    # At a high share, even a good state of one step leaves too little; the bursts grow instead.
    recover = torch.clamp(1 / odds.clamp(min=1e-9), max=min(1 / length, 1))
    return torch.where(bad, chance >= recover, chance < odds * recover) | (share >= 1)


def receive(
    held: Tensor, arriving: Tensor, lost: Tensor, latency_s: Tensor | float, period_s: float
) -> Tensor:
    """The last message [..., values] with its age in seconds appended, one period on."""
    fresh = torch.cat([arriving, (held.new_zeros(lost.shape) + latency_s).unsqueeze(-1)], -1)
    older = torch.cat([held[..., :-1], held[..., -1:] + period_s], -1)
    return torch.where(lost.unsqueeze(-1), older, fresh)
