"""Time the reading of a large NGSIM file against pandas' parsing alone, and of large CAN logs."""

import json
import sys
import tempfile
import time
from itertools import count
from math import sin
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import markdown, python, save

FRAMES = 600  # for each vehicle
DBC = 'BO_ 256 WHEELS: 8 ECU\n SG_ speed : 0|16@1+ (0.01,0) [0|100] "m/s" ECU\n'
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


def write_can(megabytes: int, path: Path) -> None:
    """A bus with 20 frames of other kinds for each one with the speed."""
    path.with_suffix(".dbc").write_text(DBC)
    with path.open("w") as file:
        for tick in count():
            if tick % 1000 == 0 and file.tell() > megabytes * 1e6:
                return
            stamp, speed = f"({1.7e9 + tick / 50:.6f}) can0", round(2000 + 300 * sin(tick / 500))
            others = (f"{stamp} {0x200 + one:03X}#{tick:016X}\n" for one in range(20))
            file.write(f"{stamp} 100#{speed.to_bytes(8, 'little').hex()}\n{''.join(others)}")


def write_frames(count: int, path: Path) -> None:
    """As SavvyCAN saves a bus of 21 ids, which are all in the DBC."""
    others = (
        DBC.replace("256 WHEELS", f"{0x200 + n} M{n}").replace("speed", f"s{n}") for n in range(20)
    )
    path.with_suffix(".dbc").write_text(DBC + "".join(others).replace("m/s", ""))
    with path.open("w") as file:
        file.write("Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n")
        for tick in range(count // 21):
            speed = round(2000 + 300 * sin(tick / 500)) + (tick << 16)
            rest = f"false,Rx,0,8,{speed.to_bytes(8, 'little').hex(',').upper()},\n"
            file.writelines(
                f"{tick * 20_000},{one:08X},{rest}" for one in (0x100, *range(0x200, 0x214))
            )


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
            for size in (120_000, 1_200_000):
                # Written by a child too, since a child's peak memory starts at its parent's.
                python("-m", __spec__.name, path := Path(folder, name), size)
                child = python("-m", __spec__.name, path)
                parse_s, read_s = child.last_json
                figures = f"{parse_s:.2f} s", f"{read_s:.2f} s", f"{read_s / parse_s:.2f}"
                rows.append([layout, f"{size:,}", *figures, f"{child.peak_mb:.0f} MB"])
    header = ["Layout", "Rows", "`pandas.read_csv`", "cacc", "Ratio", "Peak memory"]
    save("reading", markdown(header, rows))

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for megabytes in (50, 500):
            python("-m", __spec__.name, path := Path(folder, "bus.log"), megabytes)
            child = python("-m", "cacc.data", path, f"data.dbc={path.with_suffix('.dbc')}")
            rows.append([f"{megabytes} MB", f"{child.cpu_s:.1f} s", f"{child.peak_mb:.0f} MB"])
    save("can", markdown(["A candump log", "CPU time", "Peak memory"], rows))

    time_frames()


def time_frames() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for frames in (1_000_000, 10_000_000):
            python("-m", __spec__.name, path := Path(folder, "bus.frames"), frames)
            child = python("-m", "cacc.data", path, f"data.dbc={path.with_suffix('.dbc')}")
            rows.append([f"{frames:,}", f"{child.cpu_s:.1f} s", f"{child.peak_mb:.0f} MB"])
    save("frames", markdown(["Frames in a table", "CPU time", "Peak memory"], rows))


if __name__ == "__main__":
    match sys.argv[1:]:
        case [file, size]:
            write = {".log": write_can, ".frames": write_frames}.get(Path(file).suffix, write_ngsim)
            write(int(size), Path(file))
        case ["--frames"]:
            time_frames()
        case [file]:
            time_reading(Path(file))
        case _:
            main()
