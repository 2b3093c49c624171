"""SUMO's floating-car data, as XML."""

from array import array
from pathlib import Path
from xml.etree.ElementTree import iterparse

import numpy as np
import pandas as pd

from cacc.data.formats.libraries import reading
from cacc.data.table import Table
from cacc.data.trace import NotARecording


def read_floating_cars(path: Path) -> Table:
    numbers: dict[str, int] = {}
    rows = array("d")
    with reading(path, "a SUMO file"):
        for _, step in iterparse(path):
            if step.tag == "timestep":
                *larger, time_s = map(float, step.attrib["time"].split(":"))  # or days:h:m:s
                time_s += sum(n * s for n, s in zip(larger[::-1], (60, 3600, 86_400), strict=False))
                for one in step.iter("vehicle"):
                    number = numbers.setdefault(one.attrib["id"], len(numbers))
                    rows.extend((number, time_s, float(one.get("speed", "nan"))))
                step.clear()
    if not rows:
        raise NotARecording(f"{path} has no vehicles. Check SUMO's --fcd-output.")
    codes, times_s, speed = np.frombuffer(rows).reshape(-1, 3).T
    ids = pd.Categorical.from_codes(codes.astype(int), pd.Index(list(numbers)))
    columns = {"vehicle_id": ids, "time (s)": times_s, "speed (m/s)": speed}
    return Table.of(str(path), columns, "SUMO floating-car data")
