"""Usage: python -m cacc.fit [PRESET | FILE.yaml ...] [key=value ...]

Train a controller, export it to ONNX, and judge the file beside classical control.
Later presets and files override earlier ones. The default preset is platoon/td3.

  --list           show the presets
  --show           print the resolved settings, and stop
  data.train=PATH  recordings: a file, folder, glob or [list]; without it the leader is synthetic
  data.test=PATH   without it, the last fifth of the events is held out
  task.name=gym:ID a Gymnasium environment with continuous actions
  seed=N
  out=FOLDER       the run folder; by default a new one under runs/
  resume=FOLDER    continue a run from its last checkpoint
"""

import sys
from collections.abc import Sequence

from cacc import config
from cacc.config import assignments
from cacc.config.request import requested_settings
from cacc.support.cli import run_command, split_arguments
from cacc.training.api import train


def main(argv: Sequence[str]) -> int:
    return run_command(_fit, __doc__, argv)


def _fit(argv: list[str]) -> None:
    if "--list" in argv:
        for name, file in assignments.presets().items():
            summary = file.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
            print(f"{name:28}{summary}")
        return
    if "--show" in argv:
        settings = requested_settings([argument for argument in argv if argument != "--show"])
        print(config.to_yaml(settings), end="")
        return
    train(*split_arguments(argv), verbose=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
