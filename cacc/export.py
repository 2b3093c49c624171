"""Usage: python -m cacc.export RUN | FILE.ckpt | FILE.onnx [format=onnx|c|fmu] [out=PATH]

Write a run's best policy as a verified controller. Where each follower has its own policy, the
files are numbered from 1. A run gives the file that got its verdict. If this release builds
another controller from the checkpoint, you get that one, and a warning to evaluate it again.

  format=onnx  one file for onnxruntime; by default controller.onnx in the run folder
  format=c     C99 for a microcontroller, in the folder `out`; by default c/ in the run folder
  format=fmu   an FMI co-simulation unit around that C; by default controller.fmu
  name=PREFIX  for the C's files and functions, in place of `controller`

A highway run can be tuned here, with no training. It must then be evaluated again.

  comfort/soft, comfort/brisk, FILE.yaml, or task.comfort.accel=1.2 and the other task.comfort.*

The guard alone needs no training. Name a run, a preset or a vehicle file, and any task.* settings.

  part=guard   prove it, and write guard.onnx, guard.fmu or the folder guard/
"""

import sys
from collections.abc import Sequence
from pathlib import Path

from cacc import config
from cacc.config import assignments
from cacc.support.cli import run_command, split_arguments
from cacc.support.errors import UserError
from cacc.training.exporting import ExportSettings, export, export_guard


def main(argv: Sequence[str]) -> int:
    return run_command(_export, __doc__, argv)


def _export(argv: list[str]) -> None:
    names, overrides = split_arguments(argv)
    given = assignments.from_arguments(overrides)
    options = config.apply(
        ExportSettings(), [one for one in given if not one.key.startswith("task.")]
    )
    typed = [one for one in given if one.key.startswith("task.")]
    if names and options.part == "guard":
        export_guard(names, typed, options, print)
        return
    if names and assignments.is_source(names[0]):
        raise UserError(f"{names[0]} is no trained run. Train it, or add part=guard.")
    if not names or any(
        not name.startswith("comfort/") and not name.endswith((".yaml", ".yml"))
        for name in names[1:]
    ):
        raise UserError("Name one run folder, checkpoint or controller file. See --help.")
    tuning = assignments.from_sources(names[1:]) + typed
    export(Path(names[0]).expanduser(), options, print, _warn, tuning)


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
