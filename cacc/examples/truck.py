"""Usage: python -m cacc.examples.truck [out=FOLDER]

Build truck.fmu, a model of a 32 t truck with gear shifts, air brakes and drag. Then drive it over
hills for six minutes, and write its log as drive.csv. This needs a C compiler and the extra
`embedded`. The folder is truck, unless out names another.
"""

import io
import math
import sys
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cacc import config
from cacc.config import assignments
from cacc.config.schema import FmuSignals
from cacc.evaluation.vehicle_fmu import VehicleFmu, import_fmpy
from cacc.support.cli import run_command
from cacc.support.errors import UserError
from cacc.support.files import write_atomically
from cacc_export import ExportError
from cacc_export.c.compiled import build

PERIOD_S, DURATION_S = 0.05, 360.0
STEEPEST, HILL_M = 0.02, 2500.0
SPEED_NOISE, ACCEL_NOISE = 0.01, 0.03


@dataclass
class Options:
    out: str = "truck"


def main(argv: Sequence[str]) -> int:
    return run_command(_write, __doc__, argv)


def _write(argv: list[str]) -> None:
    folder = Path(config.apply(Options(), assignments.from_arguments(argv)).out)
    write_atomically(fmu := folder / "truck.fmu", _packed())
    write_atomically(log := folder / "drive.csv", _driven(VehicleFmu(fmu, FmuSignals())))
    print(f"Wrote {fmu} and {log}")


def _packed() -> bytes:
    fmpy, here = import_fmpy(), Path(__file__)
    source = here.with_suffix(".c").read_text("utf-8")
    try:
        library = build({"truck.c": source}, [f"-I{Path(fmpy.__file__).parent / 'c-code'}"])
    except ExportError as error:
        raise UserError(f"The truck was not built: {error}.") from None
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(here.with_suffix(".xml"), "modelDescription.xml")
        archive.writestr(f"binaries/{fmpy.platform}/truck{fmpy.sharedLibraryExtension}", library)
    return packed.getvalue()


def _driven(fmu: VehicleFmu) -> str:
    """A driver who holds each request for a few seconds, between 20 and 85 km/h."""
    random, rows = np.random.default_rng(0), ["time_s,accel_request_mps2,speed_mps,accel_mps2"]
    request = along_m = until_s = 0.0
    with fmu.vehicle(PERIOD_S) as truck:
        for time_s in np.arange(0, DURATION_S, PERIOD_S):
            if time_s >= until_s:
                brakes = truck.speed > 23 or (truck.speed > 8 and random.random() < 0.25)
                request = -random.uniform(0.2, 1.8) if brakes else random.uniform(0, 0.7)
                until_s = time_s + random.uniform(1, 3 if brakes else 6)
            speed, accel = random.normal([truck.speed, truck.accel], [SPEED_NOISE, ACCEL_NOISE])
            rows.append(f"{time_s:.2f},{request:.3f},{abs(speed):.3f},{accel:.3f}")
            truck.step(request, STEEPEST * math.sin(math.tau * along_m / HILL_M))
            along_m += truck.speed * PERIOD_S
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
