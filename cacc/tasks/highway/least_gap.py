"""The least time gap at which the guard lets a vehicle follow steadily."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import torch
from torch import Tensor

from cacc.tasks.highway import at_rest
from cacc.tasks.highway.fused import SettingsKey
from cacc.tasks.highway.ideal.choice import adapter_for
from cacc.tasks.highway.settings import HighwaySettings
from cacc.tasks.highway.steady import follows_partner

HEADROOM_S = 0.05  # advised above the least, so that mild braking does not wake the guard
OUTAGE_HEADROOM_S = 0.3  # likewise when linked, so that falling back in a radio outage is soft


def least_time_gaps(s: HighwaySettings) -> dict[float, float]:
    """By speed, on the steepest climb, where the command is highest."""
    return dict(_least_time_gaps(SettingsKey(s)))


@lru_cache(maxsize=16)  # the checks ask for each manoeuvre
def _least_time_gaps(key: SettingsKey) -> dict[float, float]:
    s = key.settings
    return _by_speed(s, adapter_for(replace(s, radar=replace(s.radar, range_m=1e3))).follows)


def least_linked_time_gaps(s: HighwaySettings) -> dict[float, float]:
    """The same behind a partner of its own kind, on the level, with `losses_in_a_row`."""
    return _by_speed(s, lambda gap, speed: follows_partner(s, gap, speed, s.losses_in_a_row))


def narrowings(s: HighwaySettings) -> dict[str, float]:
    """The seconds that each range would take off the least linked time gap, if it had no width."""
    car, least_s = s.vehicle, max(least_linked_time_gaps(s).values())
    vehicles = {
        "vehicle.max_delay_s": replace(car, max_delay_s=car.delay_s),
        "vehicle.min_lag_s to max_lag_s": replace(car, min_lag_s=car.lag_s, max_lag_s=car.lag_s),
        "vehicle.max_brake to hardest_brake": replace(car, hardest_brake=car.max_brake),
    }
    narrow = {keys: replace(s, vehicle=one) for keys, one in vehicles.items()}
    narrow["road.max_grade"] = replace(s, road=replace(s.road, max_grade=0.0))
    return {
        keys: least_s - max(least_linked_time_gaps(one).values()) for keys, one in narrow.items()
    }


def _by_speed(s: HighwaySettings, enough: Callable[[Tensor, Tensor], Tensor]) -> dict[float, float]:
    top = s.vehicle.max_speed
    speeds = torch.tensor([*range(5, math.ceil(top), 5), top], dtype=torch.float32)
    low, high = torch.zeros_like(speeds), torch.full_like(speeds, 990.0)
    for _ in range(17):
        middle = (low + high) / 2
        passes = enough(middle, speeds)
        low, high = low.where(passes, middle), middle.where(passes, high)
    gaps_s = ((high - s.standstill_m) / speeds).relu()
    pairs = zip(speeds.tolist(), gaps_s.tolist(), strict=True)
    return {round(speed, 2): math.ceil(100 * gap_s) / 100 for speed, gap_s in pairs}


def advised_time_gap_s(s: HighwaySettings) -> float:
    return math.ceil(10 * (max(least_time_gaps(s).values()) + HEADROOM_S)) / 10


def free_road_speed(s: HighwaySettings) -> float:
    """The highest from which it can stop for a car just beyond the radar's range."""
    speeds = torch.linspace(0, s.vehicle.max_speed, 401)
    passing = adapter_for(s).follows(torch.full_like(speeds, s.radar.range_m), speeds)
    return float((speeds * passing).max())


def describe(s: HighwaySettings) -> str:
    def listed(least: dict[float, float]) -> str:
        return ", ".join(f"{gap_s:.2f} s at {speed:g}" for speed, gap_s in least.items())

    text = f"The least time gap that the guard allows is {listed(least_time_gaps(s))} m/s."
    if not s.linked:
        return text
    keys, saved_s = max(narrowings(s).items(), key=lambda item: item[1])
    return (
        f"{text}\nThe least linked time gap is {listed(least_linked_time_gaps(s))} m/s. Narrowing "
        f"task.{keys} would shorten it most, by up to {saved_s:.2f} s."
    )


def remarks(s: HighwaySettings) -> list[str]:
    return [*describe(s).splitlines(), *problems(s)]


def problems(s: HighwaySettings) -> list[str]:
    found, least, wanted_s = [], least_time_gaps(s), s.time_gaps_s[0]
    if too_close := [speed for speed, gap_s in least.items() if gap_s > wanted_s]:
        advised_s = advised_time_gap_s(s)
        keys = ["time_gap_s"] * (
            s.time_gap_s < advised_s and not (s.linked and s.min_time_gap_s)
        ) + ["min_time_gap_s"] * bool(s.min_time_gap_s)
        keys += ["max_time_gap_s"] * ((s.max_time_gap_s or math.inf) < advised_s)
        remedy = " ".join(f"task.{key}={advised_s:g}" for key in keys)
        slower = [speed for speed in least if speed < too_close[0]]
        remedy += f", or task.vehicle.max_speed={slower[-1]:g}" if slower else ""
        found.append(
            f"A time gap of {wanted_s:g} s is closer than the guard allows from {too_close[0]:g} "
            f"m/s on, so there the guard would drive in place of the controller. Set {remedy}."
        )
    if (
        s.linked
        and (needed_s := max(least_linked_time_gaps(s).values())) > s.selectable_time_gaps_s[0]
    ):
        advised_s = math.ceil(20 * (needed_s + OUTAGE_HEADROOM_S)) / 20
        keys = ["link.min_time_gap_s", *["time_gap_s"] * (s.time_gap_s < advised_s)]
        keys += ["min_time_gap_s"] * (wanted_s < advised_s)
        found.append(
            f"A linked time gap of {s.link.min_time_gap_s:g} s is closer than the guard allows at "
            f"the top speed. Set {' '.join(f'task.{key}={advised_s:g}' for key in keys)}."
        )
    if (speed := free_road_speed(s)) < s.vehicle.max_speed - 0.5:
        found.append(
            f"The guard holds this vehicle to {speed:.1f} m/s on a free road, so that it can stop "
            f"within the radar's range. Set task.vehicle.max_speed={math.floor(speed)}, or raise "
            "task.radar.range_m."
        )
    return found + (at_rest.problems(s) if adapter_for(s).has_the_guard else [])
