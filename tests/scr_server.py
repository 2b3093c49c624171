"""A stand-in for TORCS: a round track, a car on rails, and the SCR protocol.

As a program it takes the same arguments. It dies on the track `crash`, and is silent on `mute`.
"""

import math
import os
import re
import socket
import sys
import time
from pathlib import Path

RADIUS_M, HALF_WIDTH_M, WHEELBASE_M, TICK_S = 40.0, 6.0, 2.64, 0.02
BT_LAP_S = 12.5
RESULTS = f"""<params><section name="Rank"><section name="1"><attnum name="time" val="{BT_LAP_S}"/>
<attnum name="top speed" val="25"/><attnum name="dammages" val="0"/></section></section></params>"""


def serve(server, heard, fault=None, radius_m=RADIUS_M, damage_rate=0, ticks=10**6):
    """One race, anticlockwise. Every datagram that comes is added to `heard`."""
    greeting, client = server.recvfrom(1000)
    heard.append(greeting.decode())
    angles = [math.radians(float(one)) for one in heard[-1][9:-1].split()]
    server.sendto(b"***identified***\0", client)
    turned, heading, speed, clock, lap_s, gear = 0.0, 0.0, 0.0, -0.1, 0.0, 0
    for _ in range(ticks):
        if clock > 1 and fault:
            fault()
        groups = {
            "angle": [-heading],
            "trackPos": [(RADIUS_M - radius_m) / HALF_WIDTH_M],
            "speedX": [speed * 3.6],
            "speedY": [0],
            "wheelSpinVel": [speed / 0.33] * 4,
            "rpm": [5000],
            "track": [_range(radius_m, heading - one) for one in angles],
            "opponents": [200] * 36,
            "gear": [gear],
            "damage": [max(damage_rate * clock, 0)],
            "distRaced": [turned * RADIUS_M],
            "curLapTime": [clock],
            "lastLapTime": [lap_s],
            "x": [radius_m * math.cos(turned)],
            "y": [radius_m * math.sin(turned)],
            "weather": ["fair"],
        }
        text = "".join(f"({name} {' '.join(map(str, one))})" for name, one in groups.items())
        server.sendto(text.encode() + b"\0", client)
        while (answer := server.recv(1000).decode()).startswith("SCR"):
            pass
        heard.append(answer)
        asked = {name: float(one) for name, one in re.findall(r"\((\w+) (\S+?)\)", answer)}
        if asked.get("meta"):
            server.sendto(b"***restart***\0", client)
            return
        gear, clock = int(asked["gear"]), clock + TICK_S
        if clock > 0:
            speed = max(speed + TICK_S * (8 * asked["accel"] - 40 * asked["brake"]), 0.0)
        onward = TICK_S * speed * math.cos(heading) / radius_m
        radius_m -= TICK_S * speed * math.sin(heading)
        heading += TICK_S * speed * math.radians(21) * asked["steer"] / WHEELBASE_M - onward
        turned += onward
        lap_s = lap_s or clock * (turned > math.tau)
    server.sendto(b"***shutdown***\0", client)


def _range(radius_m, leftward):
    if abs(radius_m - RADIUS_M) > HALF_WIDTH_M:
        return -1
    middle = radius_m * math.sin(leftward)
    inner, outer = (
        middle**2 - radius_m**2 + (RADIUS_M + one * HALF_WIDTH_M) ** 2 for one in (-1, 1)
    )
    return middle - math.sqrt(inner) if inner > 0 < middle else middle + math.sqrt(outer)


def main():
    race = Path(sys.argv[sys.argv.index("-r") + 1]).read_text()
    if not (car := re.search(r'"scr_server"/><attnum name="idx" val="(\d)"', race)):
        (folder := Path.home() / ".torcs/results/race").mkdir(parents=True)
        (folder / "results.xml").write_text(RESULTS)
        return
    faults = {'"crash"': os.abort, '"mute"': lambda: time.sleep(600)}
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 3001 + int(car[1])))
        serve(server, [], next((one for name, one in faults.items() if name in race), None))


if __name__ == "__main__":
    main()
