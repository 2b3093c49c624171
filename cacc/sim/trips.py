"""A truck's trip over a route: where it is, what lies ahead, and what the trip took."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cacc.sim.energy import Truck

AHEAD_M = (0, 25, 50, 100, 200, 350, 550, 800, 1200, 1600)  # the mean grades between these are seen
CRAWL_MPS = 1.0
SET_SPEED_SHARES = torch.linspace(0.7, 1.1, 41)  # that are tried, to find one for a trip time


class Place(NamedTuple):
    """In two parts, since float32 cannot count metres over a long route."""

    cell: Tensor
    beyond_m: Tensor
    last: Tensor  # the cell at which its route ends


Law = Callable[[Tensor, Place], Tensor]
"""From speeds and places to the accelerations that are asked for."""


class Road:
    """Routes, each with its heights at one spacing, in one table. Beyond its end each is level."""

    def __init__(self, routes: Sequence[Any]) -> None:
        self.routes, self.spacing_m = routes, routes[0].spacing_m
        spare = round(AHEAD_M[-1] / self.spacing_m) + 8
        heights = [np.pad(one.heights - one.heights[0], (0, spare), "edge") for one in routes]
        whole, sizes = np.concatenate(heights), torch.tensor([len(one) for one in heights])
        self._table = torch.tensor(np.c_[whole, np.diff(whole, append=0)], dtype=torch.float32)
        self._first, self._last = sizes.cumsum(0) - sizes, sizes.cumsum(0) - spare - 1
        self._ahead_m = torch.tensor(AHEAD_M, dtype=torch.float32)

    def start(self, route: Tensor, share: Any = 0.0) -> Place:
        """That share of the way along each of those routes."""
        first, last = self._first[route], self._last[route]
        return Place(first + (share * (last - first)).long(), torch.zeros(route.shape), last)

    def moved(self, place: Place, metres: Tensor) -> Place:
        beyond_m = place.beyond_m + metres
        cells = (beyond_m.detach() / self.spacing_m).floor()
        cell = torch.minimum(place.cell + cells.long(), place.last)
        return Place(cell, beyond_m - cells * self.spacing_m, place.last)

    def height(self, place: Place, ahead_m: Any = 0.0) -> Tensor:
        at = (place.beyond_m + ahead_m) / self.spacing_m
        cells = at.detach().floor()
        low, rise = self._table[place.cell + cells.long()].unbind(-1)
        return low + rise * (at - cells)

    def grade(self, place: Place, metres: Any) -> Tensor:
        """The mean over the next so many metres."""
        return (self.height(place, metres) - self.height(place)) / metres

    def grades(self, place: Place) -> Tensor:
        """[..., stretch], between the distances of `AHEAD_M`."""
        heights = self.height(Place(*(one.unsqueeze(-1) for one in place)), self._ahead_m)
        return (heights[..., 1:] - heights[..., :-1]) / self._ahead_m.diff()

    def next_speed(
        self, truck: Truck, place: Place, speed: Tensor, asked: Tensor, period_s: Any
    ) -> Tensor:
        most = truck.at_full_power(speed, self.grade(place, speed * period_s))
        return (speed + period_s * torch.minimum(asked, most)).clamp(min=CRAWL_MPS)

    @torch.inference_mode()
    def drive(
        self, truck: Truck, route: Tensor, speed: Tensor, law: Law, period_s: float
    ) -> np.ndarray:
        """The speeds [..., step] from the start of each route, until all are at their ends."""
        place, speeds = self.start(route), [speed]
        while (place.cell < place.last).any():
            speeds.append(self.next_speed(truck, place, speed, law(speed, place), period_s))
            place, speed = self.moved(place, (speed + speeds[-1]) * (period_s / 2)), speeds[-1]
        return torch.stack(speeds, -1).double().numpy()

    def cruise_control(self, truck: Truck, set_speed: Tensor, top: Any, period_s: float) -> Law:
        """It holds its set speed, but lets a descent carry it up to `top` before it brakes."""

        def law(speed: Tensor, place: Place) -> Tensor:
            coasting = truck.coasting(speed, self.grade(place, speed * period_s))
            return cruising(speed, set_speed, top, coasting, period_s)

        return law


def cruising(
    speed: Tensor, set_speed: Tensor, top: Any, coasting: Tensor, period_s: float
) -> Tensor:
    return ((set_speed - speed) / period_s).maximum(coasting).minimum((top - speed) / period_s)


class Trip:
    """What one truck's speeds, a period apart, took on a route. It may start before the route."""

    def __init__(
        self,
        truck: Truck,
        route: Any,
        speed: np.ndarray,
        period_s: float,
        start_m: float = 0.0,
        drag: Any = 1.0,
    ) -> None:
        mean = (speed[1:] + speed[:-1]) / 2
        self.speed, self.length_m = speed, route.length_m
        self.distance_m = start_m + period_s * np.append(0, mean.cumsum())
        self.height_m = route.height_at(self.distance_m)
        moved_m = np.maximum(mean * period_s, 1e-9)
        demand = truck.demand(
            mean, np.diff(speed) / period_s, np.diff(self.height_m) / moved_m, drag
        )
        self.brake_w = np.maximum(-demand, 0)
        on_route_s = np.diff(self.distance_m.clip(0, self.length_m)) / moved_m * period_s
        first, last = np.interp([0, self.length_m], self.distance_m, speed)
        gained_j = truck.mass_kg * (last**2 - first**2) / 2  # speed that is left is credited
        self.litres = float(truck.litres(demand.clip(0) @ on_route_s - gained_j))
        self.braking_kwh = float(self.brake_w @ on_route_s / 3.6e6)
        self.time_s = float(on_route_s.sum())

    @property
    def litres_per_100_km(self) -> float:
        return 1e5 * self.litres / self.length_m


def at_trip_time(time_s: float, trips: Sequence[Trip], values: Any) -> float:
    """A value for each of the trips, which get quicker, at the one that takes so long."""
    return float(np.interp(-time_s, np.maximum.accumulate([-one.time_s for one in trips]), values))
