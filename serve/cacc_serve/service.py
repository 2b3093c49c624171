"""Start the servers, and stop them cleanly."""

import errno
import gc
import ipaddress
import os
import signal
import socket
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import uvicorn

from cacc_serve.client import resolve
from cacc_serve.connections import MAX_CONNECTIONS, STALL_S, Connection
from cacc_serve.http import Routes
from cacc_serve.metrics import Metrics
from cacc_serve.models import load_models, log, watch
from cacc_serve.packet import NAME_BYTES
from cacc_serve.udp import Responder, UdpServer

MIN_KEY_CHARACTERS = 16
HEADERS_TIMEOUT_S = STALL_S
__all__ = ["HEADERS_TIMEOUT_S", "MAX_CONNECTIONS", "StartError", "serve"]
DRAIN_S = 6  # longer than a body may take to arrive


class StartError(RuntimeError):
    """The service cannot start as asked. The message names the cause and the remedy."""


def serve(
    paths: Sequence[Path], host: str, port: int, udp_port: int | None, key: str | None
) -> None:
    """Answer until SIGTERM or Ctrl-C. A port of 0 takes any free one."""
    family, address = _resolve(host)
    secret = _checked_key(key, host, address)
    models = load_models(paths)
    metrics = Metrics(models)
    if udp_port is not None and (long := [n for n in models if len(os.fsencode(n)) > NAME_BYTES]):
        raise StartError(
            f"{long[0]} is over {NAME_BYTES} bytes, too long for UDP. Rename the file."
        )
    routes = Routes(models, metrics, secret)
    options = uvicorn.Config(
        routes.app(),
        loop="asyncio",
        http=Connection,
        ws="none",
        lifespan="off",
        log_level="error",
        access_log=False,
        proxy_headers=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=DRAIN_S,
    )
    server = uvicorn.Server(options)
    # uvicorn drains on these and then raises them again, which would skip the rest.
    for number in uvicorn.server.HANDLED_SIGNALS:
        signal.signal(number, server.handle_exit)

    with ExitStack() as stack:
        stack.callback(routes.bulk.close)
        listener = stack.enter_context(_bind(family, socket.SOCK_STREAM, address, port, "--port"))
        urls = [_url("http", listener)]
        if udp_port is not None:
            bound = stack.enter_context(
                _bind(family, socket.SOCK_DGRAM, address, udp_port, "--udp-port")
            )
            urls.append(_url("udp", bound))
            udp = UdpServer(bound, Responder(models, metrics.udp, secret))
            udp.start()
            stack.callback(udp.drain)
        stopping = threading.Event()
        watcher = threading.Thread(target=watch, args=(models, stopping), name="reload")
        watcher.start()
        stack.callback(watcher.join)
        stack.callback(stopping.set)

        # Python would let a busy HTTP thread keep the UDP thread waiting for 5 ms.
        sys.setswitchinterval(1e-4)
        gc.freeze()  # collections then skip all that start-up made
        log.info("Serving %s on %s", ", ".join(models), " and ".join(urls))
        server.run([listener])


def _resolve(host: str) -> tuple[socket.AddressFamily, str]:
    try:
        family, address = resolve(host)
    except (OSError, UnicodeError):
        raise StartError(f"--host {host} is not an address. Use one of this machine's.") from None
    return family, str(address[0])


def _checked_key(key: str | None, host: str, address: str) -> bytes | None:
    if key is None:
        if not ipaddress.ip_address(address).is_loopback:
            raise StartError(
                f"Other machines could reach {host}, so it needs a shared key. "
                "Set CACC_KEY or --key-file."
            )
        return None
    if len(key) < MIN_KEY_CHARACTERS or not (key.isascii() and key.isprintable()):
        raise StartError(
            f"The key must be one line of at least {MIN_KEY_CHARACTERS} ASCII characters. "
            "Make one with: openssl rand -hex 32"
        )
    return key.encode()


def _bind(
    family: socket.AddressFamily, kind: socket.SocketKind, address: str, port: int, option: str
) -> socket.socket:
    # asyncio turns Nagle's delay off only on a socket that names its protocol.
    is_stream = kind == socket.SOCK_STREAM
    bound = socket.socket(family, kind, socket.IPPROTO_TCP if is_stream else socket.IPPROTO_UDP)
    try:
        if is_stream:  # on Windows, SO_REUSEADDR would let two services share the port
            reuse = getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR)
            bound.setsockopt(socket.SOL_SOCKET, reuse, 1)
        bound.bind((address, port))
        if is_stream:
            bound.listen()
    except OSError as error:
        bound.close()
        if error.errno == errno.EADDRINUSE:
            raise StartError(
                f"Port {port} is in use. Stop what holds it, or change {option}."
            ) from None
        raise StartError(
            f"Cannot listen on {address} port {port}: {error.strerror}. Change --host or {option}."
        ) from None
    return bound


def _url(scheme: str, bound: socket.socket) -> str:
    address, port = bound.getsockname()[:2]
    return f"{scheme}://[{address}]:{port}" if ":" in address else f"{scheme}://{address}:{port}"
