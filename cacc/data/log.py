"""A log: named signals, each on its own clock, and decoded only when it is asked for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data import axes, keys
from cacc.data.columns import likely, likely_speeds, matching
from cacc.data.headers import COMMAND, SPEED, Quantity, read_name, squash
from cacc.data.table import Table
from cacc.data.times import clock_of
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError, suggest

Series = tuple[np.ndarray, np.ndarray]
"""Times in seconds, and values."""

MOST_LISTED = 12
SMOOTHER = 3.0  # how much smoother one bus's signal must be than the next, to be chosen unasked

_OTHERS = re.compile("lead|target|desired|command")
_NAME_COLUMN = re.compile("(pid|signal|channel|parameter|variable|sensor|metric|field)(name)?|name")


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    read: Callable[[], Series]
    group: str = ""  # its message or topic
    bus: str = ""
    meaning: str = ""  # where the format says what it is, and its name does not
    is_command: bool = False  # so never a measurement, unless the user names it
    read_switch: Callable[[], Series] | None = None  # where the format names its values

    @cached_property
    def series(self) -> Series:
        return self.read()

    def switch(self) -> Series:
        """1 where it is on, 0 where it is anything else, and NaN where a cell is empty."""
        if self.read_switch:
            return self.read_switch()
        return self.series[0], np.sign(self.series[1]).clip(0)

    @property
    def path(self) -> str:
        return ".".join(filter(None, (self.bus, self.group, self.name)))

    def titled(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name

    def unit_as(self, quantity: Quantity) -> str | None:
        in_name = read_name(self.name, quantity).unit
        return read_name(f"({self.unit})", quantity).unit if self.unit else in_name


@dataclass
class Log:
    source: str
    layout: str
    channels: Sequence[Channel]
    notes: list[str] = field(default_factory=list)
    among_others: bool = False
    left_out: str = ""  # what could not be read, and what to do about it
    vehicles: Sequence[Channel] = ()  # the speeds, where the format shows which they are

    def likely(self, quantity: Quantity, own: bool = False) -> list[Channel]:
        """`own` leaves out the signals of the car ahead, and what was only asked for."""
        if quantity is SPEED and len(self.vehicles) == 1:
            return list(self.vehicles)
        names = {
            at: name
            for at, one in enumerate(self.channels)
            for name in [one.titled(one.meaning or one.name)]
            if not (own and _OTHERS.search(name.lower()))
            and (quantity is COMMAND or not one.is_command)
        }
        found = likely_speeds(names, self._values) if quantity is SPEED else likely(names, quantity)
        return [self.channels[at] for at in found]

    def listed(self, channels: Sequence[Channel]) -> str:
        """Each by the shortest name that tells it from the others."""
        counted = [one.name for one in self.channels]
        names = [
            one.titled(one.name if counted.count(one.name) == 1 and one.bus else one.path)
            for one in channels[:MOST_LISTED]
        ]
        return ", ".join(names) + ", …" * (len(channels) > MOST_LISTED)

    def has(self, given: int | str) -> bool:
        return bool(self._matching(given))

    def choose(self, quantity: Quantity, given: int | str | None, own: bool = False) -> Channel:
        found = self._named(quantity, given, own)
        return self.over_the_ground(found) if quantity is SPEED else found

    def over_the_ground(self, speed: Channel) -> Channel:
        """The whole speed, where that is only its part along one of the world's axes."""
        if (at := axes.across(speed.path, [one.path for one in self.channels])) is None:
            return speed
        (time_s, own), other = speed.series, self.channels[at]
        values = self._values(at)
        if len(values) != len(own) or not axes.is_in_world_axes(own, values):
            return speed
        self.notes.append(axes.NOTE.format(speed.name, other.name))
        return replace(speed, read=lambda: (time_s, np.hypot(own, values)))

    def _named(self, quantity: Quantity, given: int | str | None, own: bool) -> Channel:
        key = f"data.{quantity.noun}_column"
        found = [] if given is None else self._matching(given)
        if given is not None and not found and not self.among_others:
            nearest = suggest(str(given), [one.name for one in self.channels[:2000]])
            likelier = self.listed(self.likely(quantity, own))
            hint = f"The likely ones are {likelier}." if likelier else nearest[:300]
            problem = f"{self.source} has no signal {given}. {hint} Set {key} to one."
            raise UserError(f"{problem} {self.left_out}".strip())
        if found:
            keys.use(key)
        found = found or self.likely(quantity, own)
        for at, one in enumerate(self.channels if quantity is SPEED and not found else ()):
            if not one.is_command and read_name(one.name, SPEED).named and one.unit_as(SPEED):
                values = self._values(at)
                if len(values) > 1 and not np.nan_to_num(values).any():
                    raise NotARecording(
                        f"{self.source}: {one.name} is always 0. Use a log in which the vehicle "
                        f"drives, or set {key} to another signal."
                    )
        if not found:
            asked = ", ".join(dict.fromkeys(one.group for one in self.channels if one.is_command))
            others = self.listed([one for one in self.channels if not one.is_command]) or "none"
            raise (UserError if self.left_out else NotARecording)(
                f"{self.source} has no {quantity.noun} among its signals ({others}). "
                + f"{self.left_out} " * bool(self.left_out)
                + f"{asked} is a command, and no measurement. " * bool(asked)
                + f"Set {key} to a name."
            )
        if len(found) == 1:
            return found[0]
        on_buses = len({(one.group, one.name) for one in found}) == 1 and found[0].bus
        if on_buses and (best := _on_its_own_bus(found, quantity)):
            others = ", ".join(one.bus for one in found if one is not best)
            self.notes.append(f"Took {best.name} from {best.bus}, and not from {others}.")
            return best
        raise UserError(
            f"{self.source}: {self.listed(found)} could each be the {quantity.noun}. Set {key}."
        )

    def unit(self, channel: Channel, quantity: Quantity, given: str | None) -> str | None:
        """A key corrects a file that is read alone. Among others, it may be meant for another."""
        keys.use(f"{quantity.noun}_unit")
        stated = channel.unit_as(quantity)
        return (stated or given) if self.among_others else (given or stated)

    def no_unit(self, channel: Channel, quantity: Quantity) -> UserError:
        return UserError(
            f"{self.source} does not give a known unit for {channel.name}. "
            f"Set data.{quantity.noun}_unit to one of {', '.join(quantity.factors)}."
        )

    def table_of(self, channel: Channel) -> Table:
        time_s, values = channel.series
        columns = {"time (s)": time_s, channel.titled(channel.path): values}
        table = Table.of(self.source, columns, self.layout)
        table.notes, table.among_others, table.standard_speed = self.notes, self.among_others, 1
        return table

    def peek(self, channel: Channel) -> Series | None:
        """To judge a signal by. What reading it has to say matters only if it is chosen."""
        notes = list(self.notes)
        try:
            return channel.read()
        except UserError:
            return None
        finally:
            self.notes[:] = notes

    def _values(self, at: int) -> np.ndarray:
        return (self.peek(self.channels[at]) or [np.zeros(1)])[-1]

    def _matching(self, given: int | str) -> list[Channel]:
        spellings: list[Callable[[Channel], str]] = [
            lambda one: one.titled(one.path),
            lambda one: one.titled(one.name),
            lambda one: f"{one.group}.{one.name}",
            lambda one: f"{one.bus}.{one.name}",
            lambda one: one.group if one.meaning else "",
        ]
        for spelling in spellings:
            if found := matching([spelling(one) for one in self.channels], given):
                return [self.channels[at] for at in found]
        return []


def _on_its_own_bus(found: list[Channel], quantity: Quantity) -> Channel | None:
    """Other buses may use the same id for other things, which then decode as nonsense."""

    def roughness(channel: Channel) -> float:
        values = channel.series[1]
        values = values[np.isfinite(values)] * quantity.factors.get(
            channel.unit_as(quantity) or "", 1
        )
        if len(values) < 3 or np.mean(np.abs(values) > quantity.largest) > 0.01:
            return np.inf
        return float(np.diff(values).std() / values.std()) if np.ptp(values) else 1e3

    best, *rest = ranked = sorted(found, key=roughness)
    rivals = [one for one in rest if roughness(one) < SMOOTHER * roughness(best)]
    copies = all(_alike(best.series, one.series) for one in rivals)
    return ranked[0] if copies and roughness(best) < np.inf else None


def _alike(ours: Series, theirs: Series) -> bool:
    """As when a gateway passes a message on."""
    difference = np.interp(theirs[0], *ours) - theirs[1]
    return bool(np.nanmedian(np.abs(difference)) <= 0.05 * np.nanstd(ours[1]))


def from_long_table(table: Table, settings: ReadSettings) -> Log | None:
    """A table with one signal in each row, if it is one."""
    names = [squash(name) for name in table.header]
    labelled = [column for column, name in enumerate(names) if _NAME_COLUMN.fullmatch(name)]
    if not labelled or "value" not in names:
        return None
    time_s = clock_of(table, settings, absolute=True)[0]
    codes, signals = table.labels(labelled[0])
    units = next(
        (table.frame[c] for c, name in enumerate(names) if name in ("unit", "units")), None
    )

    def read(rows: np.ndarray) -> Series:
        cells = table.frame[names.index("value")].iloc[rows].reset_index(drop=True)
        own = Table(table.source, [], ["the value"], cells.to_frame(0), table.decimal, table.notes)
        return time_s[rows], own.flags(0)

    channels = []
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        stated = [] if units is None else units.iloc[rows].dropna().astype(str).unique().tolist()
        for unit in stated or [""]:  # an app's user may switch units in mid-drive
            own = (
                rows[units.iloc[rows].astype(str) == unit]
                if units is not None and stated[1:]
                else rows
            )
            channels.append(Channel(signals[code], unit.strip(), partial(read, own)))
    return Log(table.source, "one signal in each row", channels, table.notes, table.among_others)


def from_table(table: Table, settings: ReadSettings, rows: np.ndarray | slice) -> Log:
    """Some rows of an ordinary table, whose columns share one clock."""
    time_s = clock_of(table, settings, absolute=True)[0][rows]
    channels = [
        Channel(table.name(column), "", partial(_column, table, column, time_s, rows))
        for column in range(len(table.header))
    ]
    own = [] if table.standard_speed is None else [channels[table.standard_speed]]
    return Log(table.source, table.layout, channels, table.notes, table.among_others, vehicles=own)


def _column(table: Table, column: int, time_s: np.ndarray, rows: np.ndarray | slice) -> Series:
    return time_s, table.flags(column)[rows]
