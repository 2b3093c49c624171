"""What each car reads of the true state: late and noisy, and with any scripted fault."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from cacc.env.dynamics import State
from cacc.tasks.highway.plant import vehicle as cars
from cacc.tasks.highway.settings import NOISE_CUTOFF

if TYPE_CHECKING:
    from cacc.tasks.highway.env import Highway


def observed(task: "Highway", state: State, step: Tensor) -> State:
    s, stage, script = task.settings, task.stage, state["script"]
    gap, speed, lead_speed, accel = (state[k] for k in ("gap", "speed", "lead_speed", "accel"))
    noise = torch.randn(2 if stage.ideal else 3, *gap.shape, generator=task.generator)
    noise, new = noise.clamp_(-NOISE_CUTOFF, NOISE_CUTOFF), {}
    if not stage.ideal:
        new["echoes"], gap, lead_speed = cars.late_radar(state)
        accel = cars.felt(accel, speed).add(noise[2], alpha=s.vehicle.accel_noise)
    gap = gap + s.radar.gap_noise_m * noise[0]
    seen = gap < s.radar.range_m
    seen[:, 0] &= step >= stage.seen_from[script]
    lead_speed = (lead_speed + s.radar.speed_noise_mps * noise[1]).relu()
    readings = [gap.where(seen, s.radar.range_m), speed, lead_speed.where(seen, speed), accel]
    time_gap_s = stage.time_gaps[script, step, None]
    parts = [
        torch.stack(readings, -1),
        state["message"],
        stage.set_speed[script, None, None].expand(*gap.shape, 1),
        task.cab.own_readings(state, time_gap_s),
    ]
    new["observation"] = _with_faults(task, torch.cat(parts, -1), script, step)
    if s.memory:
        new["time_gap"] = time_gap_s.expand_as(gap)
    return task.cab.for_learning(state | new) if task.learning else state | new


def _with_faults(task: "Highway", observation: Tensor, script: Tensor, step: Tensor) -> Tensor:
    """They strike the first follower. The envs of scripted episodes step together."""
    now = int(step[0]) if task.stage.faults else 0
    for at, steps, name, value in task.stage.faults:
        if steps.start <= now < steps.stop:
            column = [signal.name for signal in task.observation_signals].index(name)
            observation[script == at, 0, column] = value
    return observation
