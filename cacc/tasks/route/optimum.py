"""The best speeds over a whole route, by dynamic programming over distance and speed."""

import numpy as np
import torch
from torch import Tensor

from cacc.sim.energy import KMH, Truck, within_band
from cacc.sim.trips import CRAWL_MPS, Place, Road
from cacc.tasks.route.settings import RouteSettings

IN_THE_BAND, BELOW_IT = 100, 40  # speeds on the grid; below the band, it can only use full power
THROTTLES = torch.linspace(0, 1, 11)


@torch.inference_mode()
def optimal_speeds(s: RouteSettings, road: Road, truck: Truck) -> np.ndarray:
    """[route, step], under the task's own cost and band."""
    set_speed = torch.tensor(s.set_speed_kmh * KMH)
    low, high = (float(set_speed) + one * KMH for one in (-s.below_kmh - 1e-3, s.above_kmh))
    slow = torch.linspace(CRAWL_MPS, low, BELOW_IT + 1)[:-1]
    grid, cell_m = torch.cat([slow, torch.linspace(low, high, IN_THE_BAND)]), road.spacing_m

    def choices(speed: Tensor, grade: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Accelerations over the next cell [route, speed, choice], and their costs to the end."""
        coasting, most = truck.coasting(speed, grade), truck.at_full_power(speed, grade)
        asked = torch.cat([coasting.lerp(most, THROTTLES), 0 * most], -1)
        accel = within_band(asked, speed, low, high, coasting, cell_m / speed).minimum(most)
        later = (speed.square() + 2 * cell_m * accel).clamp(grid[0] ** 2, high**2).sqrt()
        mean = (speed + later) / 2
        cost = truck.loss(mean, set_speed, truck.demand(mean, accel, grade)) * cell_m / mean
        above = torch.bucketize(later, grid).clamp(1, len(grid) - 1)
        near, far = (values.gather(1, at.flatten(1)).view_as(at) for at in (above - 1, above))
        return accel, cost + near.lerp(
            far, (later - grid[above - 1]) / (grid[above] - grid[above - 1])
        )

    routes = torch.arange(len(road.routes))
    cells = max(len(one.grades) for one in road.routes)
    grades = torch.tensor(
        np.array([np.pad(one.grades, (0, cells - len(one.grades))) for one in road.routes])
    ).float()
    values = torch.zeros(cells + 3, len(routes), len(grid))
    for cell in reversed(range(cells)):
        best = choices(grid[:, None], grades[:, cell, None, None], values[cell + 1])[1].amin(-1)
        values[cell] = best - best.amin(-1, keepdim=True)  # which keeps float32 precise
    first = road.start(routes).cell

    def law(speed: Tensor, place: Place) -> Tensor:
        here, beyond = place.cell - first, place.beyond_m[:, None] / cell_m
        ahead = values[here + 1, routes].lerp(values[here + 2, routes], beyond)
        grade = road.grade(place, speed * s.period_s)
        accel, costs = choices(speed[:, None, None], grade[:, None, None], ahead)
        asked = accel.gather(-1, costs.argmin(-1, keepdim=True)).flatten()
        return within_band(asked, speed, low, high, truck.coasting(speed, grade), s.period_s)

    return road.drive(truck, routes, set_speed.repeat(len(routes)), law, s.period_s)
