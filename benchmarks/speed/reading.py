"""Time the reading of a large NGSIM file against pandas' parsing alone."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import markdown, publish, python

FRAMES = 600  # for each vehicle
COLUMNS = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_length "
    "v_Width v_Class v_Vel v_Acc Lane_ID Preceding Following Space_Headway Time_Headway"
)


def write_ngsim(rows: int, path: Path) -> None:
    """The portal's shuffled CSV, or for a .txt the original's columns."""
    random, vehicles = np.random.default_rng(0), rows // FRAMES
    speed = 40 + random.normal(0, 0.2, (vehicles, FRAMES)).cumsum(axis=1)
    frame = (np.arange(vehicles)[:, None] * 4 + np.arange(FRAMES)).ravel()
    table = pd.DataFrame(random.uniform(0, 99, (rows, 18)).round(3), columns=COLUMNS.split())
    table = table.assign(
        Vehicle_ID=np.arange(rows) // FRAMES,
        Frame_ID=frame,
        Total_Frames=FRAMES,
        Global_Time=1113433135300 + 100 * frame,
        Local_X=5.0,
        Local_Y=(speed.cumsum(axis=1) / 10).ravel().round(3),
        v_length=14.5,
        v_Vel=speed.ravel().round(2),
    )
    if path.suffix == ".txt":
        table.to_csv(path, sep=" ", header=False, index=False)
    else:
        table.assign(Location="i-80").sample(frac=1, random_state=0).to_csv(path, index=False)


def time_reading(path: Path) -> None:
    from cacc.config.schema import ReadSettings
    from cacc.data import layouts  # noqa: F401 (imported outside the timing, as pandas is)
    from cacc.data.read import read_recording

    options = {"sep": r"\s+", "header": None} if path.suffix == ".txt" else {}
    readers = (
        (lambda: pd.read_csv(path, **options)),
        (lambda: read_recording(path, ReadSettings(), 0.1)),
    )
    times: list[list[float]] = [[], []]
    for _ in range(3):
        for reader, seconds in zip(readers, times, strict=True):
            began = time.perf_counter()
            reader()
            seconds.append(time.perf_counter() - began)
    print(json.dumps([min(seconds) for seconds in times]))


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for layout, name in (("portal CSV", "ngsim.csv"), ("18 columns", "ngsim.txt")):
            for count in (120_000, 1_200_000):
                # Written by a child too, since a child's peak memory starts at its parent's.
                python("-m", __spec__.name, path := Path(folder, name), count)
                child = python("-m", __spec__.name, path)
                parse_s, read_s = child.last_json
                figures = f"{parse_s:.2f} s", f"{read_s:.2f} s", f"{read_s / parse_s:.2f}"
                rows.append([layout, f"{count:,}", *figures, f"{child.peak_mb:.0f} MB"])
    header = ["Layout", "Rows", "`pandas.read_csv`", "cacc", "Ratio", "Peak memory"]
    publish("speed.md", "reading", markdown(header, rows))


if __name__ == "__main__":
    match sys.argv[1:]:
        case [file, count]:
            write_ngsim(int(count), Path(file))
        case [file]:
            time_reading(Path(file))
        case _:
            main()
