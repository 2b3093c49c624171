"""The service in a child process on loopback, and a lean HTTP client for it."""

import json
import re
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

HOST = "127.0.0.1"


class Service(NamedTuple):
    process: subprocess.Popen
    port: int
    udp_port: int

    def memory_mb(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmRSS:\s+(\d+)", status)[0]) / 1024


@contextmanager
def serving(file: Path, interpreter: object = sys.executable) -> Iterator[Service]:
    words = [str(interpreter), "-m", "cacc_serve", str(file), "--port=0", "--udp-port=0"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline()
            ports = re.findall(rf"{HOST}:(\d+)", line) or sys.exit(line)
            yield Service(process, *map(int, ports))
        finally:
            process.terminate()


def http_request(route: str, body: bytes | None = None) -> bytes:
    if body is None:
        return f"GET {route} HTTP/1.1\r\nHost: x\r\n\r\n".encode()
    return (
        f"POST {route} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
    )


def tensor(name: str, rows: list[list[float]]) -> dict[str, Any]:
    return {"name": name, "datatype": "FP32", "shape": [len(rows), len(rows[0])], "data": rows}


def large_request(model: str, row: list[float], count: int | None = None) -> bytes:
    """A body of 1 MiB. By default it is all copies of the row, which are too many for a batch."""
    rows = [row] * (count or (2**20 - 200) // (len(json.dumps(row)) + 2))
    body = json.dumps({"inputs": [tensor("observation", rows)]}).encode().ljust(2**20)
    return http_request(f"/v2/models/{model}/infer", body)


class HttpLine:
    """One kept-alive connection. A fuller client would add its time to both sides of a ratio."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection((HOST, port), timeout=30)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reader = self._socket.makefile("rb")

    def ask(self, request: bytes) -> tuple[int, bytes]:
        self._socket.sendall(request)
        status, length = int(self._reader.readline().split()[1]), 0
        while (line := self._reader.readline()).strip():
            if line.startswith(b"content-length"):
                length = int(line.split()[1])
        return status, self._reader.read(length)
