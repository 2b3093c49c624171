"""HTTP connections that cannot keep other clients out by stalling."""

from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

MAX_CONNECTIONS = 64
STALL_S = 10  # for a request's headers to arrive, or for a client to take an answer

_BUSY = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\ncontent-length: 0\r\n\r\n"


class Connection(H11Protocol):
    """On h11, which unlike httptools limits the size of headers."""

    _deadline: Any = None
    _has_begun = _has_ended = False  # the client's sending

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if len(self.connections) > MAX_CONNECTIONS:
            others: Any = self.connections
            stalled = [one for one in others if one._has_begun and one._deadline]
            if not stalled:
                transport.write(_BUSY)
                transport.close()
                return
            oldest = min(stalled, key=lambda one: one._deadline.when())
            oldest._expect(False)
            oldest.transport.abort()
        self._expect(True)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._expect(False)

    def data_received(self, data: bytes) -> None:
        self._has_begun = True
        super().data_received(data)
        self._expect(not self._is_answering or self.flow.write_paused)

    def eof_received(self) -> Any:
        """A client may close its own side, and still wait for the answer."""
        self._has_ended = True
        return self._is_answering

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if not self._is_answering and self._has_ended:
            self.transport.close()
        elif not self._is_answering and self.conn.trailing_data[0]:
            self._expect(True)

    def pause_writing(self) -> None:
        super().pause_writing()
        self._expect(True)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._expect(not self._is_answering and bool(self.conn.trailing_data[0]))

    @property
    def _is_answering(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def _expect(self, progress: bool) -> None:
        """A trickle of bytes does not move the deadline."""
        if progress and self._deadline is None:
            self._deadline = self.loop.call_later(STALL_S, self.transport.abort)
        elif not progress and self._deadline is not None:
            self._deadline.cancel()
            self._deadline = None
