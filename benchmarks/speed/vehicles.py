"""For each shipped vehicle, the time to a checked controller, and its size on a Cortex-M4F."""

import re
import subprocess
from pathlib import Path

from benchmarks.common import DOCS, markdown, python, save
from benchmarks.results.runs import parse_options, train_all
from benchmarks.results.vehicles import planned_runs

EXAMPLE = DOCS.parent / "export/examples/cortex-m4"
COUNTS = "Instructions in a step", "Instructions in the longest step"


def main() -> None:
    options = parse_options(__doc__, "runs/vehicle-results", data=False)
    out = options.out.resolve()
    planned = planned_runs(out).items()
    runs = {name: seeds[0] for (agent, name), seeds in planned if agent == "gradient"}
    train_all([*runs.values()], options)
    rows = [
        [f"`{name}`", f"{run.cpu_s:.0f} s", *on_the_board(run.folder / "c", run.folder)]
        for name, run in runs.items()
    ]
    guard = on_the_board(out / "guard", "vehicles/car", "part=guard")
    rows.append(["[The guard alone](own-law.md), for `car`", "", *guard])
    header = ["Vehicle", "CPU time of `fit`", "Flash", "Stack", COUNTS[0], "In the longest"]
    save("vehicle speed", markdown(header, rows), out)


def on_the_board(folder: Path, *exported: object) -> list[str]:
    python("-m", "cacc.export", *exported, "format=c", f"out={folder}")
    words = "make", "-C", EXAMPLE, f"CONTROLLER={folder}", f"BUILD={folder}-build"
    printed = subprocess.check_output(words, stderr=subprocess.STDOUT, text=True)
    figures = {label: int(n) for label, n in re.findall(r"^(.*): (\d+)$", printed, re.MULTILINE)}
    flash = sum(map(int, re.findall(r"filename\s+(\d+)\s+(\d+)", printed)[0]))
    sizes = (f"{size / 1000:.1f} kB" for size in (flash, figures["Stack (bytes)"]))
    return [*sizes, *(f"{figures[label]:,}" for label in COUNTS)]


if __name__ == "__main__":
    main()
