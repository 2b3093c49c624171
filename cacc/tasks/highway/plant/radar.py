"""What each vehicle reads of the true state: late, noisy and at times wrong."""

import torch
from torch import Tensor

from cacc.env.dynamics import Dynamics, State
from cacc.tasks.highway.plant.radar_errors import RadarErrors
from cacc.tasks.highway.plant.vehicle import accelerometer, late_radar
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF, VehicleSettings
from cacc.tasks.highway.scenarios.batch import ScenarioBatch

EARLY_FRAMES = 0.25  # the share of frames that come before their time


def at_the_start(task: Dynamics, stage: ScenarioBatch, state: State) -> State:
    """What radar saw before, as if both had driven steadily."""
    s, followers = task.settings, state["gap"].shape[1]
    ages_s = s.period_s * torch.arange(int(stage.latency_steps.max()), 0, -1)
    gap, speed, lead_speed = (state[key].unsqueeze(-1) for key in ("gap", "speed", "lead_speed"))
    earlier = gap - (lead_speed - speed) * ages_s
    new = {
        "latency_steps": stage.latency_steps[state["script"], None, None],
        "delay_buffer": torch.stack([earlier, lead_speed.expand_as(earlier)], -2),
    }
    if stage.latency_shares.any():
        new["latency_share"] = stage.latency_shares[state["script"], None, None]
    if s.radar.frame_s:
        new["frame"] = torch.cat([gap, lead_speed], -1)
        new["frame_due_s"] = torch.zeros_like(state["gap"])
    if share := s.vehicle.speed_error_share:
        new["speed_factor"] = task.between(1 - share, 1 + share, followers)
    return new


def sensed(
    task: Dynamics,
    batch: ScenarioBatch,
    state: State,
    step: Tensor,
    errors: RadarErrors | None = None,
) -> tuple[Tensor, State]:
    """The gap, both speeds and the acceleration, [env, follower, 4], and the sensors' new state."""
    s, draws, new = task.settings, noise(task, state, 3), {}
    new["delay_buffer"], gap, lead_speed = late_radar(state)
    if s.radar.frame_s:
        new |= _framed(task, state, torch.stack([gap, lead_speed], -1))
        gap, lead_speed = new["frame"].unbind(-1)
    speed = wheel_speed(s.vehicle, state["speed"], state.get("speed_factor", 1.0))
    if batch.unsigned_speed.any():
        speed = torch.where(batch.unsigned_speed[state["script"], None], speed.abs(), speed)
    seen = {
        "gap": gap,
        "lead_speed": lead_speed,
        "speed": speed,
        "accel": accelerometer(state).add(draws[2], alpha=s.vehicle.accel_noise),
    }
    readings, more = with_errors(task, batch, state | seen, step, errors, draws)
    return readings, new | more


def noise(task: Dynamics, state: State, count: int) -> list[Tensor]:
    draws = torch.randn(count, *state["gap"].shape, generator=task.generator)
    return [one.clamp(-NOISE_CUTOFF, NOISE_CUTOFF) for one in draws]


def with_errors(
    task: Dynamics,
    batch: ScenarioBatch,
    state: State,
    step: Tensor,
    errors: RadarErrors | None,
    draws: list[Tensor],
) -> tuple[Tensor, State]:
    s, new = task.settings, {}
    gap, speed, lead_speed, accel = (state[k] for k in ("gap", "speed", "lead_speed", "accel"))
    if errors:
        # Not by the step, which stands still once a drive in SUMO outlasts the horizon.
        place = state["radar_place"]
        new["radar_place"], gap, lead_speed = errors.read(place, gap, lead_speed, s.radar.range_m)
    else:
        gap = gap + s.radar.gap_noise_m * draws[0]
        lead_speed = lead_speed + s.radar.speed_noise_mps * draws[1]
    seen = gap < s.radar.range_m
    seen[:, 0] &= step >= batch.seen_from[state["script"]]
    lead_speed = lead_speed.relu()
    readings = [gap.where(seen, s.radar.range_m), speed, lead_speed.where(seen, speed), accel]
    return torch.stack(readings, -1), new


def wheel_speed(vehicle: VehicleSettings, speed: Tensor, factor: Tensor | float) -> Tensor:
    """Off by a share, in steps, and 0 at a crawl. Gradients pass through the steps."""
    read = speed * factor
    if step := vehicle.speed_step_mps:
        read = read + ((read / step).round() * step - read).detach()
    if vehicle.speed_cutoff_mps:
        read = torch.where(speed.abs() < vehicle.speed_cutoff_mps, 0.0, read)
    return read


def _framed(task: Dynamics, state: State, arriving: Tensor) -> State:
    """A frame is held until the next, which is due after `frame_s` at the latest."""
    s, due_s = task.settings, state["frame_due_s"]
    early = task.chance(due_s.shape[1]) < EARLY_FRAMES * s.period_s / s.radar.frame_s
    comes = early | (due_s < 1e-4)
    return {
        "frame": torch.where(comes.unsqueeze(-1), arriving, state["frame"]),
        "frame_due_s": torch.where(comes, s.radar.frame_s, due_s) - s.period_s,
    }
