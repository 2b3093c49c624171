"""Circuits as tensors: where a car is on one, and what its range finders see.

Everything is looked up near the car's own distance along the centre line. So where a circuit
crosses itself, the other road is as unseen as it is from a bridge.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

BEHIND_M = 40.0  # of the edges that a range finder can meet
MAX_INSIDE_SHARE = 0.9  # of a bend's radius; a wider inside would fold its edge over


class Shape(Protocol):
    """An evenly sampled centre line."""

    @property
    def samples(self) -> np.ndarray: ...
    @property
    def length_m(self) -> float: ...
    @property
    def tangents(self) -> np.ndarray: ...
    @property
    def curvature(self) -> np.ndarray: ...


class Section(NamedTuple):
    """The road at some distances along it."""

    x: Tensor
    y: Tensor
    cos: Tensor  # of its heading
    sin: Tensor
    right_m: Tensor
    left_m: Tensor
    curvature: Tensor
    bend_speed: Tensor  # m/s, from which the bends ahead can be taken

    def offset_m(self, position: Tensor) -> Tensor:
        """From a track position, which is 1 at the left edge and −1 at the right."""
        return position * torch.where(position > 0, self.left_m, self.right_m)

    def position(self, offset_m: Tensor) -> Tensor:
        return offset_m / torch.where(offset_m > 0, self.left_m, self.right_m)

    def point(self, offset_m: Tensor) -> tuple[Tensor, Tensor]:
        return self.x - self.sin * offset_m, self.y + self.cos * offset_m


class Circuits:
    """In every method, `circuit` is [env, 1] and the other tensors are [env, ·]."""

    def __init__(self, shapes: Sequence[Shape], cornering: float) -> None:
        """`cornering` is the m/s², sideways and in braking, that `bend_speed` allows."""
        self._table = torch.from_numpy(
            np.vstack([_table(one, cornering) for one in shapes])
        ).float()
        self._counts = torch.tensor([len(one.samples) for one in shapes])
        self._firsts = self._counts.cumsum(0) - self._counts
        self.lengths_m = torch.tensor([one.length_m for one in shapes])
        self._spacings_m = self.lengths_m / self._counts
        road = Section(*self._table.T)
        sides = [torch.stack(road.point(offset), -1) for offset in (road.left_m, -road.right_m)]
        self._edges = torch.stack(sides, 1)  # [point, side, 2]

    def edges(self, circuit: int) -> Sequence[Tensor]:
        """The left and the right edge, [point, 2], each closed."""
        rows = self._rows(torch.tensor(circuit), torch.arange(int(self._counts[circuit]) + 1))
        return self._edges[rows].unbind(1)

    def at(self, circuit: Tensor, along_m: Tensor) -> Section:
        place = along_m / self._spacings_m[circuit]
        before = place.floor()
        first, second = (self._table[self._rows(circuit, before.long() + n)] for n in (0, 1))
        return Section(*first.lerp(second, (place - before).unsqueeze(-1)).unbind(-1))

    def locate(self, circuit: Tensor, near_m: Tensor, x: Tensor, y: Tensor) -> Tensor:
        """The distance along the centre line that is abreast of a point, by Newton's method."""
        for _ in range(2):
            road = self.at(circuit, near_m)
            ahead, left = rotated(x - road.x, y - road.y, road.cos, road.sin)
            near_m = near_m + ahead / (1 - road.curvature * left).clamp(min=0.5)
        return near_m

    def ranges(
        self, circuit: Tensor, along_m: Tensor, x: Tensor, y: Tensor, rays: Tensor, range_m: float
    ) -> Tensor:
        """The distance to the first edge along each of the headings `rays`, up to `range_m`."""
        spacing_m = float(self._spacings_m.min())
        window = torch.arange(
            -math.ceil(BEHIND_M / spacing_m), math.ceil(1.1 * range_m / spacing_m)
        )
        rows = self._rows(circuit, (along_m / self._spacings_m[circuit]).long() + window)
        points = self._edges[rows].permute(0, 3, 2, 1) - torch.stack([x, y], 1).unsqueeze(-1)
        xs, ys = points.unbind(1)  # [env, side, point]
        spans = xs[..., :-1] * ys[..., 1:] - ys[..., :-1] * xs[..., 1:]
        # A ray meets a segment whose ends lie on either side of it, at span / (change of side).
        sides = torch.stack([-rays.sin(), rays.cos()], -1) @ points.flatten(2)
        sides = sides.unflatten(-1, (2, -1))
        before, after = sides[..., :-1], sides[..., 1:]
        nearness = (after - before).div_(spans.masked_fill(spans == 0, 1e-9).unsqueeze(1))
        nearness = nearness.mul_(before * after <= 0).flatten(2).amax(-1)
        return 1 / nearness.clamp(min=1 / range_m)

    def _rows(self, circuit: Tensor, point: Tensor) -> Tensor:
        return self._firsts[circuit] + point % self._counts[circuit]


def rotated(x: Tensor, y: Tensor, cos: Tensor, sin: Tensor) -> tuple[Tensor, Tensor]:
    """A vector's parts ahead of and to the left of a heading."""
    return x * cos + y * sin, y * cos - x * sin


def _table(shape: Shape, cornering: float) -> np.ndarray:
    curvature, count = shape.curvature, len(shape.samples)
    inside = MAX_INSIDE_SHARE / np.maximum(np.column_stack([-curvature, curvature]), 1e-9)
    # v² may exceed a later bend's by 2·a·distance. Two laps carry that over the start line.
    braked = 2 * cornering * shape.length_m / count * np.arange(2 * count)
    limits = np.tile(cornering / np.maximum(np.abs(curvature), 1e-4), 2)
    squares = (np.minimum.accumulate((limits + braked)[::-1])[::-1] - braked)[:count]
    centre, widths = np.hsplit(shape.samples, 2)
    return np.column_stack(
        [centre, shape.tangents, np.minimum(widths, inside), curvature, np.sqrt(squares)]
    )
