"""ASAM MDF 3 and 4, read by asammdf: decoded signals, raw CAN frames, or both."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cacc.config.schema import ReadSettings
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


def _signal(path: Path, group: int, index: int) -> Series:
    with reading(path, _KIND):
        from asammdf import MDF

        with MDF(path) as file:
            found = file.get(group=group, index=index)
            if found.samples.dtype.kind not in "fiub":  # states with names
                found = file.get(group=group, index=index, raw=True)
            if len(found.samples) < file.groups[group].channel_group.cycles_nr and not any(
                getattr(one, "flags", 0) & 3 for one in file.groups[group].channels
            ):
                raise EOFError  # and not just samples that are marked invalid
            return np.array(found.timestamps, float), np.array(found.samples, float)


def _frames(file: Any, groups: list[int]) -> Iterator[Frame]:
    for group in groups:
        for first in range(0, file.groups[group].channel_group.cycles_nr, FRAMES_AT_ONCE):
            get = partial(file.get, group=group, record_offset=first, record_count=FRAMES_AT_ONCE)
            ids, buses, sizes, data = (
                get(f"CAN_DataFrame.{name}")
                for name in ("ID", "BusChannel", "DataLength", "DataBytes")
            )
            columns = ids.timestamps, buses.samples, ids.samples & 0x1FFFFFFF, sizes.samples
            rows = zip(*(one.tolist() for one in columns), data.samples, strict=True)
            for time_s, bus, number, size, payload in rows:
                yield time_s, bus, number, number > 0x7FF, payload.tobytes()[:size]
