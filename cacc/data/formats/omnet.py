"""OMNeT++'s output vectors, as Plexe and Veins write them. A signal is a module's vector."""

import re
import shlex
from array import array
from functools import partial
from pathlib import Path

import numpy as np

from cacc.data.log import Channel, Log, Series
from cacc.support.errors import UserError

# These record in SI units, and do not say so.
_UNITS = {"speed": "m/s", "distance": "m", "relativeSpeed": "m/s", "acceleration": "m/s²"}
_UNITS["controllerAcceleration"] = "m/s²"


def read_vectors(path: Path, encoding: str) -> Log:
    about: dict[str, dict[str, str]] = {}
    samples: dict[str, tuple[array[float], int, int]] = {}
    last: dict[str, str] = {}
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(file, 1):
            words = line.split() or [""]
            try:
                if found := samples.get(words[0]):
                    found[0].extend((float(words[found[1]]), float(words[found[2]])))
                elif words[0] == "vector":
                    _, key, module, name, columns, *_ = *shlex.split(line), "TV"
                    about[key] = last = {"module": module, "name": name.removesuffix(":vector")}
                    samples[key] = array("d"), columns.index("T") + 1, columns.index("V") + 1
                elif words[:2] == ["attr", "unit"]:
                    last["unit"] = words[2].strip('"')
            except (ValueError, IndexError):
                fault = "is no line of a vector file" if line[-1] == "\n" else "is cut short"
                raise UserError(f"{path}, line {number} {fault}. Record it again.") from None
    channels = [
        Channel(
            one["name"],
            one.get("unit") or _UNITS.get(one["name"], ""),
            partial(_series, samples[key][0]),
            one["module"],
        )
        for key, one in about.items()
        if samples[key][0]
    ]
    log = Log(str(path), "OMNeT++ vectors", channels)
    speeds = [one for one in channels if one.name == "speed"]
    # A vehicle's mobility records its speed as well as its application.
    by_node = {re.sub(r"(?<=\])[^\]]*$", "", one.group): one for one in reversed(speeds)}
    log.vehicles = [one for one in speeds if one in by_node.values()]
    if any("unit" not in one for one in about.values() if one["name"] == "speed"):
        log.notes.append("The speeds have no unit. Read as m/s, in which Plexe and Veins record.")
    return log


def _series(samples: "array[float]") -> Series:
    time_s, values = np.frombuffer(samples).reshape(-1, 2).T
    return time_s, values
