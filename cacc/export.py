"""Usage: python -m cacc.export RUN | FILE.ckpt [out=FILE.onnx]

Write a checkpoint's best policy as a verified controller file. Where each follower has its own
policy, the files are numbered from 1.

  out=FILE.onnx  by default controller.onnx, in the run folder or beside the checkpoint
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cacc import config
from cacc.config import assignments, schema
from cacc.config.run_folder import RunFolder
from cacc.support.cli import run_command, split_arguments
from cacc.support.errors import UserError
from cacc.training.api import export_checkpoint


@dataclass
class ExportSettings:
    out: str | None = schema.path()


def main(argv: Sequence[str]) -> int:
    return run_command(_export, __doc__, argv)


def _export(argv: list[str]) -> None:
    names, overrides = split_arguments(argv)
    options = config.apply(ExportSettings(), assignments.from_arguments(overrides))
    if len(names) != 1:
        raise UserError("Name one run folder or checkpoint file. See --help.")
    source = Path(names[0]).expanduser()
    if not source.exists():
        raise UserError(f"{source} does not exist. Check the path.")
    checkpoint = RunFolder(source).checkpoint if source.is_dir() else source
    out = Path(options.out or RunFolder(source if source.is_dir() else source.parent).controller)
    if out.suffix != ".onnx":
        raise UserError(f"out={out} is not an ONNX file's name. End it in .onnx.")
    for file in export_checkpoint(checkpoint, out):
        print(f"Wrote {file}")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
