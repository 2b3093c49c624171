"""Pairs of scripted cars, in nearly continuous time. It shares no plant with training."""

from dataclasses import fields
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import torch

from cacc.env.policy import Policies, answers
from cacc.safety import v2v
from cacc.safety.plausible import MAX_MESSAGE_AGE_S
from cacc.sim.constants import GRAVITY
from cacc.tasks.highway import signals
from cacc.tasks.highway.scenarios.manoeuvres import Manoeuvre
from cacc.tasks.highway.scenarios.script import Reads, Script
from cacc.tasks.highway.settings import HighwaySettings

SUBSTEPS = 4  # in a period; delays and ages are whole numbers of these
OWN, LEAD = 0, 1

Batch = SimpleNamespace
"""The fields of `Script` as arrays [scenario] and [step, scenario], and those of `START`."""
START = "speed_mps", "lead_speed_mps", "gap_m", "set_speed_mps", "time_gap_s"


class Trace(NamedTuple):
    """Each is [step, scenario, ...], as things stand after that step."""

    observation: np.ndarray  # before it
    outputs: np.ndarray  # the command, guard_active and takeover
    gap: np.ndarray
    speed: np.ndarray
    lead_speed: np.ndarray
    accel: np.ndarray


def batch_of(row: Manoeuvre, s: HighwaySettings) -> Batch:
    steps, time_gap_s = s.periods(row.duration_s), row.time_gap_s or s.time_gap_s
    usual = {"gap_m": s.standstill_m + time_gap_s * row.speed_mps, "time_gap_s": time_gap_s}
    found = {
        name: np.array([usual.get(name, row.speed_mps) if value is None else value])
        for name, value in ((name, getattr(row, name)) for name in START)
    }
    for one in fields(Script):
        value = getattr(row.script, one.name)
        if isinstance(value, list):
            found[one.name] = np.pad(np.array(value or [0.0]), (0, steps), "edge")[:steps, None]
        else:
            found[one.name] = np.array([value])
    return Batch(**found)


@torch.inference_mode()
def drive(s: HighwaySettings, team: Policies, b: Batch) -> Trace:
    road, rows = _Road(s, b), []
    for step in range(len(b.grade)):
        observation = road.observe(step)
        steps = torch.full((len(observation),), step)
        found = answers(team, torch.from_numpy(observation)[:, None], steps, 6)[:, 0, :3].numpy()
        road.move(step, found[:, 0])
        rows.append((observation, found, road.gap, *road.speed, road.accel[OWN]))
    return Trace(*map(np.stack, zip(*rows, strict=True)))


class _Road:
    """Arrays of both cars are [car, scenario]. Before the start, both drove steadily."""

    def __init__(self, s: HighwaySettings, b: Batch) -> None:
        self.s, self.b, self.dt = s, b, s.period_s / SUBSTEPS
        steps, count = b.grade.shape
        self.each = np.arange(count)
        self.gap, self.speed = b.gap_m.copy(), np.stack([b.speed_mps, b.lead_speed_mps])
        self.gain, self.drive = np.stack([b.gain, b.lead_gain]), -self.slopes(0)
        self.accel = np.zeros((2, count))
        lag_s = np.maximum(np.stack([b.lag_s, b.lead_lag_s]), 1e-9)
        self.kept = np.exp(-self.dt / lag_s)
        self.mean_kept = lag_s / self.dt * (1 - self.kept)
        self.delay = (np.stack([b.delay_s, b.lead_delay_s]) / self.dt + 1e-6).astype(int)

        self.first = past = max(int(self.delay.max()) // SUBSTEPS + 1, s.remembered_commands)
        self.commands, self.asked = np.zeros((2, past + steps, 2, count))
        self.commands[:past], self.asked[:past] = self.drive / self.gain, self.drive
        self.looks = int(max(b.age_s.max(), 0) / self.dt) + 1
        ages_s = self.dt * np.arange(self.looks, -1, -1)[:, None]
        self.seen = np.zeros((2, self.looks + 1 + steps * SUBSTEPS, count))
        self.seen[0, : self.looks + 1] = self.gap - (b.lead_speed_mps - b.speed_mps) * ages_s
        self.seen[1, : self.looks + 1] = b.lead_speed_mps
        self.sent, self.reading = np.zeros((steps, 3, count)), self.seen[:, self.looks]

    def slopes(self, step: int) -> np.ndarray:
        """Any leader but a partner just has the acceleration that its script says."""
        return -GRAVITY * np.stack([self.b.grade[step], self.b.lead_grade * self.b.partner])

    def observe(self, step: int) -> np.ndarray:
        s, b, car, speed = self.s, self.b, self.s.vehicle, self.speed[OWN]
        wheel = speed * b.speed_factor + car.speed_step_mps * b.wheel_noise[step]
        gap, lead_speed = self.radar(step)
        lead_accel, lead_command, promise, age_s = self.message(step)
        readings = signals.Readings(
            gap=gap,
            speed=np.where(speed < car.speed_cutoff_mps, 0, np.maximum(wheel, 0)),
            lead_speed=lead_speed,
            accel=self.accel[OWN] + car.accel_noise * b.accel_noise[step],
            lead_accel=lead_accel,
            lead_command=lead_command,
            message_age=age_s,
            set_speed=b.set_speed_mps,
            time_gap=b.time_gap_s,
            last_command=self.commands[self.first + step - 1, OWN],
        )
        claim = signals.Claim(promise, b.partner * s.hardest_brake) * s.linked
        return np.stack([*readings, *claim], -1, dtype=np.float32)

    def radar(self, step: int) -> np.ndarray:
        b, radar, reads = self.b, self.s.radar, self.b.reads[step]
        late = (np.maximum(b.age_s[step], 0) / self.dt + 1e-6).astype(int)
        gap, speed = self.seen[:, self.looks + step * SUBSTEPS - late, self.each]
        near = gap.clip(0, radar.range_m)
        gap = gap + radar.gap_noise_at(near) * b.gap_noise[step]
        speed = speed + radar.speed_noise_at(near) * b.speed_noise[step]
        shift = np.stack([b.gap_shift_m[step], b.speed_shift_mps[step]]) * (reads == Reads.SHIFTED)
        reading = np.maximum(np.stack([np.minimum(gap, radar.range_m), speed]) + shift, 0)
        reading = np.where(reads == Reads.FROZEN, self.reading, reading)
        reading[0, reads == Reads.LOST], reading[0, reads == Reads.NAN] = np.inf, np.nan
        self.reading = reading
        return reading

    def message(self, step: int) -> list[np.ndarray]:
        """A partner promises all that it may: as much as exact readings would let it."""
        s, now, speed = self.s, self.first + step, self.speed[LEAD]
        self.sent[step, :2] = self.accel[LEAD], self.commands[now - 1, LEAD]
        if s.linked:
            pending = self.commands[now - s.remembered_commands : now, LEAD].T
            known = speed[:, None], speed[:, None], self.accel[LEAD, :, None], pending
            promise = v2v.promised(s.assumptions, *(torch.tensor(one) for one in known))
            self.sent[step, 2] = promise.distance_m[:, 0].numpy()
        late = np.round(self.b.message_age_s[step] / s.period_s).astype(int)
        age_s = np.where(
            late > 0, np.minimum(late * s.period_s, MAX_MESSAGE_AGE_S), MAX_MESSAGE_AGE_S
        )
        return [*self.sent[(step - late).clip(0, step), :, self.each].T, age_s]

    def move(self, step: int, command: np.ndarray) -> None:
        s, b, now, dt = self.s, self.b, self.first + step, self.dt
        own = np.where(b.pedal[step] > 0, np.maximum(b.pedal[step], command), command)
        self.commands[now] = commands = np.stack([own, b.lead_command[step]])
        brakes = np.array([[s.vehicle.max_brake], [s.hardest_brake]])
        full = commands <= np.float32(-s.vehicle.max_brake)
        asked = np.where(full, -brakes, np.maximum(self.gain * commands, -brakes))
        asked[LEAD] = np.where(b.partner, asked[LEAD], commands[LEAD])
        self.asked[now] = asked

        first, last = self.slopes(step), self.slopes(min(step + 1, len(b.grade) - 1))
        for part in range(SUBSTEPS):
            due = (now * SUBSTEPS + part - self.delay) // SUBSTEPS
            acting = self.asked[due, [[OWN], [LEAD]], self.each]
            if s.vehicle.power_w_per_kg:
                powered = np.minimum(acting, s.vehicle.power_w_per_kg / np.maximum(self.speed, 1))
                acting = np.where([b.partner | True, b.partner], powered, acting)
            slope, left = first + (last - first) * ((part + 0.5) / SUBSTEPS), self.drive - acting
            speed = np.maximum(self.speed + dt * (acting + left * self.mean_kept + slope), 0)
            driven = (self.speed + speed) * (dt / 2)
            self.gap = self.gap + driven[LEAD] - driven[OWN]
            self.speed, self.drive = speed, acting + left * self.kept
            if part == SUBSTEPS - 1:
                cuts_in = b.cut_in_step == step + 1
                self.gap[cuts_in] = b.cut_in_gap_m[cuts_in]
                speed[LEAD, cuts_in] = b.cut_in_speed_mps[cuts_in]
            self.seen[:, self.looks + 1 + step * SUBSTEPS + part] = self.gap, speed[LEAD]
        self.accel = np.where(self.speed > 0, self.drive + last, np.maximum(self.drive + last, 0))
