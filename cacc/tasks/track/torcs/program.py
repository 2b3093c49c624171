"""TORCS as a program of ours: one race with no graphics, in a home folder of its own."""

import os
import shutil
import socket
import subprocess
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple, Self
from xml.etree import ElementTree

from filelock import FileLock, Timeout

from cacc.support.errors import UserError
from cacc.tasks.track.torcs.scr import FIRST_PORT

VARIABLE = "CACC_TORCS"
SCR_CARS = 10
PATIENCE_US = 2_000_000_000  # the longest that it can be told to wait for our controls
BT = "bt:2"  # TORCS's own driver, in the SCR server's car
BT_TIMEOUT_S = 120

# `torcs` is a script around the real program. The whole group is killed when our end of the pipe
# closes, which also happens if we are killed.
_WATCHED = 'exec 3<&0; (read _ <&3; kill -9 0) & "$0" "$@" </dev/null'

_RACE = """<?xml version="1.0" encoding="UTF-8"?>
<params name="Race">
  <section name="Header"><attstr name="name" val="Race"/></section>
  <section name="Tracks"><section name="1">
    <attstr name="name" val="{name}"/><attstr name="category" val="{category}"/>
  </section></section>
  <section name="Races"><section name="1"><attstr name="name" val="Race"/></section></section>
  <section name="Race">
    <attnum name="laps" val="{laps}"/>
    <attstr name="type" val="race"/>
    <attstr name="starting order" val="drivers list"/>
    <section name="Starting Grid">
      <attnum name="rows" val="2"/>
      <attnum name="distance to start" val="25"/>
      <attnum name="distance between columns" val="20"/>
      <attnum name="offset within a column" val="10"/>
      <attnum name="initial height" val="0.2"/>
    </section>
  </section>
  <section name="Drivers">{drivers}</section>
</params>
"""
_DRIVER = """
    <section name="{}"><attstr name="module" val="{}"/><attnum name="idx" val="{}"/></section>"""


class Result(NamedTuple):
    """All that TORCS tells of a driver of its own."""

    lap_time_s: float
    damage: float
    top_speed_mps: float


def is_named() -> bool:
    return bool(os.environ.get(VARIABLE))


class Race:
    """A race on `NAME` or `CATEGORY/NAME`. The drivers are `MODULE:INDEX`, from the pole back."""

    def __init__(self, track: str, drivers: Sequence[str], laps: int, *, scr: bool = False) -> None:
        """With `scr`, a car that listens on `port` starts behind them."""
        program, self._track = _program(), track
        held = ExitStack()
        self.close = weakref.finalize(self, held.close)
        self._home = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="cacc-torcs-")))
        if scr:
            self.port = _free_port(held)
            drivers = [*drivers, f"scr_server:{self.port - FIRST_PORT}"]
        category, _, name = track.rpartition("/")
        grid = "".join(_DRIVER.format(at, *one.split(":")) for at, one in enumerate(drivers, 1))
        text = _RACE.format(name=name, category=category or "road", laps=laps, drivers=grid)
        (file := self._home / "race.xml").write_text(text)
        with (self._home / "output").open("wb") as output:
            self._process = subprocess.Popen(
                ["sh", "-c", _WATCHED, program, "-t", str(PATIENCE_US), "-nolaptime", "-r", file],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | {"HOME": str(self._home)},
                start_new_session=True,
            )
        held.callback(_stop, self._process)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def watch(self) -> None:
        if self._process.poll() is not None:
            raise self._ended()

    def result(self) -> Result:
        """The winner's, once the race is over."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(BT_TIMEOUT_S)
        for file in self._home.glob(".torcs/results/race/*.xml"):
            for winner in ElementTree.parse(file).iterfind(".//*[@name='Rank']/*[@name='1']"):
                found = {one.get("name"): one.get("val", "") for one in winner}
                return Result(*(float(found[key]) for key in ("time", "dammages", "top speed")))
        raise self._ended()

    def _ended(self) -> UserError:
        said = (self._home / "output").read_text(errors="replace").strip().splitlines()
        if any("Segmentation" in line for line in said) or self._process.returncode:
            what = "crashed"
        else:
            what = "ended early"
        last = " ".join(said[-1].split())[:160] if said else "nothing"
        return UserError(
            f"TORCS {what} on the track {self._track}. It does so if it lacks that track or a "
            f"driver, so check their names. The last that it said: {last}"
        )


def _program() -> str:
    named = os.environ.get(VARIABLE, "")
    if not (found := shutil.which(str(Path(named).expanduser()))):
        cause = f"{VARIABLE} is {named}, which is no program." if named else "TORCS is not named."
        raise UserError(f"{cause} Set {VARIABLE} to `torcs`, built with the SCR server.")
    if os.name != "posix":
        raise UserError(f"On this system, start TORCS's race yourself, and unset {VARIABLE}.")
    return found


def _free_port(held: ExitStack) -> int:
    """The lock keeps others of ours from the port until TORCS has bound it."""
    for port in range(FIRST_PORT, FIRST_PORT + SCR_CARS):
        name = f"cacc-torcs-{os.getuid()}-{port}.lock"
        lock = FileLock(Path(tempfile.gettempdir(), name), timeout=0, thread_local=False)
        with suppress(Timeout, OSError), ExitStack() as taken:
            taken.enter_context(lock)
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", port))
            held.push(taken.pop_all())
            return port
    raise UserError(
        f"All {SCR_CARS} of the SCR server's ports are taken. Stop other races, or lower "
        "train.envs."
    )


def _stop(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, 9)
    assert process.stdin
    process.stdin.close()
    process.wait()
