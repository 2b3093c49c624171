"""The road's width and bend, from the range finders alone. `rays` are their angles to the left."""

import torch
from torch import Tensor

from cacc.tasks.track.racing import ANGLE, POSITION, RANGES

LOOK_M = 10.0  # the bend is judged over this and the road's width
LEAST_LEVER = 0.15  # of that distance squared; nearer points fit any bend
SHARPEST = 0.15  # 1/m


def place(observation: Tensor, rays: Tensor) -> tuple[Tensor, Tensor]:
    """How far the car is to the left of the centre line, and half the road's width, in m."""
    across = observation[:, RANGES].relu() * (rays - observation[:, ANGLE : ANGLE + 1]).sin()
    half_width = (across[:, :1] - across[:, -1:]).abs() / 2
    return observation[:, POSITION : POSITION + 1] * half_width, half_width


def curvature(observation: Tensor, rays: Tensor) -> Tensor:
    """Of the centre line just ahead, in 1/m and positive to the left.

    Every point that a ray reaches lies between the edges. So each bounds the curvature from below,
    by the circle whose left edge runs through it, and from above, by that whose right edge does.
    Few rays tell much from beside the inner edge, so there it may be 40% too small.
    """
    offset, half_width = place(observation, rays)
    look = LOOK_M + 2 * half_width
    reach = torch.minimum(observation[:, RANGES].relu(), look)
    heading = rays - observation[:, ANGLE : ANGLE + 1]
    ahead, left = reach * heading.cos(), reach * heading.sin() + offset
    lever = ahead * ahead + left * left - half_width * half_width
    telling, lever = lever > LEAST_LEVER * look * look, lever.clamp(min=1.0)
    least = torch.where(telling, 2 * (left - half_width) / lever, -1.0).amax(-1, keepdim=True)
    most = torch.where(telling, 2 * (left + half_width) / lever, 1.0).amin(-1, keepdim=True)
    return ((least + most) / 2).clamp(-SHARPEST, SHARPEST)
