"""The route task's config section."""

from dataclasses import dataclass, field

from cacc.config.schema import TaskSettings, within
from cacc.sim.energy_settings import EnergySettings
from cacc.support.errors import UserError


@dataclass
class RouteSettings(TaskSettings):
    name: str = "route"
    period_s: float = within(1.0, 0.1, 2)
    horizon: int = within(300, 1, 100_000)
    """The number of steps in a training episode. A test drives its whole route."""
    set_speed_kmh: float = within(85.0, 30, 130)
    """The set speed in validation and tests, in km/h."""
    below_kmh: float = within(8.0, 0, 20)
    """How far below the set speed the truck may choose to go, in km/h."""
    above_kmh: float = within(5.0, 0, 20)
    """How far above the set speed it may go before it brakes, in km/h."""
    set_speed_range: list[float] = within([60.0, 90.0], 30, 130)
    """The set speeds that it trains on, in km/h. They always include `set_speed_kmh`."""
    mass_range: list[float] = within([14.0, 44.0], 1, 200)
    """The masses that it trains on, in tonnes. They always include `energy.mass_t`."""
    energy: EnergySettings = field(default_factory=EnergySettings)

    borrows = ("task.energy.",)

    def __post_init__(self) -> None:
        for key in ("set_speed_range", "mass_range"):
            if len(getattr(self, key)) != 2:
                raise UserError(f"task.{key} takes a lowest and a highest value. Give two.")
