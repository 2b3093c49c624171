"""Time whole commands against another checkout of cacc, and rewrite the table in docs/speed.md."""

import argparse
import json
import os
import tempfile
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

from benchmarks.common import markdown, publish, python

SEEDS = (0, 1, 2)


def fit(out: Path, seed: int, **variables: str) -> tuple[float, float]:
    """The CPU time of the default job, and its test return."""
    with patch.dict(os.environ, variables):
        used = python("-P", "-m", "cacc.fit", f"seed={seed}", "train.progress=false", f"out={out}")
    return used.cpu_s, json.loads((out / "metrics.json").read_bytes())["test"]["controller"]["sum"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of the release to compare with")
    other = parser.parse_args().other.resolve()
    theirs = os.pathsep.join(str(other / part) for part in ("", "export", "serve"))
    found: dict[str, list[tuple[float, float]]] = {"The release": [], "This version": []}
    with tempfile.TemporaryDirectory() as scratch:
        cache = {"NUMBA_CACHE_DIR": scratch}
        first = fit(Path(scratch, "first"), 0, **cache)
        for seed in SEEDS:  # in turns, since the machine's speed drifts
            found["The release"].append(fit(Path(scratch, f"old-{seed}"), seed, PYTHONPATH=theirs))
            found["This version"].append(fit(Path(scratch, f"new-{seed}"), seed, **cache))
    found["Its first run, which compiles"] = [first]
    before_s = fmean(cpu_s for cpu_s, _ in found["The release"])
    rows = []
    for name, runs in found.items():
        cpu_s, returns = fmean(one for one, _ in runs), ", ".join(f"{one:.4f}" for _, one in runs)
        rows.append([name, f"{cpu_s:.1f} s", f"{cpu_s / before_s:.0%}", returns])
    publish("fit", markdown(["", "CPU time", "Share", "Test returns"], rows))


if __name__ == "__main__":
    main()
