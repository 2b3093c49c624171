"""The road's width and bend, from the range finders alone. `rays` are their angles to the left."""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.tasks.track.racing import ANGLE, RANGES

LOOK_M = 26.0  # the bend is judged over this and the road's width
LEAST_LEVER = 0.15  # of that distance squared; nearer points fit any bend
SHARPEST = 0.15  # 1/m


class Road(NamedTuple):
    """Each is [batch, 1], and positive to the left."""

    offset: Tensor  # of the car from the middle of the road, in m
    half_width: Tensor  # m
    curvature: Tensor  # of the road just ahead, in 1/m


def road_ahead(observation: Tensor, rays: Tensor) -> Road:
    ranges, heading = observation[:, RANGES].relu(), rays - observation[:, ANGLE : ANGLE + 1]
    across = ranges * heading.sin()
    left, right = across[:, :1], across[:, -1:]
    offset, half_width = -(left + right) / 2, (left - right).abs() / 2
    return Road(offset, half_width, _curvature(ranges, heading, offset, half_width))


def _curvature(ranges: Tensor, heading: Tensor, offset: Tensor, half_width: Tensor) -> Tensor:
    """The middle of what the rays allow.

    Every point that a ray reaches lies between the edges. So each bounds the curvature from below,
    by the circle whose left edge runs through it, and from above, by that whose right edge does.
    With rays 10° apart it may be 20% too small, and 40% from beside the inner edge.
    """
    look = LOOK_M + 2 * half_width
    reach = torch.minimum(ranges, look)
    ahead, left = reach * heading.cos(), reach * heading.sin() + offset
    lever = ahead * ahead + left * left - half_width * half_width
    telling, lever = lever > LEAST_LEVER * look * look, lever.clamp(min=1.0)
    least = torch.where(telling, 2 * (left - half_width) / lever, -1.0).amax(-1, keepdim=True)
    most = torch.where(telling, 2 * (left + half_width) / lever, 1.0).amin(-1, keepdim=True)
    return ((least + most) / 2).clamp(-SHARPEST, SHARPEST)
