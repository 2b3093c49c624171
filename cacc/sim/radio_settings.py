"""The settings of a radio link, apart from its model so that no torch loads."""

from dataclasses import dataclass

from cacc.config.schema import positive, within


@dataclass
class RadioSettings:
    """A message leaves once a control period."""

    latency_s: float = within(0.1, 0.001, 2)
    loss: float = within(0.2, 0, 1)  # the share lost in bursts
    burst_s: float = positive(0.3)  # these three are means
    outage_every_s: float | None = positive(60.0)  # null: never
    outage_s: float = positive(2.0)
