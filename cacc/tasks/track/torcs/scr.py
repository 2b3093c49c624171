"""The SCR protocol: a datagram of readings for each tick, and one of controls in answer."""

import re
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from cacc.support.errors import UserError

FIRST_PORT = 3001  # plus the car's index
TICK_S = 0.02
POLL_S = 0.02  # between attempts to connect, and between looks at the program

Readings = dict[str, list[float]]

_GROUP = re.compile(r"\((\w+) ([^()]*)\)")
_NEEDED = {"track": 19, "opponents": 36, "wheelSpinVel": 4} | dict.fromkeys(
    (
        *("angle", "trackPos", "speedX", "speedY", "rpm", "gear"),
        *("damage", "distRaced", "curLapTime", "lastLapTime"),
    ),
    1,
)


class Controls(NamedTuple):
    accel: float
    brake: float
    gear: int
    steer: float  # in full locks, to the left
    clutch: float = 0.0


class Client:
    """`watch` is called while the server is silent, and raises if it knows why."""

    def __init__(
        self,
        host: str,
        port: int,
        range_finders_deg: Sequence[float],
        timeout_s: float,
        watch: Callable[[], None] = lambda: None,
    ) -> None:
        self._name, self._timeout_s, self._watch = f"{host}:{port}", timeout_s, watch
        self._greeting = f"SCR(init {' '.join(f'{one:g}' for one in range_finders_deg)})"
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.settimeout(POLL_S)
        try:
            self._socket.connect((host, port))
        except OSError as error:
            self.close()
            raise UserError(f"Cannot reach {self._name}: {error}. Check torcs.server.") from None

    def identify(self) -> None:
        deadline = time.monotonic() + self._timeout_s
        while time.monotonic() < deadline:
            self._send(self._greeting)
            answer = self._receive()
            if answer == "***identified***":
                return
            if not answer:
                self._watch()
                time.sleep(POLL_S)
        raise UserError(
            f"No SCR server answered at {self._name} in {self._timeout_s:g} s. Start a race with "
            "the driver scr_server in TORCS, or set CACC_TORCS to the program torcs."
        )

    def read(self) -> Readings | None:
        """The next tick's readings, or None if the race is over."""
        deadline = time.monotonic() + self._timeout_s
        while (text := self._receive()) in ("", "***identified***"):
            self._watch()
            if time.monotonic() > deadline:
                raise UserError(
                    f"The SCR server at {self._name} has been silent for {self._timeout_s:g} s. "
                    "See whether TORCS is paused or has crashed, or raise torcs.timeout_s."
                )
        return None if text.startswith("***") else self._parsed(text)

    def drive(self, controls: Controls) -> None:
        self._send("".join(f"({name} {one:.5g})" for name, one in controls._asdict().items()))

    def ask_for_restart(self) -> None:
        self._send("(accel 0)(brake 0)(gear 0)(steer 0)(meta 1)")

    def close(self) -> None:
        self._socket.close()

    def _send(self, text: str) -> None:
        with suppress(ConnectionError):  # nothing listens, which `read` finds out
            self._socket.send(text.encode())

    def _receive(self) -> str:
        try:
            return self._socket.recv(4096).decode("ascii", "replace").strip("\0 \n")
        except (TimeoutError, ConnectionError):
            return ""

    def _parsed(self, text: str) -> Readings:
        readings = {}
        for name, values in _GROUP.findall(text):
            with suppress(ValueError):  # a server may add groups of its own
                readings[name] = [*map(float, values.split())]
        if wrong := [name for name, n in _NEEDED.items() if len(readings.get(name, ())) != n]:
            raise UserError(
                f"The server at {self._name} sent no usable {wrong[0]}. Check that it is TORCS "
                "with the SCR patch."
            )
        return readings
