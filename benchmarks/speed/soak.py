"""A million concurrent requests, with reloads, large and malformed requests mixed in.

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

from benchmarks.speed.loopback import HOST, HttpLine, http_request, large_request, serving, tensor
from cacc_serve import Controller
from cacc_serve.bodies import MAX_BATCH
from cacc_serve.packet import REQUEST, WITH_STATE, Packet, Status, decode, encode

# With their shares of the requests. A large one has a body of nearly 1 MiB.
CLIENTS = {"udp 1": 0.4, "udp 2": 0.4, "infer": 0.1, "plain": 0.0999, "large": 0.0001}
MALFORMED_SHARE = 0.05
SWAP_S = 0.7
ALLOWED_GROWTH_MB = 5


def client(kind: str, count: int, ports: tuple[int, int], files: list[Path]) -> int:
    """Returns the number of wrong answers."""
    chance, controllers = random.Random(kind), [Controller(file) for file in files]
    first, names = controllers[0], controllers[0].names
    ranges = np.transpose([(one.low, one.high) for one in first.contract.observation])
    rows = np.random.default_rng(0).uniform(*ranges, (500, len(names))).astype(np.float32).tolist()
    # Each state is the first file's, so the second must notice that and restart.
    has_state = first.contract.state_size > 0
    states = [first.decide(row).next_state.tolist() if has_state else None for row in rows]
    allowed = [
        [one.decide(row, state=state).action.tolist() for one in controllers]
        for row, state in zip(rows, states, strict=True)
    ]
    line, udp = HttpLine(ports[0]), socket.socket(type=socket.SOCK_DGRAM)
    udp.connect((HOST, ports[1]))
    udp.settimeout(30)
    wrong = 0
    for sequence in range(count):
        index, malformed = chance.randrange(len(rows)), chance.random() < MALFORMED_SHARE
        row, state = rows[index], states[index] or []
        if kind == "large":
            status, text = line.ask(large_request("car", row, MAX_BATCH))
            found = json.loads(text)["outputs"][0]["data"] if status == 200 else np.nan
            wrong += not any(np.allclose(found, one(row)[0], atol=1e-4) for one in controllers)
            continue
        cut = chance.randint(1, 12) if malformed and chance.random() < 0.5 else 0
        if malformed and not cut:  # a file with a state has an answer to NaN
            row = row[1:] if has_state else chance.choice([row[1:], [float("nan"), *row[1:]]])
        if kind.startswith("udp"):
            request = Packet(REQUEST, sequence, len(state), b"car", [*row, *state])
            udp.send(encode(request, version=WITH_STATE)[: -cut or None])
            reply = decode(udp.recv(2048))
            wrong += reply.sequence != sequence
            actions = len(reply.values) - reply.extras - reply.step
            action = list(reply.values[:actions]) if reply.status <= Status.OUT_OF_RANGE else None
        else:
            inputs = [tensor("observation", [row]), *[tensor("state", [state])] * has_state]
            named = dict(zip(names, row, strict=False)) | ({"state": state} if state else {})
            route, body = {
                "infer": ("/v2/models/car/infer", {"inputs": inputs}),
                "plain": ("/models/car", named),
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
