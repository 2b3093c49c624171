"""Usage: cacc COMMAND [...]

  identify  write a vehicle file from a vehicle's logs
  fit       train a controller, judge it and export it
  evaluate  compare runs, controller files, services and baselines
  export    write a controller as an ONNX file, as C or as an FMU
  sweep     run a sweep file on this machine or a Ray cluster
  data      show how recordings are understood
  serve     run controller files as a service

Each command has its own --help, and `cacc --version` names the release.
"""

import sys
from importlib import import_module

from cacc.support.cli import run_command
from cacc.support.errors import suggest

_COMMANDS = {
    "identify": "cacc.identify",
    "fit": "cacc.fit",
    "evaluate": "cacc.evaluate",
    "export": "cacc.export",
    "sweep": "cacc.sweep",
    "data": "cacc.data.__main__",
    "serve": "cacc_serve.__main__",
}


def main() -> int:
    name, *rest = sys.argv[1:] or ["--help"]
    if name in ("-h", "--help", "--version"):
        return run_command(print, __doc__, [name])
    if name not in _COMMANDS:
        print(f"There is no command {name}. {suggest(name, _COMMANDS)}", file=sys.stderr)
        return 2
    sys.path.append("")  # as under `python -m`, a user's own task may lie in this folder
    return import_module(_COMMANDS[name]).main(rest)


if __name__ == "__main__":
    sys.exit(main())
