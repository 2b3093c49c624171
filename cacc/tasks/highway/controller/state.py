"""What the controller reads, remembers and answers. A field is a column, unless it says more."""

from enum import IntEnum
from typing import NamedTuple

from torch import Tensor

from cacc.safety import guard, inputs
from cacc.tasks.highway.signals import Readings


class Usable(NamedTuple):
    """Which readings were."""

    leader: Tensor  # the gap and the leader's speed
    speed: Tensor
    settings: Tensor  # the driver's


class Target(IntEnum):
    """The tracker's modes."""

    FREE = 0  # no car is ahead
    TENTATIVE = 1  # something nearer is seen, and not yet believed
    CONFIRMED = 2
    COASTING = 3  # the leader is not seen where it should be, so it is predicted
    DOUBTING = 4  # the same, since its speed jumped and its gap did not follow
    WAITING = 5  # it vanished at low speed and short range, and is taken to have stopped there


class Candidate(NamedTuple):
    """The latest readings that did not fit the track."""

    gap: Tensor
    lead_speed: Tensor
    seen_s: Tensor  # for which they have fitted each other


class Track(NamedTuple):
    mode: Tensor
    gap: Tensor  # the radar's range, on a free road
    lead_speed: Tensor
    unseen_s: Tensor  # since a reading was last believed
    hold_s: Tensor  # for which it may coast
    under_beam: Tensor  # 1 if, as it was last seen, it could be lost by being too close
    candidate: Candidate


class Sighting(NamedTuple):
    """What became of this step's reading of the leader."""

    new_target: Tensor
    unconfirmed: Tensor  # it is now the candidate
    possible: Tensor  # the tracked leader could have got there


class Estimates(NamedTuple):
    gap: Tensor  # this and the next two are as of the radar's last look
    lead_speed: Tensor
    lead_accel: Tensor
    speed: Tensor
    drive: Tensor  # the acceleration that the usual vehicle's driveline would give
    disturbance: Tensor  # what hills and a wrong gain add to that, slowly
    mismatch: Tensor  # what is still left over, quickly
    offset: Tensor  # m, by which the wanted gap is shifted while it is approached gently
    settling: Tensor  # 1 on engaging or a new set speed, and 0 some seconds later
    time_gap: Tensor
    set_speed: Tensor
    commands: Tensor  # a column for each that may be pending, oldest first


class Prediction(NamedTuple):
    """How things will stand when the next command begins to act."""

    gap: Tensor  # less the offset
    speed: Tensor
    lead_speed: Tensor
    accel: Tensor
    lead_accel: Tensor  # this and the next fade from the message into radar's estimate
    lead_command: Tensor
    message_age: Tensor
    set_speed: Tensor
    last_intent: Tensor
    time_gap: Tensor
    trust: Tensor  # in the message, from 1 to 0
    radar_accel: Tensor  # the leader's
    innovation: Tensor  # m/s, in the leader's speed
    mismatch: Tensor
    disturbance: Tensor


class Coupling(IntEnum):
    """The link's modes."""

    ALONE = 0
    CLOSING_UP = 1
    LINKED = 2
    FALLING_BACK = 3  # the partner is silent or unpaired, but radar still holds it


class Link(NamedTuple):
    mode: Tensor
    barred: Tensor  # 1 from a new target or a contradiction, until the vehicles are unpaired
    partner_brake: Tensor  # the hardest that it has said it can, or 0 with no partner
    reported_braking: Tensor  # m/s², the hardest that it has lately said it does


class Hold(NamedTuple):
    """The brake at rest."""

    until_m: Tensor  # the gap at which it lets go, or 0
    held_s: Tensor
    drift_mps: Tensor
    harder: Tensor  # m/s², added because the vehicle rolled


class Caution(NamedTuple):
    road_m: Tensor  # to the nearest point at which the tracked leader can stop
    lead_braking: Tensor  # m/s², the hardest that was lately seen


class State(NamedTuple):
    """All zeros until it engages. The residual policy's own state follows it."""

    tag: Tensor  # marks the file that the state is from
    guard: guard.State
    command: Tensor  # the last that it gave
    seen_command: Tensor  # the last with the leader in sight
    withheld_mps: Tensor  # by the hysteresis between engine and brakes
    hold: Hold
    track: Track
    estimates: Estimates
    link: Link
    caution: Caution


class Situation(NamedTuple):
    """All that the first half of a step hands to the second."""

    readings: Readings  # with stand-ins for the unusable ones, and the tracker's leader
    usable: Usable
    engaging: Tensor
    sighting: Sighting
    prediction: Tensor  # the columns of a `Prediction`
    for_the_guard: inputs.Readings
    state: State


class Outputs(NamedTuple):
    action: Tensor
    guard_active: Tensor
    takeover: Tensor
    intent: Tensor
    next_state: Tensor


class LinkedOutputs(NamedTuple):
    action: Tensor
    guard_active: Tensor
    takeover: Tensor
    intent: Tensor
    stop_distance: Tensor
    linked: Tensor
    next_state: Tensor
