"""Stopping, holding the brake at rest and pulling away, with no rolling back on a hill.

Between driving and braking, a vehicle on a climb is held by neither. So that change is made
quickly: with a firm brake just before the stop, and with a firm throttle on leaving.
"""

import torch
from torch import Tensor

from cacc.safety.guard import PEDAL
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.state import Estimates, Hold, State
from cacc.tasks.highway.plant_settings import NOISE_CUTOFF
from cacc.tasks.highway.settings import HighwaySettings
from cacc.tasks.highway.signals import Readings


@torch.no_grad()
def updated(
    s: HighwaySettings, x: Readings, before: State, engaging: Tensor, waiting: Tensor
) -> Hold:
    """A wrong speed from radar cannot release it. The gap must open, or the leader must say so."""
    old, t, settling_s = before.hold, s.period_s, _settling_s(s)
    opening_m = c.OPENING_M + 2 * NOISE_CUTOFF * s.radar.gap_noise_at(s.standstill_m)
    near_m = torch.where(engaging, max(c.NEAR_M, 2 * s.standstill_m), s.standstill_m + opening_m)
    sooner_mps = braking_speed(s, before.estimates)
    # One that has stopped a little short stays there.
    resting = x.speed < c.AT_REST_MPS
    halts = resting & (before.estimates.speed >= c.AT_REST_MPS) & (x.gap < 2 * s.standstill_m)
    arrives = (halts | (x.gap < near_m)) & (x.lead_speed < c.LEADER_AT_REST_MPS)
    # On a climb it must also brake if it is about to stop further back.
    slow = (x.speed > c.AT_REST_MPS / 2) & (x.speed < sooner_mps)
    most_drift_mps = c.DRIFT_MPS + c.DRIFT_PER_NOISE_S * s.vehicle.accel_noise
    slips = is_rolling_back(s, x) | (old.drift_mps < -most_drift_mps)
    slips = slips & (x.last_command < s.road.max_pull)
    stalls = (x.gap < c.NEAR_M) & (slips | (slow & (x.speed + x.accel * c.STALLING_S < 0)))
    stops = (arrives & (x.speed < c.AT_REST_MPS + sooner_mps)) | stalls
    # With neither a gap nor a speed to read, it could creep into the car that it waits for.
    stops = stops | (waiting & (x.speed < c.AT_REST_MPS + s.vehicle.speed_cutoff_mps))
    anew = torch.where(stops, x.gap.clamp(min=s.standstill_m) + opening_m, 0.0)
    driven_off = (x.speed > c.ROLLING_MPS) & (x.last_command > before.command + PEDAL)
    until_m = torch.where((x.gap < old.until_m) & ~driven_off, old.until_m, anew)
    leaving = (x.lead_command > c.LEAVING_ACCEL) & (x.message_age < c.LEAVING_AGE_S)
    until_m = torch.where(leaving, 0.0, until_m)

    # A wheel's speed may have no sign or read 0, so rolling also shows in the acceleration.
    holds = until_m > 0
    held_s = torch.where(engaging, settling_s, (old.held_s + t).clamp(max=settling_s)) * holds
    settled = held_s >= settling_s
    drift_mps = (old.drift_mps * (1 - t / c.DRIFT_S) + t * x.accel) * (settled | (resting & ~holds))
    rolls = settled & ((drift_mps.abs() > most_drift_mps) | (x.speed > c.ROLLING_MPS / 2))
    harder = (old.harder + rolls * (c.HOLD_JERK * t)).clamp(max=s.vehicle.max_brake) * holds
    return Hold(until_m, held_s, drift_mps, harder)


def is_rolling_back(s: HighwaySettings, x: Readings) -> Tensor:
    """A vehicle that stands cannot slow down."""
    return (x.speed < c.AT_REST_MPS / 2) & (
        x.accel < -c.LEVEL - NOISE_CUTOFF * s.vehicle.accel_noise
    )


def braking_speed(s: HighwaySettings, now: Estimates) -> Tensor:
    """What a climb takes off the speed while the brakes take over from the engine."""
    return _climb(now) * (c.CHANGE_SHARE * s.vehicle.lags_s[1])


def commanded(s: HighwaySettings, command: Tensor, x: Readings, state: State) -> Tensor:
    vehicle, hold, now = s.vehicle, state.hold, state.estimates
    with torch.no_grad():
        climb, steepest = _climb(now), s.road.max_pull
        beyond = (now.disturbance.abs() - steepest).relu() * (c.STEEPER_SHARE / vehicle.min_gain)
        # The brakes take over firmly, and then ease.
        firmly = torch.where(
            now.drive > -c.FIRM_PER_CLIMB / 2 * climb, c.FIRM_PER_CLIMB * climb, 0.0
        )
        firmly = torch.where((hold.held_s < _settling_s(s)) | (now.drive > 0), firmly, 0.0)
        # The quickest and strongest vehicle feels all of that, before it stands.
        jolt = (c.JOLT_SHARE * vehicle.comfort_brake - climb) / vehicle.max_gain
        held = s.assumptions.holding_command - beyond
        holding = held.minimum((held - firmly).maximum(-jolt - beyond))
        holding = holding.clamp(min=min(-vehicle.comfort_brake, s.assumptions.holding_command))
        throttle = ((c.FIRM_PER_CLIMB + 1) * climb).clamp(max=vehicle.max_accel)
        unheld = (x.speed < c.AT_REST_MPS) & (now.drive < climb) & (climb > 0)
        leaves = (command > climb + c.LEVEL + c.LEAVING_ACCEL) | (x.last_command >= throttle)
    command = torch.where(unheld, torch.where(leaves, command.maximum(throttle), holding), command)
    return torch.where(hold.until_m > 0, holding - hold.harder, command).clamp(
        min=-vehicle.max_brake
    )


def _climb(now: Estimates) -> Tensor:
    return (-now.disturbance.detach() - c.LEVEL).relu()


def _settling_s(s: HighwaySettings) -> float:
    return s.vehicle.longest_delay_s + 3 * s.vehicle.lags_s[1]
