"""The road that a vehicle promises to travel, and the road that such a promise proves to be free.

The promise is the mirror image of `stopping.py`. Let B be the hardest braking on the steepest
climb, and call a + B an acceleration's surplus. The present surplus s fades no faster than the
shortest lag τ lets it. Nothing can call back the commands of the shortest delay. Each adds a
surplus p for a period T, counted up to s, and begins to at a time t at the latest. Then

    S = τ·s + Σ p·T                        of speed is still to come, and
    L = τ²·s + Σ p·T·(t + T/2 + τ)         of distance is lost because it comes late.

So whatever is commanded from now on, the vehicle travels at least (v + S)²/2B − L, and v²/2B.

The partner's position when it spoke, plus its promise, is a point that it will reach. That stays
true whatever happens to the radio. A follower who can stop short of that point cannot hit it on the
way either, provided that the partner is not credited with a slower stop than the follower's own.
"""

import torch
from torch import Tensor

from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.state import Readings
from cacc.tasks.highway.settings import NOISE_CUTOFF, HighwaySettings


def stop_distance(s: HighwaySettings, speed: Tensor, accel: Tensor, commands: Tensor) -> Tensor:
    """From the least that the speed, the acceleration and the pending commands can be."""
    vehicle, t, lag_s = s.vehicle, s.period_s, s.vehicle.lags_s[0]
    brake = s.hardest_brake + s.road.max_pull
    given = torch.minimum(commands * vehicle.min_gain, commands * vehicle.max_gain)
    given = torch.where(commands > -vehicle.max_brake, given, -s.hardest_brake)
    if vehicle.power_w_per_kg:
        given = given.minimum(
            vehicle.power_w_per_kg
            / (speed + vehicle.max_accel * (vehicle.longest_delay_s + vehicle.lags_s[1]))
        )
    present = (accel + brake).relu()
    pending = (given + s.hardest_brake).relu().minimum(present)
    places = torch.arange(s.remembered_commands)[:, None]
    certain_s = t * (places >= s.remembered_commands - s.periods(vehicle.delay_s))
    reached = speed + lag_s * present + pending @ certain_s
    late_m = lag_s**2 * present + pending @ (certain_s * (t * places + t / 2 + lag_s))
    least = torch.maximum(reached * reached / (2 * brake) - late_m, speed * speed / (2 * brake))
    return (least - c.ROUNDING_M).relu()


def claimed_road(
    s: HighwaySettings, x: Readings, promised: Tensor, brake: Tensor, unseen_s: Tensor
) -> tuple[Tensor, Tensor]:
    """How far ahead a message proves the road free, and whether radar contradicts that."""
    vehicle, radar, hardest = s.vehicle, s.radar, brake + s.road.max_pull
    error = NOISE_CUTOFF * radar.speed_noise_at(x.gap)
    # While the track coasts, the partner may have fallen behind its prediction.
    unsure_mps, age_s = error + hardest * unseen_s, x.message_age
    gap = x.gap * (1 - NOISE_CUTOFF * radar.gap_noise_share) - unsure_mps * unseen_s
    gained_m = (x.speed - x.lead_speed + unsure_mps).relu() * radar.latency_s
    # It has driven on since it spoke, and was at most this much faster then.
    since_s = age_s.clamp(min=radar.latency_s)
    left_m = promised - (x.lead_speed + error) * age_s - hardest * since_s * since_s / 2

    def stop_m(speed: Tensor, dead_s: float) -> Tensor:
        return speed * dead_s + speed * speed / (2 * brake)

    credited_m = left_m.minimum(stop_m(x.lead_speed, vehicle.delay_s + vehicle.lags_s[0]))
    slowest_s = vehicle.longest_delay_s + vehicle.lags_s[1]
    fastest = x.lead_speed + error + x.lead_accel.relu() * (slowest_s + radar.latency_s)
    most_m = stop_m(fastest, slowest_s) + c.SPARE_CLAIM_M
    return gap - gained_m + credited_m, left_m > most_m
