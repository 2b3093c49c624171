"""Work for other cores, in forks of this process, which saves the imports.

Whatever a fork cannot do or cannot send back is done here, so the cores change no result.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, NoReturn, TypeVar

from cacc.support.workers import usable_threads

Result = TypeVar("Result")
MOST_CORES = 4  # each fork needs the memory of its own work
MOST_QUEUED = 2048  # as fit into the smallest pipe
_cores = ContextVar("cores", default=1)


@contextmanager
def forking(wanted: bool = True) -> Iterator[None]:
    """Allow forks for a while, unless the caller has threads, whose locks a fork might inherit."""
    is_safe = wanted and sys.platform == "linux" and threading.active_count() == 1
    token = _cores.set(min(usable_threads(), MOST_CORES) if is_safe else 1)
    try:
        yield
    finally:
        _cores.reset(token)


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start the work on another core, and give a call that awaits its result."""
    if _cores.get() < 2:
        yield work
        return
    ours, theirs = multiprocessing.Pipe()
    if not (child := os.fork()):
        ours.close()
        _serve(work, theirs)
    theirs.close()

    def result() -> Result:
        with suppress(EOFError, OSError):
            return pickle.loads(ours.recv_bytes())
        return work()

    try:
        yield result
    finally:
        ours.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def in_parallel(
    calls: Sequence[Callable[[], Result]], begun: Callable[[int], None] = lambda _: None
) -> list[Result]:
    """Each free core takes the next call, so none may change what another reads."""
    forks, found, told = min(_cores.get(), len(calls)) - 1, dict[int, Result](), 0

    def taken() -> Iterator[int]:
        return (int.from_bytes(one) for one in iter(partial(os.read, queue, 2), b""))

    def run(number: int) -> Result:
        nonlocal told
        for one in range(told, told := max(told, number + 1)):
            begun(one)
        with forking(False):
            return calls[number]()

    def share() -> dict[int, Result]:
        return {number: calls[number]() for number in taken()}

    if forks > 0:
        queue, end = os.pipe()
        os.write(end, b"".join(number.to_bytes(2) for number in range(len(calls))[:MOST_QUEUED]))
        os.close(end)
        with ExitStack() as stack:
            stack.callback(os.close, queue)
            others = [stack.enter_context(meanwhile(share)) for _ in range(forks)]
            found |= {number: run(number) for number in taken()}
            for awaited in others:
                found |= awaited()
    results = [found[number] if number in found else run(number) for number in range(len(calls))]
    for one in range(told, len(calls)):
        begun(one)
    return results


def _serve(work: Callable[[], Any], line: Connection) -> NoReturn:
    try:
        _cores.set(1)
        threading.Thread(target=lambda: (wait([line]), os._exit(0)), daemon=True).start()
        line.send_bytes(pickle.dumps(work()))
    finally:
        os._exit(0)  # the parent does the work again, and reports any fault
