"""From what a law wants to a request: the limits of comfort, and smooth engaging."""

import torch
from torch import Tensor

from cacc.safety.assumptions import HARDEST
from cacc.tasks.highway.controller import constants as c
from cacc.tasks.highway.controller import standstill
from cacc.tasks.highway.controller.link import is_up
from cacc.tasks.highway.controller.nominal import following_law
from cacc.tasks.highway.controller.state import Estimates, Prediction, Situation, Target
from cacc.tasks.highway.settings import HighwaySettings
from cacc.tasks.highway.signals import Readings


def request(
    s: HighwaySettings, now: Situation, wanted: Tensor, cut_in: Tensor, *, hysteresis: bool
) -> tuple[Tensor, Tensor]:
    """With the speed that the hysteresis has withheld."""
    x, state, brake = now.readings, now.state, s.assumptions.brake
    wanted = closing_up(s, wanted, x, brake)
    if s.linked:
        ahead = x.lead_command.relu()  # it keeps up with a partner who speeds up
        wanted = torch.where(
            is_up(state.link), joining(s, wanted - ahead, x, brake) + ahead, wanted
        )
    wanted = at_the_set_speed(s, wanted, Prediction(*now.prediction.split(1, -1)))
    opening = c.REGAINING * (x.lead_speed - x.speed).relu() + state.estimates.lead_accel.relu()
    reopening = cut_in | (state.estimates.offset < -c.OFFSET_FADE_M)
    wanted = torch.where(reopening, wanted.minimum(opening), wanted)
    # A quick vehicle could otherwise surge and brake by turns on its last metres to a stopped car.
    arriving = (x.lead_speed < c.LEADER_AT_REST_MPS) & (x.speed > c.LEADER_AT_REST_MPS)
    arriving = arriving & (x.speed < c.CREEP_MPS)
    command = comfortable(s, wanted, x, state.estimates, (reopening | arriving).float())
    steady = (state.estimates.lead_accel > -c.BRAKING_DEADBAND) & (
        x.speed < x.lead_speed + c.ROLLING_MPS
    )
    command = torch.where(cut_in & steady, command.clamp(min=-c.DROPPING_BACK), command)
    level = -state.estimates.disturbance.detach() / s.vehicle.usual_gain
    as_it_was = torch.where(
        state.seen_command < level - c.BRAKING_DEADBAND, state.seen_command, level
    )
    command = torch.where(has_lost_the_leader(now), command.maximum(as_it_was), command)
    withheld_mps = state.withheld_mps
    if hysteresis and s.hysteresis_mps:
        command, withheld_mps = with_hysteresis(s, command, wanted, now)
    command = standstill.commanded(s, command, x, state)
    sighted = now.usable.leader & now.usable.speed
    holding = command.detach().minimum(slowing(s, state.command.detach()))
    unsighted = torch.where(state.hold.until_m > 0, holding, slowing(s, state.command.detach()))
    return torch.where(sighted, command, unsighted), withheld_mps


def at_the_set_speed(s: HighwaySettings, wanted: Tensor, x: Prediction) -> Tensor:
    """Whatever a law wants, it keeps to the set speed and brakes only gently, but for a leader."""
    shed = s.comfort.set_speed_brake * s.vehicle.usual_gain / s.vehicle.max_gain
    spare_mps = x.set_speed - x.speed
    following = following_law(s, x)[0].detach() - c.FOLLOWING_SPARE
    cruising = (c.CRUISE_GAIN * spare_mps.detach()).clamp(-shed, s.vehicle.max_accel)
    least = (c.CRUISE_LIMITS[1] * spare_mps).clamp(-shed, 0.0).minimum(following)
    wanted = torch.where((spare_mps < 0) | (following > cruising), wanted.maximum(least), wanted)
    spare_mps = spare_mps - s.vehicle.modelled_lag_s * x.accel.relu()
    over, under = (gain * spare_mps for gain in c.CRUISE_LIMITS)
    return wanted.minimum(over.maximum(under).clamp(min=-shed))


def has_lost_the_leader(now: Situation) -> Tensor:
    """And it was not braking hard, so it may well have changed lanes."""
    mild = now.state.estimates.lead_accel > -c.HARD_BRAKING
    return (now.state.track.mode == Target.COASTING) & mild


def with_hysteresis(
    s: HighwaySettings, command: Tensor, wanted: Tensor, now: Situation
) -> tuple[Tensor, Tensor]:
    """It stays with the engine or the brakes, until that has cost more speed than is accepted."""
    with torch.no_grad():
        side = torch.where(now.readings.last_command < c.COASTING, -1.0, 1.0)
        # A limit on jerk hides how far across the law wants to go.
        aimed = (wanted - now.state.estimates.disturbance) / s.vehicle.usual_gain
        across, wish = (c.CLEAR_OF_COASTING - side * (one - c.COASTING) for one in (command, aimed))
        lacking = torch.where(across > 0, across.maximum(wish), across)
        withheld_mps = (now.state.withheld_mps + lacking * s.period_s).relu()
        share = torch.where(is_up(now.state.link), c.LINKED_HYSTERESIS, 1.0) if s.linked else 1.0
        near = wish.maximum(c.COASTING - now.readings.last_command) < c.FAR_ACROSS
        stays = near & (withheld_mps < share * s.hysteresis_mps)
        shift = side * across.relu() * stays
    return command + shift, withheld_mps * (stays | (across < c.CLEAR_OF_COASTING))


def mean_command(s: HighwaySettings, now: Estimates) -> Tensor:
    """Of those that may still be on their way."""
    return now.commands.sum(-1, keepdim=True) / s.remembered_commands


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
        most = min(vehicle.max_accel, s.comfort.accel or c.USUAL_ACCEL)
        highest = share * most * (1 + (1 / spread - 1) * unsure)
        gently, engaging = c.ENGAGING_JERK * s.period_s / vehicle.max_gain, now.settling > 0.5
        most_fall = torch.where(engaging, -gently, -2 * HARDEST)
        most_rise = torch.where(engaging | (cut_in > 0), gently, 2 * HARDEST)
        if s.comfort.jerk:
            # Letting go is not slowed, which would prolong a pedal's push or a needless braking.
            to_level, step = (
                -now.disturbance / vehicle.usual_gain - x.last_command,
                s.comfort.jerk * s.period_s,
            )
            most_fall = most_fall.maximum(to_level.clamp(max=0.0) - step)
            building = to_level.relu() + step
            most_rise = torch.where(x.speed < c.AT_REST_MPS, most_rise, most_rise.minimum(building))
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
