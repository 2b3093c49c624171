"""Work for a second core, in a fork of this process, which saves the imports."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NoReturn

from cacc.support.workers import usable_threads

Work = Callable[[], Any]


class SecondCore:
    """It does one job at a time. Where it gives None, the caller does that job itself."""

    def __init__(self, line: Connection | None = None) -> None:
        self._line = line

    def start(self, work: Work) -> None:
        try:
            if self._line:
                self._line.send_bytes(pickle.dumps(work))
        except (OSError, pickle.PicklingError, AttributeError, TypeError):
            self._line = None  # the fork has died, or a user's task cannot be pickled

    def result(self) -> Any:
        """None if the work failed, or was not started for want of a core or a safe fork."""
        with suppress(EOFError, OSError):
            return pickle.loads(self._line.recv_bytes()) if self._line else None
        return None


@contextmanager
def meanwhile(first: Work) -> Iterator[SecondCore]:
    """Enter it before any thread starts, such as W&B's. Only later jobs must be picklable."""
    if sys.platform != "linux" or usable_threads() < 2 or threading.active_count() > 1:
        yield SecondCore()
        return
    (ours, theirs), (orphaned, alive) = multiprocessing.Pipe(), multiprocessing.Pipe(duplex=False)
    if not (child := os.fork()):
        alive.close()
        _serve(first, theirs, orphaned)
    theirs.close()
    with ours, orphaned, alive:
        try:
            yield SecondCore(ours)
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _serve(work: Work, line: Connection, orphaned: Connection) -> NoReturn:
    try:
        threading.Thread(target=lambda: (wait([orphaned]), os._exit(0)), daemon=True).start()
        while True:
            line.send_bytes(pickle.dumps(work()))
            work = pickle.loads(line.recv_bytes())
    finally:
        os._exit(0)  # the parent does the work again, and reports any fault
