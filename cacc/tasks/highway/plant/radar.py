"""What each vehicle reads of the true state: late, noisy and at times wrong."""

import torch
from torch import Tensor

from cacc.env.dynamics import Dynamics, State
from cacc.tasks.highway.plant.radar_errors import RadarErrors
from cacc.tasks.highway.plant.vehicle import felt, late_radar
from cacc.tasks.highway.scenarios.batch import ScenarioBatch
from cacc.tasks.highway.settings import NOISE_CUTOFF


def sensed(
    task: Dynamics,
    batch: ScenarioBatch,
    state: State,
    step: Tensor,
    errors: RadarErrors | None = None,
) -> tuple[Tensor, State]:
    """The gap, both speeds and the acceleration, [env, follower, 4], and the sensors' new state."""
    s = task.settings
    gap, speed, lead_speed, accel = (state[k] for k in ("gap", "speed", "lead_speed", "accel"))
    draws = torch.randn(2 if batch.ideal else 3, *gap.shape, generator=task.generator)
    noise, new = [one.clamp(-NOISE_CUTOFF, NOISE_CUTOFF) for one in draws], {}
    if not batch.ideal:
        new["echoes"], gap, lead_speed = late_radar(state)
        accel = felt(accel, speed).add(noise[2], alpha=s.vehicle.accel_noise)
    if errors:
        # Not by the step, which stands still once a drive in SUMO outlasts the horizon.
        place = state["radar_place"]
        new["radar_place"], gap, lead_speed = errors.read(place, gap, lead_speed, s.radar.range_m)
    else:
        gap = gap + s.radar.gap_noise_m * noise[0]
        lead_speed = lead_speed + s.radar.speed_noise_mps * noise[1]
    seen = gap < s.radar.range_m
    seen[:, 0] &= step >= batch.seen_from[state["script"]]
    lead_speed = lead_speed.relu()
    readings = [gap.where(seen, s.radar.range_m), speed, lead_speed.where(seen, speed), accel]
    return torch.stack(readings, -1), new
