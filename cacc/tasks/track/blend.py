"""The potential field and the path tracker of Xiong and Liu, and their blend with an actor."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from cacc.env.policy import Gains
from cacc.tasks.track.racing import (
    ANGLE,
    OPPONENTS,
    POSITION,
    RANGE_FINDERS_DEG,
    RANGES,
    SECTORS_DEG,
    SPEED,
)
from cacc.tasks.track.road_ahead import Road, road_ahead

PARTS = ("learned", "field", "tracker")
AHEAD_DEG = 10  # the range finders within this tell how much road is in sight
AHEAD = slice(RANGES.start + 8, RANGES.start + 11)  # those, of the usual range finders
SIGHT_GAIN = 1.0  # pedal for each m/s
NEAREST_M = 1.0  # a reading below this pushes no harder
# For the fade, a car is still alongside until it is this far behind. Each further metre adds these.
ALONGSIDE_M, BEHIND_FACTOR = 5.0, 8.0
BESIDE_M = 3.25  # `field_touch` acts on a car alongside whose centre is nearer than this
CROSSING_M = 1.6  # `field_room` never leads across a car that is further than this to one side
FADE_RAD = 0.25  # beyond `alone_angle`, over which the tracker fades in


class Rules(nn.Module):
    """A command is [batch, 2]: steering, positive to the left, then the pedal."""

    sideways: Tensor
    back: Tensor
    rearward: Tensor
    passed: Tensor
    least_aside: Tensor
    rays: Tensor

    def __init__(
        self, gains: Gains, range_m: float, range_finders_deg: Sequence[float] = RANGE_FINDERS_DEG
    ) -> None:
        super().__init__()
        self.gains, self.range_m = gains, range_m
        self._ahead = _within(AHEAD_DEG, range_finders_deg)
        self._passing = _within(float(gains.get("passing_view_deg", AHEAD_DEG)), range_finders_deg)
        self.register_buffer("rays", -torch.tensor(range_finders_deg).deg2rad(), persistent=False)
        bearing = (torch.tensor(SECTORS_DEG) + SECTORS_DEG.step / 2).deg2rad()
        # A car to the right pushes to the left, and one ahead pushes back.
        self.register_buffer("sideways", bearing.sin())
        self.register_buffer(
            "back", -bearing.cos().sign() * bearing.cos().abs() ** self._gain("field_focus")
        )
        self.register_buffer("rearward", -bearing.cos(), persistent=False)
        nearer_edge = (bearing.abs() - math.radians(SECTORS_DEG.step / 2)).sin()
        self.register_buffer("least_aside", nearer_edge, persistent=False)
        self.register_buffer("passed", (bearing.cos() < 0.3) * 1e3, persistent=False)

    def field(self, observation: Tensor, step: Tensor | None = None) -> Tensor:
        return self._field(observation, road_ahead(observation, self.rays))

    def tracker(self, observation: Tensor, step: Tensor | None = None) -> Tensor:
        return self._tracker(observation, road_ahead(observation, self.rays))

    def forward(self, observation: Tensor, learned: Tensor) -> tuple[Tensor, Tensor]:
        """The blend, and its parts' commands side by side. Only the blend is clipped."""
        road = road_ahead(observation, self.rays)
        parts = learned, self._field(observation, road), self._tracker(observation, road)
        weights = [self._gain(name) for name in PARTS]
        own, field, tracker = (one / sum(weights) for one in weights)
        blend = own * learned + field * parts[1] + tracker * parts[2]
        fade: Tensor | float = 1.0
        if self.gains["alone_beyond_m"] is not None:
            fade = self._fade(observation)
            blend = learned + (blend - learned) * fade
        steer, pedal = blend.clamp(-1.0, 1.0).split(1, -1)
        if self.gains["actor_caps_pedal"]:
            pedal = torch.minimum(pedal, learned[:, 1:])
        if self.gains.get("passing_speed") is not None:
            pedal = torch.minimum(pedal, self._pedal_behind_cars(observation, road))
        if self.gains.get("sight_brake") is not None:
            pedal = torch.minimum(pedal, self._pedal_within_sight(observation))
        if self.gains.get("lift_off") is not None:
            pedal = torch.minimum(pedal, 1 - self._gain("lift_off") * fade * steer * steer)
        return torch.cat([steer, pedal.clamp(min=-1.0)], -1), torch.cat(parts, -1)

    def _field(self, observation: Tensor, road: Road) -> Tensor:
        distance = observation[:, OPPONENTS]
        reach = distance.clamp(min=NEAREST_M)
        force = reach ** -self._gain("field_exponent") * (distance < self.range_m)
        sideways = self.sideways
        if self.gains.get("field_room") is not None:
            theirs = (road.offset - distance * sideways).clamp(-road.half_width, road.half_width)
            leaning = (self._gain("field_room") * theirs).clamp(-CROSSING_M, CROSSING_M)
            sideways = sideways - leaning / reach
        steer = self._gain("field_steer") * (force * sideways).sum(-1, keepdim=True)
        pedal = self._gain("field_accel") * (force * self.back).sum(-1, keepdim=True)
        if self.gains["field_max_steer"] is not None:
            most = self._gain("field_max_steer")
            steer = torch.minimum(torch.maximum(steer, -most), most)
        if self.gains.get("field_touch") is not None:
            alongside = (distance * self.rearward).abs() < ALONGSIDE_M
            too_near = (BESIDE_M - distance * self.sideways.abs()).relu() * alongside
            steer = steer + self._gain("field_touch") * (too_near * self.sideways).sum(-1, True)
        return torch.cat([steer, pedal], -1)

    def _tracker(self, observation: Tensor, road: Road) -> Tensor:
        angle, position, speed = (observation[:, at : at + 1] for at in (ANGLE, POSITION, SPEED))
        steer = self._gain("heading") * angle - self._gain("position") * position
        if self.gains.get("edge_push") is not None:
            steer = steer - self._gain("edge_push") * position * position * position
        if self.gains.get("bend") is not None:
            steer = steer + self._gain("bend") * speed * speed * road.curvature
        wanted = self._gain("tracker_speed") / (1 + self._gain("tracker_slowing") * steer.abs())
        return torch.cat([steer, self._gain("tracker_gain") * (wanted - speed)], -1)

    def _fade(self, observation: Tensor) -> Tensor:
        """From 0, where the actor drives alone, to 1 by a car, at an edge or across the road."""
        distance = observation[:, OPPONENTS]
        behind = (distance * self.rearward - ALONGSIDE_M).relu()
        nearest = (distance + BEHIND_FACTOR * behind).amin(-1, keepdim=True)
        fade = (self._gain("alone_beyond_m") - nearest) / self._gain("fade_m")
        fade = fade * (nearest < self.range_m)
        if self.gains.get("alone_within") is not None:
            within = self._gain("alone_within")
            beyond = observation[:, POSITION : POSITION + 1].abs() - within
            fade = torch.maximum(fade, beyond / (1 - within))
        if self.gains.get("alone_angle") is not None:
            beyond = observation[:, ANGLE : ANGLE + 1].abs() - self._gain("alone_angle")
            fade = torch.maximum(fade, beyond / FADE_RAD)
        return fade.clamp(0.0, 1.0)

    def _pedal_within_sight(self, observation: Tensor) -> Tensor:
        """Go no faster than braking can undo, if the visible road ends in the sharpest bend."""
        sight_m = observation[:, self._ahead].amax(-1, keepdim=True).relu()
        allowed = (self._gain("sight_crawl") ** 2 + 2 * self._gain("sight_brake") * sight_m).sqrt()
        return SIGHT_GAIN * (allowed - observation[:, SPEED : SPEED + 1])

    def _pedal_behind_cars(self, observation: Tensor, road: Road) -> Tensor:
        """Close up fast, but so that braking would do if the car in line were a slow one.

        The sensors do not give its speed, so that is guessed from how much road it has left.
        """
        distance, speed = observation[:, OPPONENTS], observation[:, SPEED : SPEED + 1]
        sight_m = observation[:, self._passing].amax(-1, keepdim=True)
        road_left = (sight_m - distance).relu()
        theirs = (self._gain("passing_sight") * road_left + self._gain("passing_crawl") ** 2).sqrt()
        theirs = torch.minimum(theirs, self._gain("passing_speed"))
        room = distance - self._gain("passing_gap_m")
        brake, width = self._gain("passing_brake"), self._gain("passing_width_m")
        bend = road.curvature.abs()
        if self.gains.get("passing_cornering") is not None:
            brake = brake / (1 + speed * speed * bend / self._gain("passing_cornering"))
        if self.gains.get("passing_doubt") is not None:
            turned = observation[:, ANGLE : ANGLE + 1].abs() + bend * distance
            width = width + self._gain("passing_doubt") * turned * distance
        closing = room * (2 * brake / (room.abs() + 1)).sqrt()
        aside = (distance * self.least_aside - width).relu()
        # Alongside a car in a sharp bend, the tracker would steer into it.
        aside = aside * (sight_m > self._gain("passing_clear_m"))
        allowed = theirs + closing + self._gain("passing_release") * aside + self.passed
        allowed = torch.where(distance < self.range_m, allowed, 1e3)
        return self._gain("passing_gain") * (allowed.amin(-1, keepdim=True) - speed)

    def _gain(self, name: str) -> Tensor:
        return torch.as_tensor(self.gains[name], dtype=torch.float32).unsqueeze(-1)


def _within(view_deg: float, range_finders_deg: Sequence[float]) -> slice:
    """The observation's range finders that point no further than this from dead ahead."""
    found = [at for at, one in enumerate(range_finders_deg) if abs(one) <= view_deg]
    return slice(RANGES.start + found[0], RANGES.start + found[-1] + 1)


class Blended(nn.Module):
    """An actor under the rules. Gives the blend, then each part's steering and pedal."""

    def __init__(self, policy: nn.Module, rules: Rules) -> None:
        super().__init__()
        self.policy, self.rules = policy, rules

    def forward(self, observation: Tensor, step: Tensor | None = None) -> tuple[Tensor, ...]:
        action, parts = self.rules(observation, self.policy(observation, step))
        return action, *parts.split(1, -1)
