"""What a truck's fuel depends on, in a fleet's units. Imports no torch."""

from dataclasses import dataclass

from cacc.config.fields import within


@dataclass
class EnergySettings:
    """The defaults are those of a loaded European long-haul truck."""

    mass_t: float = within(40.0, 1, 200)
    """The mass with its load, in tonnes."""
    power_kw: float = within(360.0, 20, 3000)
    """The most power at the wheels, in kW."""
    drag_area_m2: float = within(5.5, 0.3, 20)
    """The drag coefficient times the frontal area, in m²."""
    rolling_resistance: float = within(0.0055, 0, 0.05)
    """The tyres' resistance as a share of the weight. 5.5 kg per tonne is 0.0055."""
    engine_drag_kw: float = within(22.0, 0, 200)
    """What turns the engine, in kW. When the wheels supply that much, no fuel flows."""
    efficiency: float = within(0.43, 0.1, 1)
    """The share of any further fuel's energy that reaches the wheels."""
