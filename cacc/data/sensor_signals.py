"""Which signals of a log are a sensor's, and their values in SI units."""

import re
from dataclasses import replace

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data.headers import ACCEL, COMMAND, GAP, SPEED, Quantity, read_name, squash
from cacc.data.log import Channel, Log, Series
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError

_GAP = replace(GAP, other=())
LEAD_SPEED = replace(SPEED, noun="lead_speed", other=("lat", "y", "err"))
_AHEAD = "lead|preced|ahead|obj|radar|front(?!left|right|wheel|axle)"
RELATIVE = "rel|diff|delta|closing"
_DISTANCE = re.compile(rf"({_AHEAD}|rel|target).*(dist|range)|dist.*({_AHEAD}|rel)|drelm?$")
RANGE_RATE = re.compile("(range|gap)rate|vrel")
HAS_LEAD = re.compile(
    "has(lead|leader|target)|(lead|leader|leadone|target)(valid|status|present|detected|visible)"
)
_SET_SPEED = re.compile("(set|cruise)speed|speedset|^v(set|cruise)")


def sensor_channels(log: Log, settings: ReadSettings) -> tuple[Channel, Channel, Channel]:
    """The vehicle's own speed, the gap and the leader's speed."""
    own_key, lead_key = _single(settings, "speed_column"), settings.lead_speed_column
    if (follower := _single(settings, "follower_column")) is not None:
        own_key, lead_key = follower, own_key if lead_key is None else lead_key

    def speeds(words: str) -> list[Channel]:
        readings = ((one, read_name(one.name, LEAD_SPEED)) for one in log.channels)
        return [one for one, r in readings if r.named and re.search(words, "".join(r.qualifiers))]

    relative = speeds(RELATIVE) or _named(log, RANGE_RATE)
    ahead = [one for one in speeds(_AHEAD) if one not in relative]
    distances = [one for one in _named(log, _DISTANCE) if one not in relative]
    gap = _chosen(log, GAP, _single(settings, "gap_column"), log.likely(GAP) or distances)
    lead = _chosen(log, LEAD_SPEED, lead_key, ahead or relative)
    taken = (lead, *ahead, *relative, *_named(log, _SET_SPEED))
    rest = replace(log, channels=[one for one in log.channels if one not in taken])
    return _chosen(log, SPEED, own_key, rest.likely(SPEED, own=True)), gap, lead


def _single(settings: ReadSettings, key: str) -> int | str | None:
    if isinstance(given := getattr(settings, key, None), list):
        if given[1:]:
            raise UserError(f"A sensor's log is of one vehicle. Set data.{key} to one name.")
        return given[0] if given else None
    return given


def _named(log: Log, pattern: re.Pattern[str]) -> list[Channel]:
    return [one for one in log.channels if pattern.search(squash(one.name))]


def _chosen(log: Log, quantity: Quantity, given: int | str | None, found: list[Channel]) -> Channel:
    key, noun = f"data.{quantity.noun}_column", quantity.noun.replace("lead_", "leader's ")
    if given is not None and (log.has(given) or not log.among_others):
        return log.choose(quantity, given)
    if not found:
        raise NotARecording(
            f"{log.source} has no {noun} among its signals ({log.listed(log.channels)}). "
            f"Set {key} to a name."
        )
    if found[1:]:
        raise UserError(f"{log.source}: {log.listed(found)} could each be the {noun}. Set {key}.")
    return found[0]


def series_of(log: Log, channel: Channel) -> Series:
    """In the order of time. An empty cell is NaN, unless the signal is slower than the rows."""
    time_s, values = channel.series
    timed = np.isfinite(time_s)
    steps = np.diff(time_s[timed])
    if (steps < -1).any() and np.mean(steps >= 0) > 0.9:
        raise UserError(
            f"{log.source}: the clock jumps back. Part the drives with data.event_column."
        )
    time_s, first = np.unique(time_s[timed], return_index=True)
    values = values[timed][first]
    filled = np.flatnonzero(np.isfinite(values))
    sparse = len(filled) > 2 and np.median(np.diff(filled)) > 1
    return (time_s[filled], values[filled]) if sparse else (time_s, values)


def series_in_si(log: Log, channel: Channel, quantity: Quantity, given: str | None) -> Series:
    if (unit := log.unit(channel, quantity, given)) is None:
        raise log.no_unit(channel, SPEED if quantity is LEAD_SPEED else quantity)
    time_s, values = series_of(log, channel)
    values = values * quantity.factors[unit]
    return time_s, np.where(np.abs(values) <= quantity.largest, values, np.nan)


def gaps_of(log: Log, channel: Channel, settings: ReadSettings) -> Series:
    time_s, gap = series_in_si(log, channel, _GAP, settings.gap_unit)
    top = np.nanmax(gap, initial=0)
    if top >= 100 and np.sum(gap == top) >= 10:
        log.notes.append(f"{channel.name} stays at {top:g} m, which is taken to mean no leader.")
        gap = np.where(gap == top, np.nan, gap)
    return time_s, gap


def optional_signals(log: Log, settings: ReadSettings) -> dict[str, Series]:
    """Those that a log may lack. One that is in doubt is left out."""
    found = {}
    for name, quantity, likely in (
        ("accel", ACCEL, log.likely(ACCEL)),
        ("command", COMMAND, log.likely(COMMAND)),
        ("set_speed", replace(SPEED, other=()), _named(log, _SET_SPEED)),
    ):
        if (given := getattr(settings, f"{name}_column", None)) is not None and log.has(given):
            likely = [log.choose(quantity, given)]
        if len(likely) != 1:
            continue
        key = "speed_unit" if name == "set_speed" else f"{name}_unit"
        unit = likely[0].unit_as(quantity) or (getattr(settings, key, "") or "").replace("2", "²")
        if not unit and name != "set_speed" and "acc" in likely[0].name.lower():
            unit = "" if likely[0].unit else "m/s²"
            log.notes += [f"{likely[0].name} has no unit. Read as m/s²."] * bool(unit)
        if unit and len((series := known_part(series_of(log, likely[0])))[0]):
            found[name] = series[0], series[1] * quantity.factors[unit]
    return found


def known_part(series: Series) -> Series:
    known = np.isfinite(series[1])
    return series[0][known], series[1][known]
