"""Delete or weaken each rule of the guard in turn, and see whether the proof or a test notices."""

import argparse
import inspect
import multiprocessing
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import yaml

from benchmarks.common import markdown, save

TESTS = Path(__file__).parents[2] / "tests"
JUDGES = "safety/test_rules.py", "safety/test_guarantees.py", "tasks/highway/test_link.py"
# Every error that the guard allows for, so that no rule is idle.
VEHICLE = (
    "radar.fault_s=0.1 radar.frame_s=0.1 radar.gap_noise_share=0.01 radar.speed_noise_per_m=0.002 "
    "vehicle.speed_step_mps=0.1 vehicle.speed_error_share=0.01 link.min_time_gap_s=1 "
    "vehicle.power_w_per_kg=30"
)


class Mutant(NamedTuple):
    name: str
    module: str
    rule: str
    weakened: str


def mutants() -> list[Mutant]:
    listed = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text("utf-8"))
    return [
        Mutant(name, module, *pair)
        for module, some in listed.items()
        for name, pair in some.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", default="", help="just those with these words, and no table")
    options = parser.parse_args()
    import_module("cacc.tasks.highway.guard_alone")  # once, for all the processes
    chosen = [one for one in mutants() if options.only in one.name]
    with multiprocessing.get_context("fork").Pool(options.jobs, maxtasksperchild=1) as pool:
        unchanged = chosen[0]._replace(name="The guard as it is", weakened=chosen[0].rule)
        if pool.apply(noticed_by, [unchanged]) != "nothing":
            sys.exit("The proof or a test fails with no mutation. Mend that first.")
        found = dict(zip(chosen, pool.map(noticed_by, chosen, chunksize=1), strict=True))
    rows = []
    for module in dict.fromkeys(one.module for one in chosen):
        judges = [judge for one, judge in found.items() if one.module == module]
        rows.append(
            [f"`{module}.py`", len(judges), *map(judges.count, ("proof", "test", "nothing"))]
        )
    if not options.only:
        header = ["", "Mutants", "Caught by the proof", "Else by a test", "Missed"]
        save("mutants", markdown(header, rows))
    sys.exit("nothing" in found.values())


def noticed_by(mutant: Mutant) -> str:
    import pytest

    from cacc.config.request import requested_settings
    from cacc.safety.proof import outcomes

    module = import_module(f"cacc.safety.{mutant.module}")
    source, changed = inspect.getsource(module), vars(module).copy()
    assert source.count(mutant.rule) == 1, mutant
    exec(source.replace(mutant.rule, mutant.weakened), changed)
    for name, function in inspect.getmembers(module, inspect.isfunction):
        function.__code__ = changed[name].__code__  # so wherever it was imported, it has changed
    a = requested_settings(
        ["vehicles/car", *(f"task.{one}" for one in VEHICLE.split())]
    ).task.assumptions
    judge, printed = "proof", os.dup(1)
    if all(one.verdict != "refuted" for one in outcomes(a, a, of_the_motion=False)):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        status = pytest.main(
            ["-x", "-p", "no:cacheprovider", *(str(TESTS / one) for one in JUDGES)]
        )
        judge = "test" if status == pytest.ExitCode.TESTS_FAILED else "nothing"
    os.write(printed, f"{mutant.name}: {judge}\n".encode())
    return judge


if __name__ == "__main__":
    main()
