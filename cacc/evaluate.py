"""Usage: python -m cacc.evaluate RUN | FILE.onnx | BASELINE | URL ... [key=value ...]

Set controllers side by side on the same test episodes. The task and data are those of the first
run or controller file, unless task.* and data.* settings change them.

  RUN, FILE.onnx              a run folder, or controller files
  http://HOST:PORT/MODEL      a running service, in closed loop; likewise udp://
  tuned:BASELINE              with its gains tuned on the validation episodes
  data.test=PATH              other recordings, or circuits
  out=FOLDER                  for report.html and metrics.json; by default a new one under runs/

The baselines of each task:

  highway   ploeg, path, acc, idm, mpc
  platoon   lqr, clairvoyant, ploeg, hcfs:RUN
  delay     dp, lp
  traction  acc
  path      lqr, stanley
  track     tracker, field, learned:RUN, paper:RUN, blend:RUN

On the highway task, the exit status is 1 if a controller fails a check.

  checks=[recordings,manoeuvres,string,map,sumo]
  manoeuvres=FILE.yaml        more manoeuvres
  limits.string_gain=1.02     and the other limits.* of docs/highway.md
"""

import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from cacc import config
from cacc.config import assignments
from cacc.config.run_folder import RunFolder
from cacc.config.schema import EvaluationSettings, RunSettings
from cacc.support.cli import run_command, split_arguments
from cacc.support.errors import RunStopped, UserError


def main(argv: Sequence[str]) -> int:
    return run_command(_evaluate, __doc__, argv)


def _evaluate(argv: list[str]) -> None:
    names, overrides = split_arguments(argv)
    if not names:
        raise UserError("Name at least one run, controller file or baseline. See --help.")
    given = assignments.from_arguments(overrides)
    runs = _runs(names)
    base = []
    for run in list(runs.values())[:1]:
        base = assignments.from_mapping({"task": asdict(run.task), "data": asdict(run.data)})
    # A file's task is not known until it is opened, so its keys are checked then.
    early = [one for one in given if runs or not one.key.startswith("task.")]
    options = config.resolve(base + early, EvaluationSettings)
    if options.out and RunFolder(Path(options.out)).config.exists():
        raise UserError(
            f"{options.out} holds a run, whose report would be lost. Choose another out."
        )

    from cacc.evaluation.contenders import open_contenders
    from cacc.evaluation.job import evaluate

    contenders = open_contenders(names)
    trained = [one.contract.vehicle for one in contenders.values() if one.contract]
    base = base or assignments.from_mapping({"task": trained[0] if trained else {}})
    settings = config.resolve(base + given, EvaluationSettings)
    rows = settings.task.manoeuvres(settings.manoeuvres)
    notes = [
        f"{name} was trained with other data settings than these episodes come from."
        for name, run in runs.items()
        if run.data != settings.data
    ]
    if failures := evaluate(settings, contenders, rows, notes):
        raise RunStopped("\n".join(failures))


def _runs(names: Sequence[str]) -> dict[str, RunSettings]:
    """The settings of each named run, also where it stands inside a hybrid."""
    runs = {}
    for name in names:
        for path in filter(None, (name, name.partition(":")[2])):
            if (file := RunFolder(Path(path).expanduser()).config).is_file():
                runs[path] = config.load(str(file))
    return runs


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
