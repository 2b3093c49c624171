"""The built-in tasks' config sections, apart from their environments so that no torch loads."""

from cacc.tasks.settings.delay import DelaySettings
from cacc.tasks.settings.highway import (
    GuardSettings,
    HighwayReward,
    HighwaySettings,
    RadarSettings,
    RadioSettings,
    VehicleSettings,
)
from cacc.tasks.settings.path import PathSettings
from cacc.tasks.settings.platoon import PlatoonReward, PlatoonSettings
from cacc.tasks.settings.track import BlendSettings, TrackSettings
from cacc.tasks.settings.traction import TractionSettings

__all__ = [
    "BlendSettings",
    "DelaySettings",
    "GuardSettings",
    "HighwayReward",
    "HighwaySettings",
    "PathSettings",
    "PlatoonReward",
    "PlatoonSettings",
    "RadarSettings",
    "RadioSettings",
    "TrackSettings",
    "TractionSettings",
    "VehicleSettings",
]
