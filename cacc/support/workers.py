"""Calls that run side by side, in processes of their own on this machine."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from cacc.support.cli import quiet_libraries, rare_collections
from cacc.support.errors import UserError

GRACE_S = 30  # for a stopped worker to save its checkpoint


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_threads() -> int:
    """Runs that share a machine say how many each may have in OMP_NUM_THREADS."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(allowed), cores()), 1) if allowed.isdigit() else cores()


def side_by_side(
    work: Callable[[Any], Any], jobs: Iterator[Any], at_once: int
) -> Iterator[tuple[Any, Any]]:
    """Each job with its result, or with the `UserError` that ended it.

    A job is asked for only when a worker is free, so it may depend on earlier results. Unlike in
    the standard library's pools, a worker that dies costs only its own job.
    """
    context = multiprocessing.get_context("spawn")
    processes: dict[Any, Any] = {}
    busy: dict[Any, Any] = {}
    stopping, stop = context.Pipe(duplex=False)
    line: Any
    try:
        while True:
            while len(busy) < at_once and (job := next(jobs, None)) is not None:
                line = next((one for one in processes if one not in busy), None)
                if line is None:
                    line, theirs = context.Pipe()
                    processes[line] = context.Process(target=_serve, args=(work, theirs, stopping))
                    processes[line].start()
                    theirs.close()
                busy[line] = job
                with suppress(OSError):  # its death shows when its answer is read
                    line.send_bytes(pickle.dumps(job))  # `send` would share tensors' memory
            if not busy:
                return
            line = wait(list(busy))[0]
            try:
                result = line.recv()
            except (EOFError, OSError):
                processes.pop(line).join()
                result = UserError("its process died, perhaps for want of memory")
            yield busy.pop(line), result
    finally:
        for line in processes:
            line.close()
        if busy:
            stop.close()
        for process in processes.values():
            process.join(GRACE_S)
            process.kill()


def _stop_when_told(stopping: Any) -> None:
    """The signal comes from within, since on Windows one from outside gives no time to save."""
    wait([stopping])
    signal.raise_signal(signal.SIGTERM)


@rare_collections()
def _serve(work: Callable[[Any], Any], line: Any, stopping: Any) -> None:
    threading.Thread(target=_stop_when_told, args=(stopping,), daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    quiet_libraries()
    with suppress(EOFError, ConnectionError):
        while True:
            job = pickle.loads(line.recv_bytes())
            try:
                result = work(job)
            except UserError as error:
                result = UserError(str(error))
            except Exception as error:  # a fault in a user's own task spares the other jobs
                result = UserError(f"{type(error).__name__}: {error}")
            line.send(result)
