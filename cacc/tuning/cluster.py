"""Ray, on this machine or on a running cluster, with nothing sent anywhere else."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

from cacc.support.errors import UserError

CONNECT_TIMEOUT_S = 5
OBJECT_STORE_BYTES = 1_000_000_000


def configure(*, loopback: bool) -> None:
    """Set Ray's switches. It reads them as it is imported."""
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    os.environ["TUNE_DISABLE_AUTO_CALLBACK_LOGGERS"] = "1"  # a trial's files are its log
    os.environ["TUNE_DISABLE_SIGINT_HANDLER"] = "1"  # the ledger needs no time to save
    os.environ["RAY_AIR_NEW_OUTPUT"] = "0"
    if loopback:
        # Despite its name, this keeps Ray on 127.0.0.1 on every system.
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"


@contextmanager
def without_cloud_probes() -> Iterator[None]:
    """Start head nodes with no dashboard process.

    Even with the dashboard and usage statistics off, that process asks the cloud providers'
    metadata addresses where it runs, and Ray has no switch for it.
    """
    with patch("ray._private.node.Node.start_api_server"):
        yield


@contextmanager
def connected(address: str | None, workers: int | None) -> Iterator[int]:
    """Ray for the length of a sweep. Yields how many trials may run at once."""
    host = (address or "").rpartition(":")[0]
    configure(loopback=address is None or host in ("127.0.0.1", "localhost"))
    if address not in (None, "auto"):
        _check_reachable(str(address))
    import ray

    quiet = {"logging_level": logging.ERROR, "log_to_driver": False}
    if address is None:
        with without_cloud_probes():
            size = {"num_cpus": workers, "object_store_memory": OBJECT_STORE_BYTES}
            ray.init("local", include_dashboard=False, **size, **quiet)  # type: ignore[arg-type]
    else:
        try:
            ray.init(address, **quiet)  # type: ignore[arg-type]
        except (ConnectionError, RuntimeError, ValueError) as error:
            raise UserError(f"Cannot join Ray at {address}: {str(error).splitlines()[0]}") from None
    try:
        yield workers or max(int(ray.cluster_resources().get("CPU", 1)), 1)
    finally:
        ray.shutdown()


def _check_reachable(address: str) -> None:
    """Ray itself would retry for minutes."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 65536) or "//" in host:
        raise UserError(f"address={address} is not a Ray head's HOST:PORT. Give that, or auto.")
    try:
        socket.create_connection((host.strip("[]"), int(port)), CONNECT_TIMEOUT_S).close()
    except OSError:
        raise UserError(
            f"No Ray cluster answers at {address}. Start it, or remove address."
        ) from None
