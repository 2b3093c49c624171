"""Time the controller as C, in process, over UDP and over HTTP, each beside its bare peer."""

import argparse
import json
import multiprocessing
import os
import socket
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import markdown, python, save
from benchmarks.publish import publish
from benchmarks.speed.loopback import HOST, HttpLine, http_request, large_request, serving, tensor
from cacc_export.c.folder import open_c
from cacc_serve import Controller
from cacc_serve.loading import start_session
from cacc_serve.packet import REQUEST, WITH_STATE, Packet, encode

TURNS, CALLS = 20, 500
LOAD_S = 120  # at the most


def in_turns(*calls: Callable[[], object]) -> np.ndarray:
    """Each call's median, p99 and worst in µs. They take turns, so drift touches all alike."""
    times: list[list[int]] = [[] for _ in calls]
    for _ in range(TURNS):
        for call, taken in zip(calls, times, strict=True):
            for _ in range(CALLS):
                began = time.perf_counter_ns()
                call()
                taken.append(time.perf_counter_ns() - began)
    return np.percentile(np.array(times)[:, CALLS:] / 1000, [50, 99, 100], axis=1).T


@contextmanager
def placed(client_core: int, servers: Sequence[int], server_core: int) -> Iterator[None]:
    """Pin this process and the servers' threads. Waking another core can cost five echoes."""
    allowed = os.sched_getaffinity(0)
    threads = [int(one.name) for pid in servers for one in Path(f"/proc/{pid}/task").iterdir()]
    os.sched_setaffinity(0, {client_core})
    for thread in threads:
        os.sched_setaffinity(thread, {server_core})
    yield
    for thread in (0, *threads):
        os.sched_setaffinity(thread, allowed)


def echo(bound: socket.socket) -> None:
    while True:
        bound.sendto(*bound.recvfrom(2048))


def load(port: int, request: bytes) -> None:
    line, end = HttpLine(port), time.monotonic() + LOAD_S
    while time.monotonic() < end:
        line.ask(request)


def udp_call(port: int, datagram: bytes) -> Callable[[], object]:
    client = socket.socket(type=socket.SOCK_DGRAM)
    client.connect((HOST, port))
    client.settimeout(5)
    return lambda: (client.send(datagram), client.recv(2048))


def c_beside(bare: Callable[[], object], file: Path, row: np.ndarray) -> np.ndarray:
    """The C takes its steps a hundred at a time, since a call from Python costs more than one."""
    with tempfile.TemporaryDirectory() as folder:
        python("-m", "cacc.export", file, "format=c", f"out={folder}")
        in_c = open_c(Path(folder), "controller")
    return in_turns(partial(in_c.decide, np.tile(row, (100, 1))), bare) / [[100], [1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a controller file")
    parser.add_argument("--publish", action="store_true", help="rewrite the table in the docs")
    options = parser.parse_args()

    controller, session = Controller(options.file), start_session(options.file.read_bytes())
    row = np.array(controller.contract.examples[0].observation, np.float32)
    feed = {"observation": row[None]} | (
        {"step": np.zeros(1, int)} if controller.contract.horizon else {}
    )
    if size := controller.contract.state_size:
        feed["state"] = np.zeros((1, size), np.float32)
    named = dict(zip(controller.names, row.tolist(), strict=True))
    bare = partial(session.run, None, feed)
    pairs = {
        "The exported C / `InferenceSession.run`": c_beside(bare, options.file, row),
        "`Controller`, array / `InferenceSession.run`": in_turns(
            partial(controller.decide, row), bare
        ),
        "`Controller`, by name / the same": in_turns(partial(controller.decide, named), bare),
    }

    infer = http_request(
        f"/v2/models/{options.file.stem}/infer",
        json.dumps({"inputs": [tensor("observation", [row.tolist()])]}).encode(),
    )
    plain = http_request(f"/models/{options.file.stem}", json.dumps(named).encode())
    datagram = encode(Packet(REQUEST, 1, 0, b"", row.tolist()), version=WITH_STATE)
    with serving(options.file) as service, socket.socket(type=socket.SOCK_DGRAM) as bound:
        bound.bind((HOST, 0))
        peer = multiprocessing.Process(target=echo, args=(bound,), daemon=True)
        peer.start()
        udp = udp_call(service.udp_port, datagram), udp_call(bound.getsockname()[1], datagram)
        line = HttpLine(service.port)
        assert line.ask(infer)[0] == line.ask(plain)[0] == 200 and udp[0]()[1][1] == 0
        empty = partial(line.ask, http_request("/v2/health/live"))
        cores, servers = sorted(os.sched_getaffinity(0)), (service.process.pid, peer.pid)
        with placed(cores[0], servers, cores[0]):
            pairs["UDP / a Python echo, both on the client's core"] = in_turns(*udp)
        with placed(cores[0], servers, cores[-1]):
            pairs["The same, both on another core"] = in_turns(*udp)
        pairs["The same, wherever Linux puts each"] = in_turns(*udp)
        pairs["HTTP inference / an empty route"] = in_turns(partial(line.ask, infer), empty)
        pairs["HTTP plain JSON / the same"] = in_turns(partial(line.ask, plain), empty)
        large = large_request(options.file.stem, row.tolist())
        assert line.ask(large)[0] == 400  # once all of it has been parsed
        for title, request in (("HTTP is saturated", infer), ("1 MiB bodies arrive", large)):
            loader = multiprocessing.Process(target=load, args=(service.port, request), daemon=True)
            loader.start()
            pairs[f"UDP while {title} / the echo"] = in_turns(*udp)
            loader.terminate()

    rows = [
        [
            name,
            f"{ours[0]:.1f}",
            f"{peer[0]:.1f}",
            f"{ours[0] / peer[0]:.2f}",
            f"{ours[1]:.0f}",
            f"{peer[1]:.0f}",
            f"{ours[2] / 1000:.1f}",
        ]
        for name, (ours, peer) in pairs.items()
    ]
    table = markdown(
        ["Call / its peer", "Median (µs)", "Peer's", "Ratio", "p99 (µs)", "Peer's", "Worst (ms)"],
        rows,
    )
    if options.publish:
        publish("latency", table)
    save("latency", table)


if __name__ == "__main__":
    main()
