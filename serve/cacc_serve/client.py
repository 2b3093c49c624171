"""A UDP client for a control loop: it never waits past its deadline, nor takes a late reply."""

import errno
import secrets
import socket
import struct
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from cacc_serve.contract import GUARD_FIELDS, LinkTerms
from cacc_serve.packet import (
    DESCRIBE,
    MAX_BYTES,
    MAX_VALUES,
    NAME_BYTES,
    REQUEST,
    VERSION,
    WITH_STATE,
    Packet,
    PacketError,
    Status,
    decode,
    encode,
)

_TOO_LONG = 10040  # Windows' WSAEMSGSIZE


class Reply(NamedTuple):
    action: tuple[float, ...]
    out_of_range: bool
    extras: tuple[float, ...]  # the file's other outputs, such as guard_active, in its order


class Description(NamedTuple):
    period_s: float
    state_size: int
    names_digest: float
    time_gap_s: float  # the usual one, or 0 where the task has none
    ranges: list[tuple[float, float]]  # of each observation


class Refused(RuntimeError):
    """The service answered, with no action."""

    def __init__(self, status: Status, hint: str = "") -> None:
        super().__init__(
            f"the service refused the request: {status.name.lower().replace('_', ' ')}{hint}"
        )
        self.status = status


def resolve(host: str, port: int = 0) -> tuple[socket.AddressFamily, Any]:
    """A name such as localhost may give ::1 first, as on Windows. Both ends prefer IPv4."""
    found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
    return family, address


class UdpClient:
    """One request at a time. `model` may be left empty when the service has only one."""

    def __init__(
        self,
        port: int,
        host: str = "127.0.0.1",
        model: str = "",
        *,
        deadline_s: float = 0.02,
        key: str | None = None,
    ) -> None:
        self._model, self._key = model.encode(), key.encode() if key else None
        if len(self._model) > NAME_BYTES:
            raise ValueError(f"a model's name has at most {NAME_BYTES} bytes over UDP")
        self.deadline_s = deadline_s
        # A random start keeps the replies to an earlier client from matching.
        self._sequence = secrets.randbits(32)
        family, address = resolve(host, port)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.connect(address)

    def decide(self, observation: Sequence[float], step: int = 0) -> Reply:
        """Raises TimeoutError at the deadline, and Refused if the service gives no action."""
        return _reply(self._ask(REQUEST, VERSION, step, observation, len(observation)), 0)

    def advance(
        self, observation: Sequence[float], state: Sequence[float] = ()
    ) -> tuple[Reply, tuple[float, ...]]:
        """The same for a controller with memory, and its next state. Engage with no state."""
        reply = self._ask(REQUEST, WITH_STATE, len(state), [*observation, *state], len(observation))
        return _reply(reply, reply.step), tuple(reply.values[len(reply.values) - reply.step :])

    def describe(self) -> Description:
        """What the served model expects."""
        period_s, size, digest, gap_s, *ends = self._ask(
            DESCRIBE, WITH_STATE, 0, [0] * MAX_VALUES, 0
        ).values
        ranges = list(zip(ends[::2], ends[1::2], strict=True))
        return Description(round(period_s, 7), int(size), digest, gap_s, ranges)

    def describe_link(self) -> LinkTerms | None:
        """None if the model has no link, or the service is from before links."""
        count = len(LinkTerms._fields)
        reply = self._ask(DESCRIBE, WITH_STATE, 0, [0] * MAX_VALUES, 0, count)
        terms = (round(one, 6) for one in reply.values[-count:])
        return LinkTerms(*terms) if reply.extras == count else None

    def describe_guard(self) -> tuple[int, ...]:
        """As `Contract.guard_fields`. Empty too if the service is from before those."""
        count = len(LinkTerms._fields) + len(GUARD_FIELDS)
        reply = self._ask(DESCRIBE, WITH_STATE, 0, [0] * MAX_VALUES, 0, count)
        return tuple(map(int, reply.values[-len(GUARD_FIELDS) :])) * (reply.extras == count)

    def _ask(
        self,
        kind: int,
        version: int,
        step: int,
        values: Sequence[float],
        observed: int,
        extras: int = 0,
    ) -> Packet:
        deadline = time.monotonic() + self.deadline_s
        self._sequence = (self._sequence + 1) % 2**32
        try:
            request = encode(
                (kind, self._sequence, step, self._model, values, extras), self._key, version
            )
        except (struct.error, OverflowError, IndexError) as error:
            raise ValueError(f"the request does not fit a packet: {error}") from None
        try:
            self._socket.send(request)
            reply = self._await_reply(deadline)
        except ConnectionError:
            raise TimeoutError("no service listens on that port") from None
        if reply.status <= Status.OUT_OF_RANGE:
            return reply
        hint = ""
        if reply.status == Status.BAD_INPUT and reply.step != observed:
            hint = f"; an observation has {reply.step} values, not {observed}"
        elif reply.status == Status.WRONG_VERSION and version == VERSION:
            hint = "; this controller has a memory, so call `advance`"
        raise Refused(Status(reply.status), hint)

    def _await_reply(self, deadline: float) -> Packet:
        hint = ""
        while (remaining := deadline - time.monotonic()) > 0:
            self._socket.settimeout(remaining)
            try:
                reply = decode(self._socket.recv(MAX_BYTES + 1), self._key)
            except TimeoutError:
                break
            except OSError as error:
                if error.errno == errno.EMSGSIZE or getattr(error, "winerror", 0) == _TOO_LONG:
                    continue  # where Linux cuts an oversized datagram short, Windows raises this
                raise
            except PacketError as error:
                # Anyone could have sent this, so it explains a time-out and ends nothing.
                if error.status is Status.UNAUTHORIZED:
                    hint = "; the service seems to have another key, or none"
                continue
            if reply and reply.sequence == self._sequence and reply.status <= max(Status):
                return reply
        raise TimeoutError(f"no reply within {self.deadline_s * 1000:g} ms{hint}")

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> "UdpClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _reply(packet: Packet, state_size: int) -> Reply:
    values = tuple(packet.values[: len(packet.values) - state_size])
    actions = len(values) - packet.extras
    return Reply(values[:actions], packet.status == Status.OUT_OF_RANGE, values[actions:])
