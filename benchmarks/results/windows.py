"""Run an FMU's Windows binary under Wine in a closed loop, beside the ONNX file that it came from.

This needs Wine, and the extras `embedded` and `cross`.
"""

import argparse
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import fmpy
import numpy as np

from benchmarks.common import DOCS, markdown, save
from cacc_export.c.compilers import TARGETS, cross_compiler
from cacc_export.c.fmu import export_fmu
from cacc_serve import Controller

SECONDS, LAG_S = 60, 0.4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "file", nargs="?", default=DOCS.parent / "serve/examples/highway-gradient.onnx"
    )
    file = Controller(parser.parse_args().file)
    contract, state = file.contract, None

    def in_onnx(observation: np.ndarray) -> np.ndarray:
        nonlocal state
        action, _, extras = file.decide(observation, None, state)
        state = extras.pop("next_state")
        return np.concatenate([action, *extras.values()])

    with tempfile.TemporaryDirectory() as scratch:
        export_fmu(file, fmu := Path(scratch, "acc.fmu"), "acc")
        description, master = fmpy.read_model_description(fmu), Path(scratch, "master.exe")
        headers, source = Path(fmpy.__file__).with_name("c-code"), Path(__file__).with_suffix(".c")
        words = "-target", *TARGETS["win64"], "-O2", "-s", f"-I{headers}", source, "-o", master
        subprocess.run([*cross_compiler(), *words], check=True)
        library = Path(fmpy.extract(fmu, Path(scratch, "unit")), "binaries/win64/acc.dll")
        sizes = len(contract.observation), 1 + len(contract.extra_outputs), contract.period_s
        words = master, library, description.guid, *sizes, description.defaultExperiment.stepSize
        quiet = {"WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml="}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "ascii"}
        with subprocess.Popen(["wine", *map(str, words)], env=os.environ | quiet, **pipes) as wine:

            def in_wine(observation: np.ndarray) -> np.ndarray:
                print(*observation.tolist(), file=wine.stdin, flush=True)
                return np.array(wine.stdout.readline().split(), float)

            ours, readings = closed_loop(in_wine, contract.period_s)
    beside = np.array([in_onnx(one) for one in readings])
    state = None
    apart = closed_loop(in_onnx, contract.period_s)[0]
    row = [len(ours), int(ours[:, 1].sum()), int(ours[:, 2].sum())]
    row += [f"{abs(ours - theirs).max():.0e}" for theirs in (beside, apart)]
    header = ["Periods", "With the guard acting", "With `takeover`"]
    header += ["Largest difference on the same readings", "With a loop of its own for each"]
    save("windows", markdown(header, [row], labels=0))


def closed_loop(
    step: Callable[[np.ndarray], np.ndarray], period_s: float
) -> tuple[np.ndarray, list]:
    """Following, a speed that reads NaN, an emergency stop, a rest and a start."""
    gap, speed, lead_speed, accel, command, found = 36.0, 22.0, 22.0, 0.0, 0.0, []
    readings = []
    for time_s in np.arange(0, SECONDS, period_s):
        read = np.nan if 5 < time_s < 5.3 else speed
        felt = accel if speed > 0 else max(accel, 0)
        readings.append(np.float32([gap, read, lead_speed, felt, 0, 0, 10, 30, 1.2, command]))
        found.append(step(readings[-1]))
        command = found[-1][0]
        accel += (command - accel) * period_s / LAG_S
        lead_accel = -8 if 20 < time_s < 24 else 1.5 * (30 < time_s < 45)
        lead_speed = max(lead_speed + lead_accel * period_s, 0)
        speed = max(speed + accel * period_s, 0)
        gap += (lead_speed - speed) * period_s
    return np.array(found), readings


if __name__ == "__main__":
    main()
