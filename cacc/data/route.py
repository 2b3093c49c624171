"""A route's heights along its length, as measured or generated."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

WAVES = 12
SHORTEST_M, LONGEST_M = 400.0, 12_000.0  # from one crest to the next
STEEPEST = 0.08


@dataclass(frozen=True, eq=False)
class Route:
    name: str
    heights: np.ndarray  # in metres, `spacing_m` apart
    spacing_m: ClassVar[float] = 25.0

    @property
    def samples(self) -> np.ndarray:
        return self.heights

    @property
    def length_m(self) -> float:
        return self.spacing_m * (len(self.heights) - 1)

    @property
    def grades(self) -> np.ndarray:
        return np.diff(self.heights) / self.spacing_m

    def height_at(self, distance_m: np.ndarray) -> np.ndarray:
        return np.interp(distance_m / self.spacing_m, np.arange(len(self.heights)), self.heights)

    def __str__(self) -> str:
        return (
            f"{self.name}: a route of {self.length_m / 1000:.1f} km that climbs "
            f"{self.spacing_m * self.grades.clip(0).sum():.0f} m in all, with grades from "
            f"{self.grades.min():.1%} to {self.grades.max():.1%}."
        )


def generated_routes(count: int, length_m: float, seed: int) -> list[Route]:
    """Sums of sine waves, from nearly level to mountainous, with calm and hilly stretches."""
    random, along_m = np.random.default_rng(seed), np.arange(0, length_m, Route.spacing_m)
    routes = []
    for number, size in enumerate(np.linspace(0.001, 0.03, count), 1):
        lengths_m = np.exp(random.uniform(np.log(SHORTEST_M), np.log(LONGEST_M), (WAVES, 1)))
        sizes = lengths_m ** random.uniform(0, 0.8)
        waves = np.sin(2 * np.pi * (along_m / lengths_m + random.random((WAVES, 1))))
        swell = np.sin(2 * np.pi * (along_m / random.uniform(8e3, 25e3) + random.random()))
        grade = (sizes * waves).sum(0) * (1 + random.random() * swell)
        grade = STEEPEST * np.tanh(size * grade / grade.std() / STEEPEST)
        routes.append(Route(f"generated {number}", np.append(0, grade.cumsum() * Route.spacing_m)))
    return routes
