"""What a real vehicle adds to the ideal one: its gain, power and delay, hills, and late radar.

Every value is [env, follower], and every step is differentiable.
"""

import math
from typing import Any

import torch
from torch import Tensor

from cacc.env.dynamics import Dynamics, State
from cacc.sim.constants import GRAVITY
from cacc.sim.longitudinal import delay
from cacc.tasks.highway.scenarios.batch import ScenarioBatch
from cacc.tasks.highway.settings import HighwaySettings

HILL_LENGTHS_M = (600.0, 4000.0)  # from one crest to the next
SLOWEST_SHARE = 0.3  # of the platoons in training


def drawn(task: Dynamics, stage: ScenarioBatch, state: State) -> State:
    """Cars and hills from the settings' ranges. Each car holds its speed at the start."""
    s, script, count = task.settings, state["script"], state["gap"].shape[1]
    vehicle = s.vehicle

    def varied(name: str, low: float, high: float, width: int = count) -> Tensor:
        fixed = stage.fixed[name][script, None]
        return fixed.where(fixed.isfinite(), task.between(low, high, width))

    lags_s = s.driven_lags_s
    delays_s = vehicle.delay_s, s.periods_over(vehicle.longest_delay_s) * s.period_s
    grade = varied("grade", -s.road.max_grade, s.road.max_grade, 1)
    rolling = stage.fixed["grade"][script, None].isnan() & (task.chance(1) < 0.5)
    per_metre = rolling * math.tau / task.between(*HILL_LENGTHS_M, 1)
    per_metre = per_metre.minimum(s.max_grade_rate / (grade.abs() * vehicle.max_speed + 1e-9))
    behind_m = torch.arange(count) * stage.wanted_gap_m[script, None]
    car = {
        "lag_s": varied("lag_s", *lags_s),
        "delay_steps": (varied("delay_s", *delays_s) / s.period_s).round().long(),
        "gain": varied("gain", vehicle.min_gain, vehicle.max_gain),
        "max_brake": stage.max_brake[script, None].expand_as(behind_m),
        "hill": -GRAVITY * grade,  # the grade's acceleration at its steepest
        "hill_per_metre": per_metre,
        "hill_phase": rolling * math.tau * task.chance(1) - per_metre * behind_m,
    }
    if task.learning:
        car |= _some_at_their_slowest(task, car, lags_s[1], s.periods(delays_s[1]))
    holding = (-grade_accel(car) / car["gain"]).clamp(-vehicle.max_brake, vehicle.max_accel)
    pending = max(s.periods_over(vehicle.longest_delay_s), 1)
    return car | {
        "queue": torch.zeros(*holding.shape, max(int(stage.delay_steps.max()), pending)),
        "commands": holding.unsqueeze(-1).expand(-1, -1, pending),
    }


def _some_at_their_slowest(task: Dynamics, car: State, lag_s: float, delay_steps: int) -> State:
    """Chance alone seldom gives that car, and a policy that has not met it makes it swing."""
    vehicle, chosen = task.settings.vehicle, task.chance(1) < SLOWEST_SHARE
    gain = torch.where(task.chance(1) < 0.5, vehicle.min_gain, vehicle.max_gain)
    slowest: dict[str, Any] = {"lag_s": lag_s, "delay_steps": delay_steps, "gain": gain}
    return {name: car[name].where(~chosen, value) for name, value in slowest.items()}


def grade_accel(state: State) -> Tensor:
    return state["hill"] * state["hill_phase"].cos()


def given(s: HighwaySettings, state: State, command: Tensor) -> Tensor:
    """The acceleration that a command settles at, on the present hill."""
    full = -state["max_brake"]
    drive = torch.where(
        command > -s.vehicle.max_brake, (command * state["gain"]).maximum(full), full
    )
    if s.vehicle.power_w_per_kg:
        drive = drive.minimum(s.vehicle.power_w_per_kg / state["speed"].clamp(min=1))
    return drive + grade_accel(state)


def rolled_back(
    state: State, moved: Tensor, speed: Tensor, period_s: float
) -> tuple[Tensor, Tensor]:
    """A climb takes a car back, unless its engine or its brakes are as strong."""
    with torch.no_grad():
        before, accel, downhill = state["speed"], state["accel"], grade_accel(state)
        backward = before + period_s * (downhill + (accel - downhill).abs())
        backward = torch.where(accel > 0, backward, backward.clamp(max=0.0))
        rolls = (before < 0) | ((before <= 0) & (backward < 0))
        moved_back = (before + backward) * (period_s / 2)
    return torch.where(rolls, moved_back, moved), torch.where(rolls, backward, speed)


def accelerometer(state: State) -> Tensor:
    accel, downhill = state["accel"], grade_accel(state)
    backward = (downhill + (accel - downhill).abs()).detach()
    rolls = (state["speed"] < 0) | ((state["speed"] <= 0) & (backward < 0))
    return torch.where(rolls, backward, felt(accel, state["speed"]))


def moved_on(state: State, command: Tensor, moved: Tensor) -> State:
    return {
        "hill_phase": state["hill_phase"].addcmul(state["hill_per_metre"], moved.detach()),
        "commands": torch.cat([state["commands"][..., 1:], command.unsqueeze(-1)], -1),
    }


def late_radar(state: State) -> tuple[Tensor, Tensor, Tensor]:
    """The readings on their way, and the gap and the leader's speed that arrive now."""
    now = torch.stack([state["gap"], state["lead_speed"]], -1)
    buffer, arriving = delay(state["delay_buffer"], now, state["latency_steps"])
    if "latency_share" in state:
        later = delay(state["delay_buffer"], now, (state["latency_steps"] - 1).clamp(min=0))[1]
        arriving = arriving + (later - arriving) * state["latency_share"]
    gap, lead_speed = arriving.unbind(-1)
    return buffer, gap, lead_speed


def felt(accel: Tensor, speed: Tensor) -> Tensor:
    """A braked car at rest has no acceleration."""
    return torch.where(speed > 0, accel, accel.relu())
