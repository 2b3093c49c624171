"""Scripts as tensors, ready for a batch of platoons to play."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cacc.tasks.highway.scenarios.scenario import Scenario
from cacc.tasks.highway.settings import HighwaySettings


class ScenarioBatch:
    """Every attribute is indexed by script, and `timeline` then by step."""

    def __init__(self, scripts: Sequence[Scenario], settings: HighwaySettings) -> None:
        s, vehicle = settings, settings.vehicle

        def column(name: str, defaults: Any) -> Tensor:
            pairs = zip(scripts, np.broadcast_to(defaults, len(scripts)), strict=True)
            values = [(getattr(script, name), default) for script, default in pairs]
            return torch.tensor([float(default if own is None else own) for own, default in values])

        self.steps = torch.tensor([len(script.lead_speed) - 1 for script in scripts])
        self.speed = column("speed", [script.lead_speed[0] for script in scripts])
        self.time_gap_s = column("time_gap_s", s.time_gap_s)
        # The scripted leader is no partner, so the first follower keeps at least its gap alone.
        alone_s = self.time_gap_s.clamp(min=s.time_gaps_s[0]) if s.linked else self.time_gap_s
        self.wanted_gap_m = s.standstill_m + alone_s * self.speed
        self.linked_gap_m = s.standstill_m + self.time_gap_s * self.speed
        self.paired = _during([one.paired or slice(None) for one in scripts], s.horizon + 1)
        self.silent = _during([one.silent or slice(0) for one in scripts], s.horizon + 1)
        self.gap_m = column("gap_m", self.wanted_gap_m.numpy())
        self.set_speed = column("set_speed", vehicle.max_speed)
        self.leader_has_radio = torch.tensor([bool(one.leader_has_radio) for one in scripts])
        self.seen_from = torch.tensor([script.seen_from for script in scripts])
        self.sensor_faults = torch.tensor([one.sensor_faults for one in scripts])
        self.lag_s = column("lag_s", vehicle.lag_s)
        self.delay_steps = (column("delay_s", vehicle.delay_s) / s.period_s).round().long()
        self.loss = column("loss", s.radio.loss)
        self.own_radio = torch.tensor([script.loss is None for script in scripts])
        latency = column("latency_s", s.radar.latency_s) / s.period_s
        self.latency_steps = (latency - 1e-4).ceil().long()
        # The share of a period by which the latency is less than that.
        self.latency_shares = (self.latency_steps - latency).round(decimals=3)
        self.max_brake = column("max_brake", vehicle.max_brake)
        # NaN where the script leaves it to chance.
        self.fixed = {name: column(name, np.nan) for name in ("lag_s", "delay_s", "gain", "grade")}
        self.time_gaps = _by_step(scripts, "time_gaps", self.time_gap_s, s.horizon + 1)
        self.set_speeds = _by_step(scripts, "set_speeds", self.set_speed, s.horizon + 1)
        self.pedals = _by_step(scripts, "pedals", 0 * self.set_speed, s.horizon + 1)
        self.has_pedals = any(script.pedals for script in scripts)
        self.unsigned_speed = torch.tensor([script.unsigned_speed for script in scripts])
        self.changes_leader = any(script.new_gaps or script.added_gaps for script in scripts)
        self.faults = _faults(scripts, s.horizon + 1)
        # Columns: the leader's speed, acceleration and command; any new gap; any added gap.
        self.timeline = torch.from_numpy(np.stack([_timeline(script, s) for script in scripts]))


def _during(intervals: Sequence[slice], samples: int) -> Tensor:
    flags = np.zeros((len(intervals), samples), bool)
    for row, interval in zip(flags, intervals, strict=True):
        row[interval] = True
    return torch.from_numpy(flags)


def _faults(scripts: Sequence[Scenario], samples: int) -> dict[str, tuple[Tensor, Tensor]]:
    """For each signal that has any, where it is struck and what it then reads."""
    found: dict[str, tuple[Tensor, Tensor]] = {}
    for at, script in enumerate(scripts):
        for steps, name, value in script.faults:
            if name not in found:
                values = torch.zeros(len(scripts), samples)
                found[name] = values > 0, values
            found[name][0][at, steps], found[name][1][at, steps] = True, value
    return found


def _by_step(scripts: Sequence[Scenario], name: str, first: Tensor, samples: int) -> Tensor:
    """A value that holds until a script's field of that name changes it."""
    values = first[:, None].expand(-1, samples)
    if any(getattr(script, name) for script in scripts):
        values = values.clone()
    for at, script in enumerate(scripts):
        for step, value in sorted(getattr(script, name).items()):
            values[at, step:] = value
    return values


def _timeline(script: Scenario, s: HighwaySettings) -> np.ndarray:
    samples = s.horizon + 1
    # What a command asks for shows in the acceleration about a delay and a lag later.
    ahead = s.periods(s.vehicle.delay_s + s.vehicle.lag_s) * script.announced
    speed = script.lead_speed[: samples + ahead + 1]
    accel = np.diff(speed) / s.period_s
    new_gap, added_gap = np.full(samples, np.nan), np.zeros(samples)
    for gaps, by_step in ((new_gap, script.new_gaps), (added_gap, script.added_gaps)):
        for step, gap_m in by_step.items():
            gaps[step] = gap_m
            accel[step - 1] = 0  # the jump to another car's speed is nobody's acceleration
    speed, accel = (np.pad(one, (0, samples + ahead), mode="edge") for one in (speed, accel))
    columns = speed[:samples], accel[:samples], accel[ahead:][:samples], new_gap, added_gap
    return np.stack(columns, -1).astype(np.float32)
