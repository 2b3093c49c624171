"""Usage: python -m cacc.fit [PRESET | FILE.yaml ...] [key=value ...]

Train a controller, export it to ONNX, and judge the file beside classical control.
Later presets and files override earlier ones. The default preset is platoon/td3.

  --list           show the presets
  --show           print every setting with its meaning, and stop
  data.train=PATH  recordings: a file, folder, glob or [list]; without it the leader is synthetic
  data.test=PATH   without it, the last fifth of the events is held out
  task.name=gym:ID a Gymnasium environment with continuous actions
  seed=N
  seeds=5          or seeds=[0,1,2]: a run for each, in FOLDER/seed-N
  workers=N        how many of those train at once; by default one for each core
  out=FOLDER       the run folder; by default a new one under runs/
  resume=FOLDER    continue a run from its last checkpoint
"""

import sys
from collections.abc import Sequence
from pkgutil import resolve_name

from cacc.config import assignments
from cacc.config.reference import explained
from cacc.config.request import requested_settings
from cacc.config.sweep_arguments import plain_arguments
from cacc.support.cli import environment, interrupt_on_signals, run_command, split_arguments
from cacc.support.console import as_typed
from cacc.support.errors import UserError
from cacc.support.workers import cores
from cacc.training.api import train, train_seeds


def main(argv: Sequence[str]) -> int:
    with environment(PL_GLOBAL_SEED=None):  # a command's seed is in its words
        return run_command(_fit, __doc__, argv)


def _fit(argv: list[str]) -> None:
    if "--list" in argv:
        for name, file in assignments.presets().items():
            summary = file.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
            print(f"{name:28}{summary}")
        return
    names, overrides = split_arguments(
        [argument for argument in plain_arguments(argv) if argument != "--show"]
    )
    own = [one for one in overrides if one.startswith(("seeds=", "workers="))]
    several = {one.key: one.value for one in assignments.from_arguments(own)}
    overrides = [one for one in overrides if one not in own]
    if "--show" in argv:
        settings = requested_settings([*names, *overrides])
        print(explained(settings), end="")
        for line in resolve_name(says)(settings.task) if (says := settings.task.remarks) else ():
            print(f"# {line}")
    elif "seeds" in several:
        interrupt_on_signals()
        runs = train_seeds(names, overrides, **{"workers": cores(), **several}, verbose=True)
        folder = as_typed(runs[0].path.parent)
        print(f"To see them together: python -m cacc.evaluate {folder}")
    elif several:
        raise UserError("workers shares out several seeds. Add seeds=N, or set train.threads.")
    else:
        train(names, overrides, verbose=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
