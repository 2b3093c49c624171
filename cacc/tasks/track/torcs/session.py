"""One car in one race: a server that we start or one that runs, held for a control period."""

from collections.abc import Iterator
from typing import Self

from cacc.config.schema import TorcsSettings
from cacc.support.errors import UserError
from cacc.tasks.track.settings import TrackSettings
from cacc.tasks.track.torcs import car, program
from cacc.tasks.track.torcs.recovery import Recovery
from cacc.tasks.track.torcs.scr import FIRST_PORT, TICK_S, Client, Readings

LAPS = 100  # so that no quicker driver ends the race
WRECKED = 10_000  # the damage beyond which TORCS takes a car out, and sends it nothing more


def starts_program(torcs: TorcsSettings) -> bool:
    return program.is_named() and not torcs.server


class Session:
    """`readings` are the newest, and `over` says that the race has ended for this car."""

    def __init__(self, task: TrackSettings, torcs: TorcsSettings) -> None:
        self._task, self._race, self.over = task, None, False
        self._recovery = Recovery(task.vehicle)
        sensors = task.range_finders_deg, torcs.timeout_s
        if starts_program(torcs):
            self._race = program.Race(str(torcs.track), torcs.opponents, LAPS, scr=True)
            self._client = Client("127.0.0.1", self._race.port, *sensors, self._race.watch)
        else:
            host, _, port = (torcs.server or "127.0.0.1").partition(":")
            self._client = Client(host, int(port or FIRST_PORT), *sensors)
        try:
            self._client.identify()
            self._read()
            if self.over:
                raise UserError("The SCR server ended its race before the start. Start a new one.")
            while not self.over and self.readings["curLapTime"][0] < 0:  # the countdown
                self._tick(0.0, 1.0)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def hold(self, steering: float, pedal: float) -> Iterator[Readings]:
        """Each tick's readings, while a command is held for a period."""
        for _ in range(max(round(self._task.period_s / TICK_S), 1)):
            if not self.over:
                self._tick(steering, pedal)
                yield self.readings

    def close(self) -> None:
        """A server that is not ours is sent back to the start, ready for the next driver."""
        if self._race:
            self._race.close()
        elif not self.over:
            self._client.ask_for_restart()
        self._client.close()
        self.over = True

    def _tick(self, steering: float, pedal: float) -> None:
        asked = car.controls(self._task.vehicle, self.readings, steering, pedal)
        self._client.drive(self._recovery(self.readings, asked))
        self._read()

    def _read(self) -> None:
        if readings := self._client.read():
            self.readings = readings
        self.over = not readings or readings["damage"][0] > WRECKED
