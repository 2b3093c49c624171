"""ASAM MDF 3 and 4, read by asammdf: decoded signals, raw CAN frames, or both."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data import codes, keys
from cacc.data.by_distance import seconds_along
from cacc.data.cells import to_number
from cacc.data.columns import likely
from cacc.data.formats.can import Frame, decoded
from cacc.data.formats.libraries import reading
from cacc.data.headers import DISTANCE, SPEED, TIME, Quantity, read_name, squash
from cacc.data.log import Channel, Log, Series
from cacc.support.errors import UserError

FRAMES_AT_ONCE = 200_000

_KIND = "an MDF file"
_TIME, _ANGLE, _DISTANCE, _INDEX = range(1, 5)
_NOT_TIME = {
    _ANGLE: ("angle", "Export them over time"),
    _DISTANCE: ("distance", "Set data.speed_unit, or export them over time"),
    _INDEX: ("number", "Set data.frame_rate_hz to how many there are in a second"),
}
_BUS_RECORDS = ("CAN_", "LIN_", "FLX_", "ETH_")


def read_mdf(path: Path, settings: ReadSettings) -> Log:
    with reading(path, _KIND):
        from asammdf import MDF

        with MDF(path) as file:
            groups: list[Any] = file.groups
            filled = {at: one for at, one in enumerate(groups) if one.channel_group.cycles_nr}
            channels = [
                Channel(
                    one.name,
                    _unit(one),
                    partial(_signal, path, settings, at, index),
                    f"group{at}" * (len(file.channels_db[one.name]) > 1),
                    read_switch=partial(_signal, path, settings, at, index, True),
                )
                for at, group in filled.items()
                for index, one in enumerate(group.channels)
                if index != file.masters_db.get(at) and not one.name.startswith(_BUS_RECORDS)
            ]
            raw = [at for at, _ in file.channels_db.get("CAN_DataFrame.ID", ()) if at in filled]
            if not raw or (channels and not settings.dbc):
                return Log(str(path), "MDF", channels)
            log = decoded(_frames(file, raw), path, "MDF with CAN frames", settings)
            log.channels = [*channels, *log.channels]
            return log


def _unit(channel: Any) -> str:
    return getattr(channel, "unit", "") or getattr(channel.conversion, "unit", "")


def _signal(
    path: Path, settings: ReadSettings, group: int, index: int, as_switch: bool = False
) -> Series:
    with reading(path, _KIND):
        from asammdf import MDF

        with MDF(path) as file:
            found = file.get(group=group, index=index)
            if len(found.samples) < file.groups[group].channel_group.cycles_nr and not any(
                getattr(one, "flags", 0) & 3 for one in file.groups[group].channels
            ):
                raise EOFError  # and not just samples that are marked invalid
            values = found.samples
            if values.dtype.kind not in "fiub":  # some values have names
                values = _named(values, file.get(group=group, index=index, raw=True), as_switch)
            elif as_switch:
                values = np.nan_to_num(values) != 0
            return _seconds(file, group, found.timestamps, path, settings), np.array(values, float)


def _seconds(
    file: Any, group: int, axis: np.ndarray, path: Path, settings: ReadSettings
) -> np.ndarray:
    """A group's master channel may count time, an angle, a distance, or the records."""
    channels, at = file.groups[group].channels, file.masters_db.get(group)
    unit = "" if at is None else _unit(channels[at])
    kind = _INDEX if at is None else getattr(channels[at], "sync_type", _TIME) or _TIME
    metres = DISTANCE.factors.get(DISTANCE.spellings.get(squash(unit), ""))
    if kind == _TIME and not metres:
        return np.array(axis, float) * TIME.factors[TIME.spellings.get(squash(unit), "s")]
    names = {n: f"{one.name} ({_unit(one)})" for n, one in enumerate(channels) if n != at}

    def in_si(quantity: Quantity, given: str | None) -> tuple[np.ndarray, np.ndarray] | None:
        for index in likely(names, quantity)[:1]:
            if own := read_name(names[index], quantity).unit or given:
                found = file.get(group=group, index=index)
                return found.timestamps, found.samples * quantity.factors[own]
        return None

    if clock := in_si(TIME, settings.time_unit):
        return np.interp(axis, *clock)
    if (metres or kind == _DISTANCE) and (speed := in_si(SPEED, settings.speed_unit)):
        return np.interp(axis, speed[0], seconds_along(speed[0] * (metres or 1), speed[1]))
    if kind == _INDEX and settings.frame_rate_hz:
        keys.use("frame_rate_hz")
        return axis / settings.frame_rate_hz
    what, remedy = _NOT_TIME.get(kind, _NOT_TIME[_DISTANCE])
    raise UserError(f"{path} has its signals by {what}, and not by time. {remedy}.")


def _named(samples: np.ndarray, raw: Any, as_switch: bool) -> np.ndarray:
    _, first, places = np.unique(raw.samples, return_index=True, return_inverse=True)
    texts = [
        one.decode(errors="replace") if isinstance(one, bytes) else str(one)
        for one in samples[first]
    ]
    numbers = [to_number(one, ".") for one in texts]
    if as_switch:
        pairs = zip(raw.samples[first], texts, strict=True)
        return np.array([codes.is_on(value, text, texts) for value, text in pairs])[places]
    return np.array(numbers)[places]


def _frames(file: Any, groups: list[int]) -> Iterator[Frame]:
    for group in groups:
        has = {one.name.removeprefix("CAN_DataFrame.") for one in file.groups[group].channels}
        size = next((one for one in ("DataLength", "DLC") if one in has), None)
        for first in range(0, file.groups[group].channel_group.cycles_nr, FRAMES_AT_ONCE):
            get = partial(file.get, group=group, record_offset=first, record_count=FRAMES_AT_ONCE)
            ids, data = (get(f"CAN_DataFrame.{name}", raw=True) for name in ("ID", "DataBytes"))
            buses, sizes, flags = (
                _whole(get, f"CAN_DataFrame.{name}") if name in has else [usual] * len(ids)
                for name, usual in (("BusChannel", 1), (size, 64), ("IDE", None))
            )
            numbers = ids.samples.astype(np.int64).tolist()  # their own type may be narrower
            columns = ids.timestamps.tolist(), buses, numbers, flags, sizes, data.samples
            for time_s, bus, number, flag, length, payload in zip(*columns, strict=True):
                length = 64 if size == "DLC" and length > 8 else length  # CAN FD's codes
                extended = bool(number >> 31) or (None if flag is None else bool(flag))
                yield time_s, bus, number & 0x1FFFFFFF, extended, payload.tobytes()[:length]


def _whole(get: Any, name: str) -> list[Any]:
    """A field's values after any conversion, unless that gives them names."""
    values = get(name).samples
    values = values if values.dtype.kind in "fiub" else get(name, raw=True).samples
    return np.nan_to_num(values).round().astype(np.int64).tolist()
