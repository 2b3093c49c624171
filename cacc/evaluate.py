"""Usage: python -m cacc.evaluate RUN | FILE.onnx | BASELINE | URL ... [key=value ...]

Set controllers side by side on the same test episodes. The task and data are those of the first
run or controller file, unless task.* and data.* settings change them.

  RUN, FILE.onnx            a run folder, or controller files
  lqr, ploeg, clairvoyant   the platoon's baselines; with none named, lqr and clairvoyant
  hcfs:RUN                  the hybrid of a trained controller and Ploeg's law
  http://HOST:PORT/MODEL    a running service, in closed loop; likewise udp://
  data.test=PATH            other recordings
  out=FOLDER                for report.html and metrics.json; by default a new one under runs/
"""

import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from cacc import assignments, config
from cacc.assignments import Assignment
from cacc.cli import run_command, split_arguments
from cacc.errors import UserError
from cacc.files import write_atomically
from cacc.run_folder import RunFolder
from cacc.schema import RunSettings


def main(argv: Sequence[str]) -> int:
    return run_command(_evaluate, __doc__, argv)


def _evaluate(argv: list[str]) -> None:
    names, overrides = split_arguments(argv)
    if not names:
        raise UserError("Name at least one run, controller file or baseline. See --help.")
    given = assignments.from_arguments(overrides)
    runs = _runs(names)
    first_run = _task_and_data(next(iter(runs.values()))) if runs else []
    # A file's task is not known until it is opened, so its keys are checked then.
    early = [one for one in given if runs or not one.key.startswith("task.")]
    out = config.resolve(first_run + early).out
    for one in given:
        if one.key != "out" and not one.key.startswith(("task.", "data.")):
            raise UserError(f"{one.key} has no effect here. Give task.*, data.* or out.")
    if out and RunFolder(Path(out)).config.exists():
        raise UserError(f"{out} holds a run, whose report would be lost. Choose another out.")

    import torch

    from cacc.evaluation.comparison import Comparison
    from cacc.evaluation.contenders import open_contenders
    from cacc.evaluation.report import write_report
    from cacc.tasks.problem import Problem

    torch.set_num_threads(1)
    contenders = open_contenders(names)
    trained = [one.contract.vehicle for one in contenders.values() if one.contract]
    base = first_run or assignments.from_mapping({"task": trained[0] if trained else {}})
    settings = config.resolve(base + given)
    problem = Problem(settings.task, settings.data, test_only=True)
    task = problem.test()
    if not any(name in task.baselines() for name in names):
        contenders |= open_contenders(task.yardsticks)
    comparison = Comparison(task, {name: one.team(task) for name, one in contenders.items()})
    comparison.probe({name: one.team for name, one in contenders.items()})

    notes = problem.split.notes + [
        f"{name} was trained on other data settings than these episodes come from."
        for name, run in runs.items()
        if run.data != settings.data
    ]
    folder = RunFolder(Path(out)) if out else RunFolder.fresh(Path("runs"), "evaluation")
    write_report(folder.report, "Evaluation", notes, comparison)
    write_atomically(folder.summary, json.dumps(comparison.summary(), indent=2) + "\n")
    print(*notes, *(f"\n{table.text()}" for table in comparison.tables()), sep="\n")
    print(f"\nWrote {folder.report} and {folder.summary.name}")


def _runs(names: Sequence[str]) -> dict[str, RunSettings]:
    """The settings of each named run, also where it stands inside a hybrid."""
    runs = {}
    for name in names:
        for path in filter(None, (name, name.partition(":")[2])):
            if (file := RunFolder(Path(path).expanduser()).config).is_file():
                runs[path] = config.load(str(file))
    return runs


def _task_and_data(run: RunSettings) -> list[Assignment]:
    return assignments.from_mapping({"task": asdict(run.task), "data": asdict(run.data)})


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
