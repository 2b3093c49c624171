"""The least time gap at which the guard lets a vehicle follow steadily."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor, nn

from cacc.tasks.highway.controller.authority import claimed_road, stop_distance
from cacc.tasks.highway.controller.state import Readings
from cacc.tasks.highway.controller.stopping import StoppingGuard
from cacc.tasks.highway.ideal.guard import guard_for
from cacc.tasks.highway.settings import NOISE_CUTOFF, HighwaySettings

HEADROOM_S = 0.1  # advised above the least, so that noise and mild braking do not wake the guard


def least_time_gaps(s: HighwaySettings) -> dict[float, float]:
    """By speed, on the steepest climb, where the command is highest."""
    guard = guard_for(replace(s, radar=replace(s.radar, range_m=1e4)))
    # Through a fault of the sensor, the guard must go on from the last sound reading.
    return _by_speed(s, partial(_steady, s, guard), s.radar.fault_s)


def least_linked_time_gaps(s: HighwaySettings) -> dict[float, float]:
    """The same behind a partner of its own kind, on the level, with one message lost."""
    bound = StoppingGuard(s)

    def enough(gaps: Tensor, speeds: Tensor) -> Tensor:
        gap, speed, none = gaps[:, None], speeds[:, None], torch.zeros(len(gaps), 1)
        pending, noise = (
            none.expand(-1, s.remembered_commands),
            NOISE_CUTOFF * s.vehicle.accel_noise,
        )
        x = Readings._make([none] * len(Readings._fields))._replace(
            gap=gap,
            speed=speed,
            lead_speed=speed,
            message_age=none + s.radio.latency_s + s.period_s,
        )
        promise = stop_distance(s, speed, none - noise, pending)
        road = claimed_road(s, x, promise, none + s.hardest_brake, none)[0]
        road = road + bound.saved_by_the_tail(speed, none + noise)
        return (
            bound.limit_within(bound.motion(speed, none, pending, none), road, none).cap[:, 0] >= 0
        )

    return _by_speed(s, enough, 0.0)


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


def _by_speed(
    s: HighwaySettings, enough: Callable[[Tensor, Tensor], Tensor], added_s: float
) -> dict[float, float]:
    top = s.vehicle.max_speed
    speeds = torch.tensor([*range(5, math.ceil(top), 5), top], dtype=torch.float32)
    low, high = torch.zeros_like(speeds), torch.full_like(speeds, 5e3)
    for _ in range(20):
        middle = (low + high) / 2
        passes = enough(middle, speeds)
        low, high = low.where(passes, middle), middle.where(passes, high)
    gaps_s = ((high - s.standstill_m) / speeds + added_s).relu()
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
        advised_s = math.ceil(20 * needed_s) / 20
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
    return found


def _steady(s: HighwaySettings, guard: nn.Module, gap: Tensor, speed: Tensor) -> Tensor:
    """Whether the guard leaves alone the command that holds the leader's speed."""
    holding = min(s.road.max_pull / s.vehicle.min_gain, s.vehicle.max_accel)
    pending = torch.full((len(gap), s.periods_over(s.vehicle.longest_delay_s)), holding)
    readings = nn.functional.pad(torch.stack([gap, speed, speed], -1), (0, 5))
    return guard(torch.cat([readings, pending], -1))[:, 0] >= holding
