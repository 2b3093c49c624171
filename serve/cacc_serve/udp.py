"""The UDP server. It has a thread of its own, so that it never queues behind HTTP requests."""

import os
import socket
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import perf_counter

from cacc_serve.contract import Contract, LinkTerms
from cacc_serve.controller import InputError
from cacc_serve.metrics import NO_MODEL, Meter
from cacc_serve.models import Model
from cacc_serve.packet import (
    DESCRIBE,
    MAX_BYTES,
    REQUEST,
    WITH_STATE,
    Packet,
    PacketError,
    Status,
    decode,
    encode,
    names_digest,
)

DRAIN_S = 2.0

_ASKING = (REQUEST, DESCRIBE)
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
        if request is None or request.status not in _ASKING:
            return self._refuse(request, Status.MALFORMED, self._unrouted)
        kind, sequence, step, name, values, _ = request
        if name not in self._routes:
            return self._refuse(request, Status.UNKNOWN_MODEL, self._unrouted)
        (model, meter), version = self._routes[name], datagram[0]
        controller = model.controller
        contract = controller.contract
        if kind == DESCRIBE:
            return self._describe(request, contract, meter)
        # A client from before the state would mean other things by the same ten values.
        if contract.state_size and version != WITH_STATE:
            return self._refuse(request, Status.WRONG_VERSION, meter)
        state: Sequence[float] = ()
        if version == WITH_STATE:
            count = len(values) - step
            values, state, step = values[:count], values[count:], 0
        try:
            outputs, flagged = controller.answer(values, step, state)
        except InputError:
            wanted = len(contract.observation)
            return self._refuse(request._replace(step=wanted), Status.BAD_INPUT, meter)
        step += contract.state_size
        reply = _ANSWERED[flagged], sequence, step, name, outputs, len(contract.extra_outputs)
        meter.answered(perf_counter() - began, flagged)
        return encode(reply, self._key, version)

    def _describe(self, request: Packet, contract: Contract, meter: Meter) -> bytes | None:
        """The request is padded, so that no reply is longer than what asked for it."""
        time_gap_s = contract.vehicle.get("time_gap_s")
        values = [
            *(
                contract.period_s,
                contract.state_size,
                names_digest([one.name for one in contract.observation]),
            ),
            time_gap_s if isinstance(time_gap_s, int | float) else 0,
            *(end for one in contract.observation for end in (one.low, one.high)),
        ]
        # Only on request, since an older client would read them as one more range.
        terms: tuple[float, ...] = (contract.link or ())[: request.extras]
        if contract.guard_fields and request.extras > len(LinkTerms._fields):
            terms = *(contract.link or (0, 0)), *contract.guard_fields
        values += terms
        if len(values) > len(request.values):
            return self._refuse(request, Status.MALFORMED, meter)
        reply = Status.OK, request.sequence, 0, request.model, values, len(terms)
        return encode(reply, self._key, WITH_STATE)

    def _refuse(self, request: Packet | None, status: Status, meter: Meter) -> bytes | None:
        meter.errors += 1
        # Two services must never be able to keep each other talking.
        if request is None or request.status not in _ASKING:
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
            except ConnectionResetError:  # how Windows says that an earlier reply found nobody
                continue
            except OSError:  # one unreachable client must not stop the others
                if self._draining:
                    return

    def drain(self) -> None:
        """Answer what has already arrived, then stop."""
        self._draining = True
        with suppress(OSError):
            self._socket.sendto(b"", self._socket.getsockname())  # queues behind the requests
        self.join(DRAIN_S)
