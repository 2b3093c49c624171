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
    accel: float | None = within(None, -15, 15)  # m/s², the leader's from now on
    speed_mps: float | None = within(None, 0, 120)  # of a new leader
    gap_m: float | None = positive(None)  # a car cuts in at this gap
    further_m: float | None = positive(None)  # the leader cuts out, and the next is this far ahead
    time_gap_s: float | None = within(None, 0.2, 5)  # the driver selects another
    set_speed_mps: float | None = within(None, 0, 120)  # likewise
    pedal: float | None = within(None, 0, 10)  # m/s², which the driver adds from now on
    slower_mps: float | None = within(None, 0, 120)  # than the row's speed, in place of `speed_mps`

    @property
    def changes_leader(self) -> bool:
        return self.gap_m is not None or self.further_m is not None


@dataclass
class Fault:
    """For a while, one of the first follower's readings is wrong."""

    signal: Reading = "gap"
    reads: str = "nan"  # a number, nan or inf
    at_s: float = within(0.0, 0)
    for_s: float = positive(1000.0)  # it lasts at least one period
    every_s: float | None = within(None, 0.01, 1000)  # from one start to the next

    def __post_init__(self) -> None:
        try:
            self.value = float(self.reads.replace(".inf", "inf").replace(".nan", "nan"))
        except ValueError:
            raise UserError(f"A fault reads a number, nan or inf, and not {self.reads}.") from None


@dataclass
class Manoeuvre:
    speed_mps: float = within(0.0, 0, 120)
    lead_speed_mps: float | None = within(None, 0, 120)  # null: the followers' speed
    set_speed_mps: float | None = within(None, 0, 120)  # null: the followers' speed
    gap_m: float | None = positive(None)  # null: the wanted gap
    free_road: bool = False
    followers: int = within(1, 1, 100)
    radio: Literal["working", "dead"] = "dead"  # most cars on the road have none
    duration_s: float = within(40.0, 1, 1000)
    seen_after_s: float = within(0.0, 0)
    swing_mps: float = within(0.0, 0)  # a sinusoid on the leader's speed
    swing_hz: float = positive(0.2)
    ends_at_mps: float | None = within(None, 0, 120)  # a speed that it must end at
    events: list[Event] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    time_gap_s: float | None = within(None, 0.2, 5)  # null: both the least and the greatest
    # Like `ends_at_mps`, each of the rest is something that must hold.
    ends_within_m: float | None = positive(None)  # of the wanted gap
    max_speed_mps: float | None = within(None, 0, 120)
    max_brake: float | None = positive(None)  # m/s², as commanded
    comfortable: bool = False  # within limits.accel, limits.brake and limits.jerk
    takeover: bool | None = None  # whether it is raised at some time
    max_decel: float | None = positive(None)  # m/s², as felt
    max_speed_lost_mps: float | None = positive(None)  # from the first fault or event on
    max_over_set_speed_mps: float | None = within(None, 0, 120)
    brakes_within_s: float | None = within(None, 0, 1000)  # of seeing a car that calls for braking
    max_silent_wait_s: float | None = within(None, 0, 1000)  # on a free road, without takeover
    within_comfort_brake: bool = False  # no command goes beyond the vehicle's `comfort_brake`
    max_added_decel: float | None = within(None, 0)  # m/s², after the last event, as felt
    max_rollback_m: float | None = within(None, 0)
    max_switches_per_min: float | None = within(None, 0)  # between engine and brakes
    # The rest describe the vehicle and the road.
    grade: float | None = within(None, -0.3, 0.3)  # null: the steepest climb and descent
    unsigned_speed: bool = False  # rolling back reads as driving on
    script: Script | None = None  # in place of the corners, events and faults
    within_iso_15622: bool = False  # a demand: its limits on acceleration, braking and jerk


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
