"""A million requests from concurrent clients, with reloads and malformed requests mixed in.

Every answer must be one of the two files' actions for that very input. Exits 1 on any fault.
"""

import argparse
import json
import multiprocessing
import random
import socket
import sys
import tempfile
import threading
from itertools import cycle
from pathlib import Path

import numpy as np
from loopback import HOST, HttpLine, http_request, serving

from cacc_serve import Controller
from cacc_serve.packet import REQUEST, Packet, Status, decode, encode

CLIENTS = {"udp 1": 0.4, "udp 2": 0.4, "infer": 0.1, "plain": 0.1}  # with their shares of requests
MALFORMED_SHARE = 0.05
SWAP_S = 0.7
ALLOWED_GROWTH_MB = 5


def client(kind: str, count: int, ports: tuple[int, int], files: list[Path]) -> int:
    """Returns the number of wrong answers."""
    chance, controllers = random.Random(kind), [Controller(file) for file in files]
    names = controllers[0].names
    rows = np.random.default_rng(0).uniform(-3, 3, (500, len(names))).astype(np.float32).tolist()
    allowed = [[one(row).tolist() for one in controllers] for row in rows]
    line, udp = HttpLine(ports[0]), socket.socket(type=socket.SOCK_DGRAM)
    udp.connect((HOST, ports[1]))
    udp.settimeout(30)
    wrong = 0
    for sequence in range(count):
        index, malformed = chance.randrange(len(rows)), chance.random() < MALFORMED_SHARE
        row = rows[index]
        cut = chance.randint(1, 12) if malformed and chance.random() < 0.5 else 0
        if malformed and not cut:
            row = chance.choice([row[1:], [float("nan"), *row[1:]]])
        if kind.startswith("udp"):
            udp.send(encode(Packet(REQUEST, sequence, 0, b"car", row))[: -cut or None])
            reply = decode(udp.recv(2048))
            wrong += reply.sequence != sequence
            action = (
                list(reply.values[: -reply.extras or None])
                if reply.status <= Status.OUT_OF_RANGE
                else None
            )
        else:
            tensor = {
                "name": "observation",
                "datatype": "FP32",
                "shape": [1, len(row)],
                "data": row,
            }
            route, body = {
                "infer": ("/v2/models/car/infer", {"inputs": [tensor]}),
                "plain": ("/models/car", dict(zip(names, row, strict=False))),
            }[kind]
            status, text = line.ask(http_request(route, json.dumps(body).encode()[: -cut or None]))
            wrong += status not in (200, 400)
            action = None
            if status == 200:
                answer = json.loads(text)
                action = (
                    answer["outputs"][0]["data"]
                    if kind == "infer"
                    else [*answer["action"].values()]
                )
        wrong += action is not None if malformed else action not in allowed[index]
    return wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs=2, type=Path, help="two controllers for the same task")
    parser.add_argument("--requests", type=int, default=1_000_000)
    options = parser.parse_args()
    first, second = (file.read_bytes() for file in options.files)

    with tempfile.TemporaryDirectory() as folder:
        (served := Path(folder, "car.onnx")).write_bytes(first)
        with serving(served) as service, multiprocessing.Pool(len(CLIENTS)) as pool:
            log: list[str] = []
            threading.Thread(target=log.extend, args=(service.process.stderr,), daemon=True).start()
            ports = service.port, service.udp_port
            jobs = [
                (kind, int(share * options.requests), ports, options.files)
                for kind, share in CLIENTS.items()
            ]
            result, memory = pool.starmap_async(client, jobs), []
            for content in cycle([second, first[:999], first]):
                served.write_bytes(content)
                result.wait(SWAP_S)
                memory.append(service.memory_mb())
                if result.ready():
                    break
            wrong, alive = sum(result.get()), service.process.poll() is None

    warm, last = (max(part) for part in np.array_split(memory, 4)[::3])
    reloads = sum(line.startswith("Reloaded") for line in log)
    refused = sum("keeps running" in line for line in log)
    print(f"{options.requests:,} requests, {reloads} reloads, {refused} bad files refused")
    print(f"{wrong} wrong answers; {warm:.1f} MB in the first quarter, {last:.1f} MB in the last")
    faults = wrong, not alive, len(log) > reloads + refused, last > warm + ALLOWED_GROWTH_MB
    sys.exit(int(any(faults)))


if __name__ == "__main__":
    main()
