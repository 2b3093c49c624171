"""Set `fit highway/gradient` beside a release's, in time and in cost."""

import argparse
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

from benchmarks.common import ONE_THREAD, Measured, markdown, python
from benchmarks.results.runs import Run, each, seeded
from benchmarks.results.vehicles import first_leaders, recordings

PRESET, NOMINAL = "highway/gradient", "tuned:nominal"
TURNS = 3  # of each, since the machine's speed drifts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    parser.add_argument("--out", type=Path, default=Path("runs/highway-speed"))
    parser.add_argument("--only", choices=["time", "cost"])
    options = parser.parse_args()
    folders = (str(options.release.resolve() / part) for part in ("", "export", "serve"))
    release = {"PYTHONPATH": os.pathsep.join(folders), "PYTHONSAFEPATH": "1"}
    if options.only != "cost":
        print(times_table(release))
    if options.only != "time":
        print(costs_table(release, options.data, options.out))


def times_table(release: dict[str, str]) -> str:
    with tempfile.TemporaryDirectory() as scratch, patch.dict(ONE_THREAD, OMP_NUM_THREADS="2"):

        def fit(name: str, variables: dict[str, str]) -> Measured:
            with patch.dict(os.environ, variables):
                out = f"out={scratch}/{name}"
                return python("-m", "cacc.fit", PRESET, "train.progress=false", out)

        cache = {"NUMBA_CACHE_DIR": scratch}
        first = fit("first", cache)
        turns = [(fit(f"theirs{n}", release), fit(f"ours{n}", cache)) for n in range(TURNS)]
    theirs, ours = zip(*turns, strict=True)
    found = {"The release": theirs, "This version": ours, "Its first run, which compiles": [first]}

    def cells(runs: Sequence[Measured], clock: str) -> list[str]:
        own, released = ([getattr(one, clock) for one in some] for some in (runs, theirs))
        return [f"{each(own, '.0f')} s", f"{fmean(own) / fmean(released):.0%}"]

    rows = [[name, *cells(runs, "cpu_s"), *cells(runs, "wall_s")] for name, runs in found.items()]
    return markdown(["", "CPU time", "Share", "Wall time on two cores", "Share"], rows)


def costs_table(release: dict[str, str], data: Path, out: Path) -> str:
    ours = seeded(out, "gradient-car", PRESET)
    theirs = seeded(out, "release", PRESET, "checks=[]")
    with patch.dict(os.environ, release):
        list(map(Run.train, theirs))
    list(map(Run.train, ours))
    names = [[str(run.folder) for run in runs] for runs in (ours, theirs)]
    rows = []
    for title, path in list(recordings(data, out).items())[:2]:
        found = first_leaders(theirs[0], title, [*names[0], *names[1], NOMINAL], data, path)
        for at, (leader, cost) in enumerate(found.items()):
            margins = [1 - cost[one] / cost[NOMINAL] for one in names[0]]
            gains = [1 - cost[new] / cost[old] for new, old in zip(*names, strict=True)]
            cells = each(margins, ".1%"), each(gains, ".1%")
            rows.append([title * (not at), leader.capitalize(), *cells])
    header = ["", "The first leader", f"Below `{NOMINAL}`", "Below the release"]
    return markdown(header, rows, labels=2)


if __name__ == "__main__":
    main()
