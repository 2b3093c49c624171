"""ASAM MDF 3 and 4, read by asammdf: decoded signals, raw CAN frames, or both."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cacc.config.schema import ReadSettings
from cacc.data import codes
from cacc.data.cells import to_number
from cacc.data.formats.can import Frame, decoded
from cacc.data.formats.libraries import reading
from cacc.data.log import Channel, Log, Series

FRAMES_AT_ONCE = 200_000

_KIND = "an MDF file"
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
                    one.unit if getattr(one, "unit", "") else getattr(one.conversion, "unit", ""),
                    partial(_signal, path, at, index),
                    f"group{at}" * (len(file.channels_db[one.name]) > 1),
                    read_switch=partial(_signal, path, at, index, True),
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


def _signal(path: Path, group: int, index: int, as_switch: bool = False) -> Series:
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
            return np.array(found.timestamps, float), np.array(values, float)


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
            ids, data = (get(f"CAN_DataFrame.{name}") for name in ("ID", "DataBytes"))
            buses, sizes = (
                get(f"CAN_DataFrame.{name}").samples if name in has else np.full(len(ids), usual)
                for name, usual in (("BusChannel", 1), (size, 64))
            )
            numbers = ids.samples.astype(np.int64) & 0x1FFFFFFF  # their own type may be narrower
            columns = (one.tolist() for one in (ids.timestamps, buses, numbers, sizes))
            for time_s, bus, number, length, payload in zip(*columns, data.samples, strict=True):
                length = 64 if size == "DLC" and length > 8 else length  # CAN FD's codes
                yield time_s, bus, number, number > 0x7FF, payload.tobytes()[:length]
