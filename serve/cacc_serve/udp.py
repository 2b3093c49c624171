"""The UDP server. It has a thread of its own, so that it never queues behind HTTP requests."""

import os
import socket
import threading
from collections.abc import Mapping
from contextlib import suppress
from time import perf_counter

from cacc_serve.controller import InputError
from cacc_serve.metrics import NO_MODEL, Meter
from cacc_serve.models import Model
from cacc_serve.packet import (
    MAX_BYTES,
    REQUEST,
    Packet,
    PacketError,
    Status,
    decode,
    encode,
)

DRAIN_S = 2.0

_ANSWERED = (int(Status.OK), int(Status.OUT_OF_RANGE))


class Responder:
    """Turns a datagram into its reply."""

    def __init__(
        self, models: Mapping[str, Model], meters: Mapping[str, Meter], key: bytes | None
    ) -> None:
        self._key, self._unrouted = key, meters[NO_MODEL]
        self._routes = {os.fsencode(name): (model, meters[name]) for name, model in models.items()}
        if len(models) == 1:  # a lone model need not be named
            self._routes[b""] = next(iter(self._routes.values()))

    def __call__(self, datagram: bytes) -> bytes | None:
        began = perf_counter()
        try:
            request = decode(datagram, self._key)
        except PacketError as error:
            return self._refuse(error.packet, error.status, self._unrouted)
        if request is None or request.status != REQUEST:
            return self._refuse(request, Status.MALFORMED, self._unrouted)
        _, sequence, step, name, values, _ = request
        if name not in self._routes:
            return self._refuse(request, Status.UNKNOWN_MODEL, self._unrouted)
        model, meter = self._routes[name]
        controller = model.controller
        try:
            outputs, flagged = controller.answer(values, step)
        except InputError:
            return self._refuse(request, Status.BAD_INPUT, meter)
        extras = len(controller.contract.extra_outputs)
        reply = _ANSWERED[flagged], sequence, step, name, outputs, extras
        meter.answered(perf_counter() - began, flagged)
        return encode(reply, self._key)

    def _refuse(self, request: Packet | None, status: Status, meter: Meter) -> bytes | None:
        meter.errors += 1
        # Two services must never be able to keep each other talking.
        if request is None or request.status != REQUEST:
            return None
        # A stranger gets no tagged packet, and never more bytes than it sent.
        key = None if status is Status.UNAUTHORIZED else self._key
        return encode(request._replace(status=status, values=(), extras=0), key)


class UdpServer(threading.Thread):
    def __init__(self, bound: socket.socket, respond: Responder) -> None:
        super().__init__(name="udp", daemon=True)
        self._socket, self._respond = bound, respond
        self._draining = False

    def run(self) -> None:
        while True:
            try:
                # One byte more than any packet, so that an oversized one is seen to be.
                datagram, sender = self._socket.recvfrom(MAX_BYTES + 1)
                if self._draining and not datagram:
                    return
                if reply := self._respond(datagram):
                    self._socket.sendto(reply, sender)
            except OSError:  # one unreachable client must not stop the others
                if self._draining:
                    return

    def drain(self) -> None:
        """Answer what has already arrived, then stop."""
        self._draining = True
        with suppress(OSError):
            self._socket.sendto(b"", self._socket.getsockname())  # queues behind the requests
        self.join(DRAIN_S)
