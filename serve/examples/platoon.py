"""Four trucks platoon through the service on loopback: a join, a radio silence and a stop.

python platoon.py                   # starts a service for truck-fleet.onnx, and stops it again
python platoon.py --udp-port 9000   # uses one that serves that file already
"""

import argparse
import os
import re
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from pathlib import Path

from cacc_serve.client import Refused, UdpClient
from cacc_serve.vehicle import Vehicle

FILE = Path(__file__).with_name("truck-fleet.onnx")
SPEED, TOP_SPEED, TIME_GAP_S, FIRST_GAP_M = 20.0, 25.0, 0.8, 55.0
DELAY_S, LAG_S, FULL_BRAKE = 0.3, 0.55, 5.8
PAIR_S, SILENCE_S, HEARD_AGAIN_S, STOP_S, END_S = 5, 40, 45, 75, 85
EVENTS = {
    PAIR_S: "They pair",
    SILENCE_S: "The radio fails",
    HEARD_AGAIN_S: "The radio is back",
    STOP_S: "The first driver brakes fully",
}


class Truck:
    """A delay and a lag stand in for the real one."""

    def __init__(self, client: UdpClient, period_s: float, position: float) -> None:
        self.vehicle, self.period_s = Vehicle(client), period_s
        self.position, self.speed, self.accel, self.linked = position, SPEED, 0.0, False
        self.under_way = deque([0.0] * round(DELAY_S / period_s))

    def control(self, ahead: "Truck | None", pedal: float | None) -> None:
        command = self.vehicle.step(
            gap=ahead.position - self.position if ahead else None,
            lead_speed=ahead.speed if ahead else None,
            speed=self.speed,
            accel=self.accel if self.speed > 0 else max(self.accel, 0),
            set_speed=TOP_SPEED if ahead else SPEED,
            time_gap=TIME_GAP_S,
        )
        if pedal is not None:
            self.vehicle.overridden(pedal)
        self.linked = command.linked
        self.under_way.append(command.accel if pedal is None else pedal)

    def move(self) -> None:
        asked, dt = self.under_way.popleft(), self.period_s / 10
        for _ in range(10):
            self.accel += (asked - self.accel) * dt / LAG_S
            self.speed = max(self.speed + self.accel * dt, 0)
            self.position += self.speed * dt


def drive(client: UdpClient) -> None:
    period_s = client.describe().period_s
    trucks = [Truck(client, period_s, -FIRST_GAP_M * place) for place in range(4)]
    least_gap = FIRST_GAP_M
    print("Time (s)  Speed (m/s)  Gaps (m), with * where linked")
    for number in range(round(END_S / period_s) + 1):
        time_s = round(number * period_s, 6)
        for sender, (ahead, truck) in enumerate(pairwise(trucks)):
            if time_s == PAIR_S:
                truck.vehicle.pair(sender, clock_error_s=0)  # here they share one clock
            if ahead.vehicle.message and not SILENCE_S <= time_s < HEARD_AGAIN_S:
                truck.vehicle.hear(sender, ahead.vehicle.message, age_s=period_s)
        trucks[0].control(None, -FULL_BRAKE if time_s >= STOP_S else None)
        for ahead, truck in pairwise(trucks):
            truck.control(ahead, None)

        gaps = [(ahead.position - one.position, one.linked) for ahead, one in pairwise(trucks)]
        least_gap = min(least_gap, *(gap for gap, _ in gaps))
        if time_s % 5 == 0:
            shown = "".join(f"{gap:6.1f}{'*' if linked else ' '}" for gap, linked in gaps)
            print(f"{time_s:8.0f}{trucks[0].speed:13.1f}{shown}  {EVENTS.get(int(time_s), '')}")
        for truck in trucks:
            truck.move()
    print(f"The least gap was {least_gap:.1f} m.")


@contextmanager
def own_service() -> Iterator[int]:
    """Its UDP port."""
    words = [sys.executable, "-m", "cacc_serve", str(FILE), "--port=0", "--udp-port=0"]
    with subprocess.Popen(
        words, stderr=subprocess.PIPE, encoding="utf-8", errors="replace"
    ) as service:
        try:
            assert service.stderr
            line = service.stderr.readline()
            if not (ports := re.findall(r"127\.0\.0\.1:(\d+)", line)):
                sys.exit(f"The service did not start. {line.strip()}")
            yield int(ports[-1])
        finally:
            service.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--udp-port", type=int, help="of a running service on this machine")
    given, key = parser.parse_args().udp_port, os.environ.get("CACC_KEY", "").strip()
    with (
        nullcontext(given) if given else own_service() as port,
        UdpClient(port, model=FILE.stem, deadline_s=5, key=key) as client,
    ):
        try:
            drive(client)
        except (TimeoutError, Refused) as error:
            sys.exit(f"UDP port {port} does not serve {FILE.name}: {error}.")


if __name__ == "__main__":
    main()
