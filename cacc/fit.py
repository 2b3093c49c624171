"""Usage: python -m cacc.fit [PRESET | FILE.yaml] [key=value ...]

Train a controller, export it to ONNX, and judge the file beside classical control.
The default preset is platoon/td3.

  --list           show the presets
  --show           print the resolved settings, and stop
  data.train=PATH  recordings: a file, folder, glob or [list]; without it the leader is synthetic
  data.test=PATH   without it, the last fifth of the events is held out
  seed=N
  out=FOLDER       the run folder; by default a new one under runs/
  resume=FOLDER    continue a run from its last checkpoint
"""

import sys
from collections.abc import Sequence

from cacc import config
from cacc.config import assignments
from cacc.config.run_folder import RunFolder
from cacc.support.cli import run_command
from cacc.training.request import requested_settings


def main(argv: Sequence[str]) -> int:
    return run_command(_fit, __doc__, argv)


def _fit(argv: list[str]) -> None:
    if "--list" in argv:
        for name, file in assignments.presets().items():
            summary = file.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
            print(f"{name:28}{summary}")
        return
    settings = requested_settings([argument for argument in argv if argument != "--show"])
    if "--show" in argv:
        print(config.to_yaml(settings), end="")
        return
    RunFolder.for_run(settings)  # refuses a taken folder before the wait for torch

    from cacc.training.run import fit

    fit(settings)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
