"""The road that the last readings prove free (A1, A4, A5).

The free road reaches to the nearest point at which the leader can stop, and that point never moves
back. So what a valid reading proves stays true, less the distance driven since. One of the
readings in the window is valid, so the least of what they prove is true.

A reading that the known leader cannot have given is a fault or a cut-in, and is left out. So a
ghost costs nothing. If all of them are, and have been for a while, a car has cut in.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cacc.safety.assumptions import FASTEST_MPS, LEADER_ACCEL, ROUNDING, Assumptions
from cacc.safety.inputs import Readings
from cacc.safety.plausible import LARGEST

SAME_CAR_M = 2.5  # by which a sensor's point may wander on one car; less than any car's length
FURTHER_CAR_M = 4.0  # the next car is at least so much further off
OLDEST_S = 1000.0  # by then, any leader may have stopped


class Bounds(NamedTuple):
    """What a reading proves of the leader, if it is valid. Each is a least value, but the age."""

    gap: Tensor  # now
    place: Tensor  # where the leader was when it was seen, from where this vehicle is now
    speed: Tensor  # when it was seen
    age_s: Tensor


class Window(NamedTuple):
    """A column for each of the last readings, oldest first.

    The first column holds the last one that counted before those. It counts if no other does.
    """

    bounds: Bounds
    counts: Tensor  # 1 or 0
    contradictions: Tensor  # in a row


class Measurement(NamedTuple):
    """This period's reading."""

    bounds: Bounds
    most_gap: Tensor  # now, like the next
    most_speed: Tensor
    noise_m: Tensor  # by which the free road may be longer than its bound, for noise alone


class Ahead(NamedTuple):
    window: Window
    aged: Bounds  # the last period's, brought up to now
    kept: Tensor  # this period's reading counts
    cut_in: Tensor
    further_car: Tensor


def measured(a: Assumptions, x: Readings, speed: Tensor, least_speed: Tensor) -> Measurement:
    """A4: what this reading proves. Beyond the sensor's range a car may stand still."""
    age_s, seen = a.max_age_s, x.gap < a.range_m
    least_gap = (x.gap - a.gap_error_m) / (1 + a.gap_error_share) - a.rounding_m
    most_gap = (x.gap + a.gap_error_m) / (1 - a.gap_error_share) + a.rounding_m
    error = a.speed_error_per_m * most_gap + (a.speed_error_mps + ROUNDING)
    slowest, fastest = torch.where(seen, (x.lead_speed - error).relu(), 0.0), x.lead_speed + error

    own_m, theirs_m = (one * age_s**2 / 2 for one in (a.hardest_accel, a.hardest_lead_brake))
    bounds = Bounds(
        gap=least_gap - (speed - slowest).relu() * age_s - (own_m + theirs_m),
        place=least_gap - speed * age_s - own_m,
        speed=slowest,
        age_s=torch.full_like(speed, age_s + ROUNDING),
    )
    opened_m = (fastest - least_speed).relu() * age_s + (own_m + LEADER_ACCEL * age_s**2 / 2)
    return Measurement(
        bounds,
        torch.where(seen, most_gap + opened_m, LARGEST),
        torch.where(seen, fastest + LEADER_ACCEL * age_s, FASTEST_MPS),
        most_gap - least_gap + slowest * error * (2 / a.lead_brake),
    )


def updated(
    a: Assumptions, new: Measurement, usable: Tensor, old: Window, driven: Tensor, engaging: Tensor
) -> Ahead:
    """A5: take the new reading into the window, and count those that contradict the others."""
    aged = a_period_later(a, old.bounds, driven)
    gap = least(aged.gap, old.counts)
    contradicts = usable & ~engaging & cannot_be_the_leader(a, new, aged, old.counts, gap)
    contradictions = torch.where(contradicts, old.contradictions + 1, 0.0).clamp(
        max=a.cut_in_readings
    )
    cut_in = contradictions > a.cut_in_readings - 0.5
    kept = usable & ~contradicts

    first = new.bounds._replace(place=new.bounds.place - as_if_steady(a, driven))
    columns = zip(aged, new.bounds, first, strict=True)
    bounds = Bounds(*(torch.where(engaging, one, shifted(old, *pair)) for *pair, one in columns))
    counts = torch.cat([old.counts, kept.float()], -1)[..., 2:]
    counts = torch.where(engaging | cut_in, 1.0, counts)
    counts = torch.cat([torch.where(counts.amax(-1, keepdim=True) > 0.5, 0.0, 1.0), counts], -1)

    further_car = least(bounds.gap, counts) > gap + 2 * new.noise_m + FURTHER_CAR_M
    window = Window(bounds, counts, torch.where(cut_in, 0.0, contradictions))
    return Ahead(window, aged, kept, cut_in, further_car & ~engaging)


def a_period_later(a: Assumptions, old: Bounds, driven: Tensor) -> Bounds:
    """A1: what a reading proves stays true, less the distance driven."""
    speed = present_speed(old, a.hardest_lead_brake)
    travelled = (speed - a.hardest_lead_brake * a.period_s / 2).relu() * a.period_s
    return Bounds(
        (old.gap + travelled - driven).relu().clamp(max=a.longest_m),
        (old.place - driven).clamp(min=-a.longest_m),
        old.speed,
        (old.age_s + (a.period_s + ROUNDING)).clamp(max=OLDEST_S),
    )


def cannot_be_the_leader(
    a: Assumptions, new: Measurement, known: Bounds, counts: Tensor, gap: Tensor
) -> Tensor:
    """A1 and A5: it would shorten the road, and is slower or nearer than the leader can be."""
    slower = new.most_speed < least(present_speed(known, a.hardest_lead_brake), counts)
    shorter = road(a, new.bounds) < least(road(a, known), counts)
    nearer = new.most_gap.maximum(new.bounds.gap + SAME_CAR_M) < gap
    return shorter & (slower | nearer)


def road(a: Assumptions, bounds: Bounds) -> Tensor:
    return bounds.place + bounds.speed * bounds.speed / (2 * a.lead_brake)


def present_speed(bounds: Bounds, brake: float) -> Tensor:
    """The leader's least, if it brakes no harder than that."""
    return (bounds.speed - brake * bounds.age_s - 10 * ROUNDING).relu()


def least(columns: Tensor, counts: Tensor) -> Tensor:
    return torch.where(counts > 0.5, columns, LARGEST).amin(-1, keepdim=True)


def shifted(old: Window, columns: Tensor, new: Tensor) -> Tensor:
    """A period on. A reading that did not count never takes the first column."""
    first = torch.where(old.counts[..., 1:2] > 0.5, columns[..., 1:2], columns[..., :1])
    return torch.cat([first, torch.cat([columns, new], -1)[..., 2:]], -1)


def as_if_steady(a: Assumptions, driven: Tensor) -> Tensor:
    """On engaging, each column loses what it would have by now, so that no road is lost later."""
    return driven * torch.arange(a.window, -1, -1, dtype=torch.float32)
