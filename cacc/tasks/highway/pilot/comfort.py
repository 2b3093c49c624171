"""From the acceleration that a law wants to a command: limits, engaging, and the brake at rest."""

import torch
from torch import Tensor

from cacc.tasks.highway.pilot.layout import Estimates, Readings
from cacc.tasks.highway.settings import NOISE_CUTOFF, HighwaySettings

ENGAGING_JERK = 2.2  # m/s³; also when it speeds up again after a cut-in
WEAK_BRAKE = 4.0  # m/s²; below this, the guard needs more room than a usual approach leaves
FOLLOWING_M = 8.0  # this near the wanted gap, it is following and no longer closing up
AT_REST_MPS, LEADER_AT_REST_MPS = 0.1, 0.3
NEAR_M = 15.0  # engaged at rest this near a stopped car, it waits and does not close up
LEAVING_ACCEL, LEAVING_AGE_S = 0.05, 0.5  # a message that says that the leader is pulling away


def holding_command(s: HighwaySettings) -> float:
    """Slows the vehicle on any hill, and holds it at rest."""
    return max(-(s.road.max_pull + 0.25) / s.vehicle.min_gain, -s.vehicle.max_brake)


def comfortable(
    s: HighwaySettings, wanted: Tensor, x: Readings, now: Estimates, cut_in: Tensor
) -> Tensor:
    """The command that gives the wanted acceleration, within the limits of comfort."""
    vehicle = s.vehicle
    spread = vehicle.max_gain / vehicle.usual_gain
    # A car that answers later than its model seems to be climbing, and is then asked for too much.
    later_s = vehicle.lags_s[1] + vehicle.longest_delay_s - vehicle.modelled_lag_s - vehicle.delay_s
    share = round(1 - 0.4 * min(max(later_s, 0.175), 0.5), 6)
    with torch.no_grad():
        # Until the pull has been learned, it may be the strongest car that is asked.
        unsure = (now.settling * 2).clamp(max=1.0)
        highest = share * vehicle.max_accel * (1 + (1 / spread - 1) * unsure)
        gently, engaging = ENGAGING_JERK * s.period_s / vehicle.max_gain, now.settling > 0.5
        most_fall = torch.where(engaging, -gently, -99.0)
        most_rise = torch.where(engaging | (cut_in > 0), gently, 99.0)
    wanted = torch.minimum(wanted.clamp(min=-vehicle.comfort_brake / spread), highest)
    change = (wanted - now.pull) / vehicle.usual_gain - x.last_command
    command = x.last_command + torch.minimum(torch.maximum(change, most_fall), most_rise)
    return command.clamp(-vehicle.comfort_brake, vehicle.max_accel)


def closing_up(s: HighwaySettings, wanted: Tensor, x: Readings, brake: float) -> Tensor:
    """With weak brakes, gain on a distant car so slowly that the guard need not step in."""
    if brake >= WEAK_BRAKE:
        return wanted
    spare_m = x.gap - s.standstill_m - x.time_gap * x.speed
    spare_mps = spare_m / (1.3 * x.speed / brake + 1) + x.lead_speed - x.speed
    near = (1 - spare_m / FOLLOWING_M).relu()
    return torch.minimum(wanted, 0.5 * spare_mps + s.vehicle.max_accel * near)


@torch.no_grad()
def holding_until(s: HighwaySettings, x: Readings, before: Tensor, engaging: Tensor) -> Tensor:
    """The gap beyond which the brake at rest lets go, or 0 where it does not hold.

    A wrong speed from radar cannot release it. The gap must open, or the leader must say so.
    """
    opening_m = 0.1 + 2 * NOISE_CUTOFF * s.radar.gap_noise_m
    near = x.gap < torch.where(
        engaging, max(NEAR_M, 2 * s.standstill_m), s.standstill_m + opening_m
    )
    arrives = near & (x.speed < AT_REST_MPS) & (x.lead_speed < LEADER_AT_REST_MPS)
    anew = torch.where(arrives, x.gap.clamp(min=s.standstill_m) + opening_m, 0.0)
    until_m = torch.where((x.gap < before) & (x.speed < 1.0), before, anew)
    leaving = (x.lead_command > LEAVING_ACCEL) & (x.message_age < LEAVING_AGE_S)
    return torch.where(leaving, 0.0, until_m)


def intent(s: HighwaySettings, command: Tensor, x: Readings, now: Estimates) -> Tensor:
    """The acceleration to expect from a command. A braked car at rest has none."""
    given = command * s.vehicle.usual_gain
    if s.vehicle.power_w_per_kg:
        given = torch.minimum(given, s.vehicle.power_w_per_kg / x.speed.clamp(min=1.0))
    expected = given + now.pull
    return torch.where(x.speed > AT_REST_MPS, expected, expected.relu())
