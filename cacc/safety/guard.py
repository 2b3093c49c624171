"""One step: the readings, a request and the state in; the command, the rule and `takeover` out.

`assess` finds the highest command from the readings alone. `decide` then holds the request to it.

Full braking is commanded wherever nothing higher is proved safe. It carries on the stop that the
last proof allowed for, so a guarantee holds until an event ends it.

    From      When                                                       To
    any       engaging, a cut-in or the driver's pedal                   none, and then as below
    none      the stop fits the free road, with no shortfall allowed     full
    none      a shortfall is allowed, and the gap covers closing on      reduced
    reduced   the shortfall is made up, and the stop fits the free road  full
    any       even full braking is clearly too little (an assumption     none
              is broken)

A shortfall is allowed where such an event leaves too little road to hold the speed. It spares
the car behind a full braking, and must shrink from then on (G3).
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.safety import free_road, own_motion, stopping, v2v
from cacc.safety.assumptions import ROUNDING, Assumptions
from cacc.safety.free_road import Ahead, Measurement, Window, least
from cacc.safety.inputs import Readings, is_number, validated
from cacc.safety.own_motion import OwnMotion
from cacc.safety.requirements import Guarantee, Rule
from cacc.safety.stopping import Motion, Stop, allowed_gain
from cacc.sim.columns import blank, first_that_holds

PEDAL = 0.1  # m/s² above the guard's command; less is a bus's rounding
REOPENING_MPS = 0.25  # the least rate at which a shortfall shrinks


class State(NamedTuple):
    """All zeros until it engages."""

    guarantee: Tensor
    rule: Tensor
    engaged: Tensor
    command: Tensor
    shortfall_m: Tensor  # that is allowed
    own: OwnMotion
    window: Window
    link: v2v.Link


class Evidence(NamedTuple):
    """What the highest command rests on. The proof's lemmas speak of these."""

    x: Readings
    usable: Readings
    driven: Tensor
    new: Measurement
    ahead: Ahead
    motion: Motion
    stop: Stop
    radar_road: Tensor  # by the readings alone; for each column of the window
    partner_road: Tensor  # the same behind a partner
    claimed_road: Tensor  # and by its messages
    free_m: Tensor  # the least column's best of those
    closing: Tensor  # the most closing speed under A8; for each column, like the next two
    behind: Stop
    column_gain: Tensor
    full_gain: Tensor  # the speed gain that G1 allows
    reduced_gain: Tensor  # and G2
    shortfall_gain: Tensor  # and G3
    event: Tensor
    unavoidable: Tensor  # a collision, whatever is commanded


class Assessment(NamedTuple):
    highest: Tensor
    takeover: Tensor
    evidence: Evidence
    state: State  # its rule is the one that sets `highest`, and its command is still the last


class Decision(NamedTuple):
    command: Tensor
    takeover: Tensor
    state: State  # with the rule that acted and the guarantee that holds


def blank_state(a: Assumptions) -> State:
    columns = dict.fromkeys(
        (*free_road.Bounds._fields, "counts", "claims", "braking_m"), a.window + 1
    )
    state = blank(State, commands=max(a.pending, 1))
    link = blank(v2v.Link, commands=max(a.pending, 1), **columns)
    return state._replace(window=blank(Window, **columns), link=link if a.linked else ())  # type: ignore[arg-type]


def step(a: Assumptions, readings: Readings, request: Tensor, state: State) -> Decision:
    return decide(a, assess(a, readings, state), request)


def assess(a: Assumptions, readings: Readings, old: State) -> Assessment:
    """From the readings alone: the highest command, and which guarantee holds."""
    x, usable = validated(a, readings)
    engaging = old.engaged < 0.5
    engaged = ~engaging | (usable.gap & usable.speed)
    own = own_motion.updated(a, x, usable, old.own, old.command, engaging)
    driven = own_motion.most_driven(a, torch.where(engaging, own.speed, old.own.speed), own.speed)
    new = free_road.measured(a, x, own.speed, own_motion.least_speed(a, x, usable))
    ahead = free_road.updated(a, new, usable.gap, old.window, driven, engaging)
    bounds, counts, _ = ahead.window

    # G1: the stop must fit the free road.
    motion = stopping.motion_of(a, own)
    stop = stopping.stop(a, motion)
    holding_m = stop.needed_m + stop.slope_s * (a.period_s * (a.brake + a.grade_accel))
    radar_road = free_road.road(a, bounds)
    hoped_road = claimed_road = partner_road = radar_road
    free_m, link = least(radar_road, counts), old.link
    if a.linked:
        link = v2v.updated(a, x, usable, new, ahead, (link, old.window), driven, engaging)
        # Once an unpaired partner is far enough away, it is a car like any other.
        parted = v2v.is_unpaired(x, usable) & (free_m > holding_m + new.noise_m)
        link = link._replace(partner_brake=torch.where(parted, 0.0, link.partner_brake))
        partner_road, claimed_road, hoped_road = v2v.roads(a, link, bounds, motion)
        # A9: a partner who says that it brakes harder than A1 allows is believed.
        harder = link.partner_brake > a.lead_brake + ROUNDING
        as_any_car = torch.where(harder, partner_road, radar_road)
        free_m = least(as_any_car.maximum(partner_road).maximum(claimed_road), counts)
    free_m = free_m.clamp(max=a.longest_m)
    full_gain = allowed_gain(stop, free_m)

    # G2: the gap must cover closing on a leader who brakes mildly.
    closing = (own.speed - free_road.present_speed(bounds, a.mild_brake) + 10 * ROUNDING).relu()
    behind = stopping.stop_behind(a, motion, closing)
    column_gain = allowed_gain(behind, bounds.gap).maximum(allowed_gain(stop, radar_road))
    reduced_gain = least(column_gain, counts)

    # G3 and G4: only an event allows a shortfall, which must then shrink.
    pedal = usable.last_command & (x.last_command - old.command > PEDAL)
    restarts = engaging | ahead.cut_in
    event = restarts | pedal
    shortfall_m = _shortfall(a, x, old, new, stop, holding_m - free_m, pedal, restarts)
    relaxed = shortfall_m > 0
    shortfall_gain = allowed_gain(stop, free_m + shortfall_m)
    relaxed_gain = reduced_gain.minimum(shortfall_gain)
    by_full = ~relaxed | (full_gain >= relaxed_gain)
    highest = stopping.highest_command(a, torch.where(by_full, full_gain, relaxed_gain))
    rule = first_that_holds(
        (by_full, Rule.STOPPING_DISTANCE),
        (reduced_gain < shortfall_gain, Rule.CLOSING_SPEED),
        otherwise=Rule.SHORTFALL,
    )

    best_road = radar_road.maximum(hoped_road).maximum(free_m)
    unavoidable = _unavoidable(a, own, new, ahead.window, best_road, (stop, behind), relaxed)

    # G4: a guarantee lasts until an event ends it.
    guarantee = first_that_holds(
        (~engaged | unavoidable, Guarantee.NONE),
        (~relaxed & (full_gain > ROUNDING), Guarantee.FULL),
        (relaxed & (full_gain.maximum(reduced_gain) > ROUNDING), Guarantee.REDUCED),
        otherwise=torch.where(event, 0.0, old.guarantee),
    )

    readable = usable.gap & usable.speed & usable.accel & usable.last_command
    evidence = Evidence(
        *(x, usable, driven, new, ahead, motion, stop, radar_road, partner_road, claimed_road),
        *(
            free_m,
            closing,
            behind,
            column_gain,
            full_gain,
            reduced_gain,
            shortfall_gain,
            event,
            unavoidable,
        ),
    )
    now = State(guarantee, rule, engaged.float(), old.command, shortfall_m, own, ahead.window, link)
    return Assessment(highest, ~readable | (guarantee < 0.5), evidence, now)


def decide(a: Assumptions, found: Assessment, request: Tensor) -> Decision:
    """G5: with no request, or no readings to engage on, it slows and keeps up any braking."""
    state, engaged, asks = found.state, found.state.engaged > 0.5, is_number(request)
    slowing = state.command.clamp(max=a.holding_command)
    asked = torch.where(asks, request, slowing).clamp(-a.max_brake, a.max_accel)
    highest = torch.where(engaged, found.highest, a.holding_command)
    rule = first_that_holds(
        ((highest < asked) & engaged, state.rule),
        ((highest < asked) | ~asks, Rule.UNUSABLE_INPUT),
        otherwise=Rule.NONE,
    )
    command = asked.minimum(highest)
    return Decision(command, found.takeover | ~asks, state._replace(rule=rule, command=command))


def promised(a: Assumptions, found: Assessment, decided: State) -> Tensor:
    """G6: the stop distance that a linked vehicle broadcasts."""
    return v2v.promise(a, *found.evidence[:2], decided.own, decided.link).distance_m


def _shortfall(
    a: Assumptions,
    x: Readings,
    old: State,
    new: Measurement,
    stop: Stop,
    lacking_m: Tensor,
    pedal: Tensor,
    restarts: Tensor,
) -> Tensor:
    """G3: the road that the full guarantee may lack."""
    noise_m = new.noise_m + stop.slope_s * (a.speed_step_mps + a.lag_s * a.accel_error)
    most_m = (lacking_m + noise_m).clamp(0.0, a.longest_m)
    shrunk_m = most_m.minimum(old.shortfall_m - REOPENING_MPS * a.period_s).relu()
    shrunk_m = torch.where(lacking_m > noise_m / -2, shrunk_m, 0.0)

    # G4: a pedal excuses only the road that it has cost, and none during full braking.
    excused = restarts | (pedal & (old.command > -a.max_brake))
    pressed = (x.last_command - old.command).clamp(0.0, 2 * a.max_accel)
    cost_m = pressed * stop.slope_s * (a.max_gain * a.period_s)
    earned_m = torch.where(restarts, most_m, most_m.minimum(shrunk_m.maximum(noise_m) + cost_m))
    return torch.where(excused & (lacking_m > 0), earned_m.relu(), shrunk_m)


def _unavoidable(
    a: Assumptions,
    own: OwnMotion,
    new: Measurement,
    window: Window,
    road_m: Tensor,
    stops: tuple[Stop, Stop],
    relaxed: Tensor,
) -> Tensor:
    """G4: there is too little room, even if every error and age is in the vehicle's favour."""
    stop, behind = stops
    favour_m = new.noise_m + own.speed * a.max_age_s + a.margin_m
    spare_m = torch.where(relaxed, window.bounds.gap - behind.needed_m, -a.longest_m)
    spare_m = spare_m.maximum(road_m - stop.needed_m)
    return least(-spare_m, window.counts) > favour_m
