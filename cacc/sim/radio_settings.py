"""The settings of a radio link, apart from its model so that no torch loads."""

from dataclasses import dataclass

from cacc.config.schema import path, positive, within


@dataclass
class RadioSettings:
    """A message leaves once a control period."""

    latency_s: float = within(0.1, 0.001, 2)
    """The age of a message when it arrives."""
    loss: float = within(0.2, 0, 1)
    """The share of the messages that are lost in short bursts."""
    burst_s: float = positive(0.3)
    """The mean length of a burst of losses."""
    outage_every_s: float | None = positive(60.0)
    """The mean time between longer outages. With null there are none."""
    outage_s: float = positive(2.0)
    """The mean length of an outage."""
    log: str | list[str] | None = path()
    """Tables of messages sent and received, which the highway task replays in place of the rest."""
