"""Racelogic's VBOX files: named sections, and then rows parted by spaces."""

import io
import re
from pathlib import Path

import pandas as pd

from cacc.data.formats.libraries import reading
from cacc.data.table import Table
from cacc.data.times import hhmmss
from cacc.data.trace import NotARecording

_KNOT_KMH = 1.852


def read_vbox(text: bytes, path: Path) -> Table:
    with reading(path, "a VBOX file"):
        head, *data = re.split(rb"(?i)\[data\]", text, maxsplit=1)
        if not data:
            raise EOFError
        rows = data[0]
        sections = dict(re.findall(r"(?m)^\[(.*)\]([^\[]*)", head.decode().lower()))
        names = "".join(re.findall(r"(?i)\[column names\]([^\[]*)", head.decode())).split()
        lower = [name.lower() for name in names]
        if not {"time", "velocity"} <= set(lower):
            raise NotARecording(f"{path} has no time or no velocity. Log both channels.")
        frame = pd.read_csv(io.BytesIO(rows), sep=r"\s+", header=None, names=range(len(names)))
        if frame.iloc[-1].isna().any():
            raise EOFError
        time, speed = lower.index("time"), lower.index("velocity")
        frame[time], names[time] = hhmmss(frame[time].to_numpy(float)), "time (s)"
        for name, sign in (("lat", 1), ("long", -1)):  # in minutes, and positive to the west
            if name in lower:
                frame[lower.index(name)] *= sign / 60
        unit = "".join(re.findall(r"(?m)^velocity +(\S+)", sections.get("header", ""))[:1])
        if unit.startswith(("knot", "kts")):
            frame[speed], unit = frame[speed] * _KNOT_KMH, "kmh"
    names[speed] += f" ({unit})" * bool(unit)
    return Table(str(path), [], names, frame, layout="VBOX", standard_speed=speed)
