"""From the acceleration that a law wants to a request: comfort, engaging, and the brake at rest."""

import torch
from torch import Tensor

from cacc.safety.assumptions import HARDEST
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller.link import is_up
from cacc.tasks.highway.controller.state import Estimates, Situation
from cacc.tasks.highway.settings import NOISE_CUTOFF, HighwaySettings
from cacc.tasks.highway.signals import Readings


def request(s: HighwaySettings, now: Situation, wanted: Tensor, cut_in: Tensor) -> Tensor:
    x, state, brake = now.readings, now.state, s.assumptions.brake
    wanted = closing_up(s, wanted, x, brake)
    if s.linked:
        ahead = x.lead_command.relu()  # it keeps up with a partner who speeds up
        wanted = torch.where(
            is_up(state.link), joining(s, wanted - ahead, x, brake) + ahead, wanted
        )
    command = comfortable(s, wanted, x, state.estimates, cut_in.float())
    command = torch.where(state.holding_until > 0, holding_command(s), command)
    sighted = now.usable.leader & now.usable.speed
    return torch.where(sighted, command, slowing(s, state.command.detach()))


def holding_command(s: HighwaySettings) -> float:
    return s.assumptions.holding_command


def comfortable(
    s: HighwaySettings, wanted: Tensor, x: Readings, now: Estimates, cut_in: Tensor
) -> Tensor:
    """The command that gives the wanted acceleration, within the limits of comfort."""
    vehicle = s.vehicle
    spread = vehicle.max_gain / vehicle.usual_gain
    # A car that answers later than its model seems to be climbing, and is then asked for too much.
    later_s = vehicle.lags_s[1] + vehicle.longest_delay_s - vehicle.modelled_lag_s - vehicle.delay_s
    share = 1 - c.LATE_ANSWER_CUT * min(max(later_s, c.LATE_ANSWER_S[0]), c.LATE_ANSWER_S[1])
    with torch.no_grad():
        # Until the disturbance has been learned, it may be the strongest car that is asked.
        unsure = (now.settling * 2).clamp(max=1.0)
        highest = share * vehicle.max_accel * (1 + (1 / spread - 1) * unsure)
        gently, engaging = c.ENGAGING_JERK * s.period_s / vehicle.max_gain, now.settling > 0.5
        most_fall = torch.where(engaging, -gently, -2 * HARDEST)
        most_rise = torch.where(engaging | (cut_in > 0), gently, 2 * HARDEST)
    wanted = torch.minimum(wanted.clamp(min=-vehicle.comfort_brake / spread), highest)
    change = (wanted - now.disturbance) / vehicle.usual_gain - x.last_command
    command = x.last_command + change.clamp(most_fall, most_rise)
    return command.clamp(-vehicle.comfort_brake, vehicle.max_accel)


def closing_up(s: HighwaySettings, wanted: Tensor, x: Readings, brake: float) -> Tensor:
    """With weak brakes, gain on a distant car so slowly that the guard need not step in."""
    return wanted if brake >= c.WEAK_BRAKE else joining(s, wanted, x, brake, c.FOLLOWING_M)


def joining(
    s: HighwaySettings, wanted: Tensor, x: Readings, brake: float, near_m: float = c.JOINED_M
) -> Tensor:
    """Close a gap no faster than its spare part allows for the longer stop."""
    spare_m = x.gap - s.standstill_m - x.time_gap * x.speed
    spare_mps = spare_m / (c.CLOSING_ROOM * x.speed / brake + 1) + x.lead_speed - x.speed
    near = (1 - spare_m / near_m).relu()
    return torch.minimum(wanted, c.CRUISE_GAIN * spare_mps + s.vehicle.max_accel * near)


@torch.no_grad()
def holding_until(s: HighwaySettings, x: Readings, before: Tensor, engaging: Tensor) -> Tensor:
    """The gap beyond which the brake at rest lets go, or 0 where it does not hold.

    A wrong speed from radar cannot release it. The gap must open, or the leader must say so.
    """
    opening_m = c.OPENING_M + 2 * NOISE_CUTOFF * s.radar.gap_noise_at(s.standstill_m)
    near_m = torch.where(engaging, max(c.NEAR_M, 2 * s.standstill_m), s.standstill_m + opening_m)
    arrives = (x.gap < near_m) & (x.speed < c.AT_REST_MPS) & (x.lead_speed < c.LEADER_AT_REST_MPS)
    anew = torch.where(arrives, x.gap.clamp(min=s.standstill_m) + opening_m, 0.0)
    until_m = torch.where((x.gap < before) & (x.speed < c.ROLLING_MPS), before, anew)
    leaving = (x.lead_command > c.LEAVING_ACCEL) & (x.message_age < c.LEAVING_AGE_S)
    return torch.where(leaving, 0.0, until_m)


def slowing(s: HighwaySettings, last_command: Tensor) -> Tensor:
    """With no gap or speed to go by, it slows, and keeps up any braking that it had begun."""
    holding = holding_command(s)
    return last_command.clamp(min(-s.vehicle.comfort_brake, holding), holding)


def intent(s: HighwaySettings, command: Tensor, x: Readings, now: Estimates) -> Tensor:
    """The acceleration to expect from a command. A braked car at rest has none."""
    given = command * s.vehicle.usual_gain
    if s.vehicle.power_w_per_kg:
        given = torch.minimum(given, s.vehicle.power_w_per_kg / x.speed.clamp(min=1.0))
    expected = given + now.disturbance
    return torch.where(x.speed > c.AT_REST_MPS, expected, expected.relu())
