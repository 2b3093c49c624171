"""Manoeuvres as rows of YAML. Imports no torch, so that a mistake in a row shows at once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, Literal

import yaml

from cacc import config
from cacc.config import assignments, yaml_file
from cacc.config.assignments import Assignment
from cacc.config.schema import positive, within
from cacc.support.errors import UserError
from cacc.tasks.highway.scenarios.script import Script
from cacc.tasks.highway.signals import Readings

SUITE = assignments.CONFIGS / "scenarios" / "highway.yaml"
MEMORY_SUITE = SUITE.with_name("highway-memory.yaml")
COMFORT_SUITE = SUITE.with_name("highway-comfort.yaml")
SENSOR_SUITE = SUITE.with_name("highway-sensor.yaml")
MOST_MIXES = 2000  # of one row

_EVENT = "event."
Reading: Any = Literal[Readings._fields]
_LISTS = {"events": "{at_s: 5, accel: -2}", "faults": "{signal: gap, reads: nan, at_s: 5}"}


@dataclass
class Event:
    at_s: float = within(0.0, 0)
    """When it happens."""
    accel: float | None = within(None, -15, 15)
    """The leader's acceleration from then on, in m/s²."""
    speed_mps: float | None = within(None, 0, 120)
    """The speed of a new leader."""
    gap_m: float | None = positive(None)
    """A car cuts in at this gap."""
    further_m: float | None = positive(None)
    """The leader cuts out, and the next car is this much further ahead."""
    time_gap_s: float | None = within(None, 0.2, 5)
    """The driver selects this time gap."""
    set_speed_mps: float | None = within(None, 0, 120)
    """The driver selects this set speed."""
    pedal: float | None = within(None, 0, 10)
    """The acceleration that the driver's pedal adds from then on, in m/s²."""
    slower_mps: float | None = within(None, 0, 120)
    """By how much a new leader is slower than the row's speed, in place of `speed_mps`."""

    @property
    def changes_leader(self) -> bool:
        return self.gap_m is not None or self.further_m is not None


@dataclass
class Fault:
    """For a while, one of the first follower's readings is wrong."""

    signal: Reading = "gap"
    """The reading that is wrong."""
    reads: str = "nan"
    """What it reads: a number, nan or inf."""
    at_s: float = within(0.0, 0)
    """When the fault begins."""
    for_s: float = positive(1000.0)
    """How long it lasts, which is at least one period."""
    every_s: float | None = within(None, 0.01, 1000)
    """The time from one start to the next, if it repeats."""

    def __post_init__(self) -> None:
        try:
            self.value = float(self.reads.replace(".inf", "inf").replace(".nan", "nan"))
        except ValueError:
            raise UserError(f"A fault reads a number, nan or inf, and not {self.reads}.") from None


@dataclass
class Manoeuvre:
    speed_mps: float = within(0.0, 0, 120)
    """The followers' speed at the start. Every row must give it."""
    lead_speed_mps: float | None = within(None, 0, 120)
    """The leader's speed at the start. With null it is the followers'."""
    set_speed_mps: float | None = within(None, 0, 120)
    """The set speed. With null it is the followers' speed."""
    gap_m: float | None = positive(None)
    """The gap at the start. With null it is the wanted gap."""
    free_road: bool = False
    """Whether there is no car ahead."""
    followers: int = within(1, 1, 100)
    """The number of followers."""
    radio: Literal["working", "dead"] = "dead"
    """Whether the radio works. Most cars on the road have none."""
    duration_s: float = within(40.0, 1, 1000)
    """How long it lasts."""
    seen_after_s: float = within(0.0, 0)
    """When radar finds the leader."""
    swing_mps: float = within(0.0, 0)
    """The size of a sinusoid on the leader's speed."""
    swing_hz: float = positive(0.2)
    """The frequency of that sinusoid."""
    ends_at_mps: float | None = within(None, 0, 120)
    """It must end within 0.5 m/s of this speed."""
    events: list[Event] = field(default_factory=list)
    """What the leader and the driver do. The next table has their keys."""
    faults: list[Fault] = field(default_factory=list)
    """Wrong readings, as in `{signal: gap, reads: nan, at_s: 5, for_s: 1}`."""
    time_gap_s: float | None = within(None, 0.2, 5)
    """The driver's choice at the start. With null, both the least and the greatest are driven."""
    ends_within_m: float | None = positive(None)
    """It must end this near the wanted gap."""
    max_speed_mps: float | None = within(None, 0, 120)
    """It must never drive faster."""
    max_brake: float | None = positive(None)
    """It must never command harder braking, in m/s²."""
    comfortable: bool = False
    """Whether it must stay within `limits.accel`, `limits.brake` and `limits.jerk`."""
    takeover: bool | None = None
    """Whether `takeover` must be raised at some time, or never."""
    max_decel: float | None = positive(None)
    """The braking that a passenger feels must never pass this, in m/s²."""
    max_speed_lost_mps: float | None = positive(None)
    """It must never fall further below its speed at the first fault or event."""
    max_over_set_speed_mps: float | None = within(None, 0, 120)
    """It must never pass the set speed by more."""
    brakes_within_s: float | None = within(None, 0, 1000)
    """It must lower its command by 0.5 m/s² this soon after a car calls for over 1.5 m/s²."""
    max_silent_wait_s: float | None = within(None, 0, 1000)
    """It must stand no longer on a free road without raising `takeover`."""
    within_comfort_brake: bool = False
    """Whether every command must stay within `task.vehicle.comfort_brake`."""
    max_added_decel: float | None = within(None, 0)
    """After the last event it may brake this much harder than it did then, in m/s²."""
    max_rollback_m: float | None = within(None, 0)
    """It must never roll back further."""
    max_switches_per_min: float | None = within(None, 0)
    """It must change between engine and brakes no more often."""
    grade: float | None = within(None, -0.3, 0.3)
    """The grade, where 0.06 is a climb of 6%. With null it is the steepest climb and descent."""
    unsigned_speed: bool = False
    """Whether rolling back reads as driving on."""
    script: Script | None = None
    """The vehicle and every signal, step by step, as the check `search` saves a crash."""
    within_iso_15622: bool = False
    """Whether it must keep ISO 15622's limits on acceleration, braking and jerk."""


def read_manoeuvres(path: Path) -> dict[str, Manoeuvre]:
    """A file's rows, by name. One with `each` stands for every mix of the values listed there."""
    rows = {}
    for name, node, place in yaml_file.entries(yaml_file.read_mapping(path)):
        lists = [one for one in _assignments(node, place) if one.key.partition(".")[0] == "each"]
        for mix in _mixes(lists, place):
            label = "".join(f", {one.key.removeprefix(_EVENT)} {one.value}" for one in mix)
            rows[name + label] = _row(name, node, place, mix)
    return rows


def _mixes(lists: Sequence[Assignment], place: str) -> Iterator[Sequence[Assignment]]:
    if not all(isinstance(one.value, list) and one.value and one.key != "each" for one in lists):
        raise UserError(f"{place}: each takes lists, as in {{speed_mps: [10, 20]}}.")
    if math.prod(len(one.value) for one in lists) > MOST_MIXES:
        raise UserError(f"{place}: each gives over {MOST_MIXES} rows. List fewer values.")
    choices = (
        [replace(one, key=one.key.removeprefix("each."), value=value) for value in one.value]
        for one in lists
    )
    return product(*choices)


def _row(name: str, node: yaml.Node, place: str, mix: Sequence[Assignment]) -> Manoeuvre:
    given = [*_assignments(node, place), *(one for one in mix if not one.key.startswith(_EVENT))]
    own = [one for one in given if one.key.partition(".")[0] not in (*_LISTS, "script", "each")]
    row = config.apply(Manoeuvre(), own)
    if not any(one.key == "speed_mps" for one in given):
        raise UserError(f"{place}: {name} has no speed_mps. Give it one.")
    varied = [replace(o, key=o.key.removeprefix(_EVENT)) for o in mix if o.key.startswith(_EVENT)]
    assert isinstance(node, yaml.MappingNode)
    for key, items, at in yaml_file.entries(node):
        if key == "script":
            row.script = config.apply(Script(), _assignments(items, at))
        elif key in _LISTS and not isinstance(items, yaml.SequenceNode):
            raise UserError(f"{at}: {key} takes a list, as in [{_LISTS[key]}].")
        elif key == "events":
            row.events = [_event(one, row, varied * (not n)) for n, one in enumerate(items.value)]
        elif key == "faults":
            row.faults = [_fault(one, row) for one in items.value]
    if varied and not row.events:
        raise UserError(f"{place}: each varies the first event, and {name} has none. Add one.")
    if row.script and (row.events or row.faults or row.followers > 1):
        raise UserError(
            f"{place}: a script has one follower, and no events or faults. Remove those."
        )
    return row


def _event(node: yaml.Node, row: Manoeuvre, varied: list[Assignment]) -> Event:
    place = yaml_file.place(node)
    event = config.apply(Event(), _assignments(node, place) + varied)
    if event.slower_mps is not None:
        event.speed_mps = max(row.speed_mps - event.slower_mps, 0)
    if event.at_s >= row.duration_s:
        raise UserError(f"{place}: at_s={event.at_s:g} is past the end. Raise duration_s.")
    if event.speed_mps is not None and not event.changes_leader:
        raise UserError(f"{place}: speed_mps is a new leader's. Add its gap_m or further_m.")
    return event


def _fault(node: yaml.Node, row: Manoeuvre) -> Fault:
    place = yaml_file.place(node)
    given = _assignments(node, place)
    if not any(one.key == "signal" for one in given):
        raise UserError(f"{place}: this fault has no signal. Name the reading that is wrong.")
    fault = config.apply(Fault(), given)
    if fault.at_s >= row.duration_s:
        raise UserError(f"{place}: at_s={fault.at_s:g} is past the end. Raise duration_s.")
    if fault.every_s is not None and fault.for_s >= fault.every_s:
        raise UserError(f"{place}: this fault never pauses. Give it a for_s below its every_s.")
    return fault


def _assignments(node: yaml.Node, place: str) -> list[Assignment]:
    if not isinstance(node, yaml.MappingNode):
        raise UserError(f"{place}: write a row as {{key: value, ...}}.")
    return list(assignments.flatten(node, "", Path()))
