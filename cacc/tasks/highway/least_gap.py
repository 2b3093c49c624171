"""The least time gap at which the guard lets a vehicle follow steadily."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from cacc.tasks.highway.ideal.guard import guard_for
from cacc.tasks.highway.settings import HighwaySettings

HEADROOM_S = 0.1  # advised above the least, so that noise and mild braking do not wake the guard


def least_time_gaps(s: HighwaySettings) -> dict[float, float]:
    """By speed, on the steepest climb, where the command is highest."""
    top = s.vehicle.max_speed
    speeds = torch.tensor([*range(5, math.ceil(top), 5), top], dtype=torch.float32)
    guard = guard_for(replace(s, radar=replace(s.radar, range_m=1e4)))
    low, high = torch.zeros_like(speeds), torch.full_like(speeds, 5e3)
    for _ in range(20):
        middle = (low + high) / 2
        enough = _steady(s, guard, middle, speeds)
        low, high = low.where(enough, middle), middle.where(enough, high)
    # Through a fault of the sensor, the guard must go on from the last sound reading.
    gaps_s = ((high - s.standstill_m) / speeds + s.radar.fault_s).relu()
    pairs = zip(speeds.tolist(), gaps_s.tolist(), strict=True)
    return {round(speed, 2): math.ceil(100 * gap_s) / 100 for speed, gap_s in pairs}


def advised_time_gap_s(s: HighwaySettings) -> float:
    return math.ceil(10 * (max(least_time_gaps(s).values()) + HEADROOM_S)) / 10


def free_road_speed(s: HighwaySettings) -> float:
    """The highest from which it can stop for a car just beyond the radar's range."""
    speeds = torch.linspace(0, s.vehicle.max_speed, 401)
    passing = _steady(s, guard_for(s), torch.full_like(speeds, s.radar.range_m), speeds)
    return float((speeds * passing).max())


def describe(s: HighwaySettings) -> str:
    gaps = ", ".join(f"{gap_s:.2f} s at {speed:g}" for speed, gap_s in least_time_gaps(s).items())
    return f"The least time gap that the guard allows is {gaps} m/s."


def problems(s: HighwaySettings) -> list[str]:
    found, least, wanted_s = [], least_time_gaps(s), s.time_gaps_s[0]
    if too_close := [speed for speed, gap_s in least.items() if gap_s > wanted_s]:
        advised_s = advised_time_gap_s(s)
        keys = ["time_gap_s"] * (s.time_gap_s < advised_s) + ["min_time_gap_s"] * bool(
            s.min_time_gap_s
        )
        keys += ["max_time_gap_s"] * ((s.max_time_gap_s or math.inf) < advised_s)
        remedy = " ".join(f"task.{key}={advised_s:g}" for key in keys)
        slower = [speed for speed in least if speed < too_close[0]]
        remedy += f", or task.vehicle.max_speed={slower[-1]:g}" if slower else ""
        found.append(
            f"A time gap of {wanted_s:g} s is closer than the guard allows from {too_close[0]:g} "
            f"m/s on, so there the guard would drive in place of the controller. Set {remedy}."
        )
    if (speed := free_road_speed(s)) < s.vehicle.max_speed - 0.5:
        found.append(
            f"The guard holds this vehicle to {speed:.1f} m/s on a free road, so that it can stop "
            f"within the radar's range. Set task.vehicle.max_speed={math.floor(speed)}, or raise "
            "task.radar.range_m."
        )
    return found


def _steady(s: HighwaySettings, guard: nn.Module, gap: Tensor, speed: Tensor) -> Tensor:
    """Whether the guard leaves alone the command that holds the leader's speed."""
    holding = min(s.road.max_pull / s.vehicle.min_gain, s.vehicle.max_accel)
    pending = torch.full((len(gap), s.periods_over(s.vehicle.longest_delay_s)), holding)
    readings = nn.functional.pad(torch.stack([gap, speed, speed], -1), (0, 5))
    return guard(torch.cat([readings, pending], -1))[:, 0] >= holding
