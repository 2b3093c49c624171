"""Usage: python -m cacc.examples.radio [key=value ...]

Write radio logs of a platoon on IEEE 802.11p, as ns-3 simulates it among other senders. This needs
a C++ compiler and ns-3 up to 3.37. On Debian 12: apt install g++ libns3-dev

  others=[0,100,220]  the numbers of other senders, with a log for each
  duration_s=20      the length of each log
  out=radio          the folder for the logs
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cacc import config
from cacc.config import assignments
from cacc.config.schema import within
from cacc.data.messages import read_message_log
from cacc.support.cli import run_command
from cacc.support.errors import UserError
from cacc.support.files import write_atomically
from cacc_export.c.compilers import split_command

_LIBRARIES = "core", "network", "mobility", "propagation", "wifi", "wave"


@dataclass
class Options:
    others: list[int] = within([0, 100, 220], 0, 2000)
    duration_s: float = within(20.0, 3, 3600)
    out: str = "radio"


def main(argv: Sequence[str]) -> int:
    return run_command(_write_logs, __doc__, argv)


def _write_logs(argv: list[str]) -> None:
    options = config.apply(Options(), assignments.from_arguments(argv))
    with tempfile.TemporaryDirectory() as scratch:
        program = _built(Path(scratch, "radio"))
        for others in options.others:
            words = [str(program), f"--others={others}", f"--duration={options.duration_s}"]
            table = subprocess.run(words, capture_output=True, encoding="utf-8", check=True).stdout
            write_atomically(file := Path(options.out, f"{others}-others.csv"), table)
            print(f"Wrote {file}, in which {read_message_log(file).lost_share:.1%} are lost.")


def _built(program: Path) -> Path:
    source = Path(__file__).with_suffix(".cc")
    words = [
        *split_command(os.environ.get("CXX", "c++")),
        "-std=c++17",
        str(source),
        "-o",
        str(program),
    ]
    words += [f"-lns3-{name}" for name in _LIBRARIES]
    try:
        subprocess.run(words, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        raise UserError(
            "The scenario did not compile. It needs a C++ compiler and ns-3 with its wave module. "
            "On Debian 12: apt install g++ libns3-dev"
        ) from None
    return program


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
