"""Large HTTP bodies, answered in a process of their own.

Python parses and writes JSON without letting any other thread run. For a megabyte that takes
a tenth of a second, in which no UDP request would be answered.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from cacc_serve.bodies import Answer
from cacc_serve.controller import Controller

SMALL_BODY_BYTES = 4096  # answered in a millisecond or two, where it arrives

Answering = Callable[[Controller, str, bytes], Answer]

_controllers: dict[str, Controller] = {}  # in the helper, by name


class Bulk:
    """The helper starts with the first large body, so a service that gets none never has one."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._sent: dict[str, Controller] = {}

    async def answer(
        self, how: Answering, controller: Controller, name: str, body: bytes
    ) -> Answer:
        if len(body) <= SMALL_BODY_BYTES:
            return how(controller, name, body)
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool, self._sent = ProcessPoolExecutor(1, context, _start_helper), {}
        # The one helper takes its jobs in order, so a model need be sent only when it changes.
        model = None if self._sent.get(name) is controller else controller.model
        self._sent[name] = controller
        try:
            job = self._pool.submit(_answer, how, name, controller.path, model, body)
            return await asyncio.shield(asyncio.wrap_future(job))
        except BrokenProcessPool:
            self._pool = None
            raise

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _start_helper() -> None:
    for name in {"SIGINT", "SIGTERM", "SIGBREAK"} & vars(signal).keys():
        signal.signal(getattr(signal, name), signal.SIG_IGN)  # the service drains it first
    if hasattr(os, "nice"):
        os.nice(19)
    threading.Thread(target=_leave_with_the_service, daemon=True).start()


def _leave_with_the_service() -> None:
    if service := multiprocessing.parent_process():
        service.join()
        os._exit(0)


def _answer(how: Answering, name: str, path: Path, model: bytes | None, body: bytes) -> Answer:
    if model is not None:
        _controllers[name] = Controller(path, model)
    return how(_controllers[name], name, body)
