"""HTTP connections, with the limits on their number, size and time that uvicorn lacks."""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic
from typing import Any, Final, cast

from uvicorn import Config
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol
from uvicorn.server import ServerState

from stream_alloc.api.refusals import MEDIA_TYPE, Refusal
from stream_alloc.core.errors import StreamAllocError

MOST_CONNECTIONS: Final = 512  # well under the usual limit on open files, since Kafka's connections need some
ARRIVAL_SECONDS: Final = 10
ANSWER_SECONDS: Final = 30
IDLE_SECONDS: Final = 120  # longer than clients and proxies keep theirs, so that they close first
HEAD_BYTES: Final = 16 << 10
_PIECE_BYTES: Final = 4 << 10
_MOST_PIPELINED: Final = 100


class _Corked:
    """A transport that sends a success's head with its body. A packet of its own would be a fifth of a bid's cost."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._write, self.close, self.is_closing = transport.write, transport.close, transport.is_closing
        self._head = b""

    def write(self, data: bytes) -> None:
        if data.startswith(STATUS_LINE[200]):
            self._head = data
        else:
            self._write(self._head + data)
            self._head = b""


class _Connection(HttpToolsProtocol):
    due = heard_at = 0.0
    _head_bytes = 0

    def is_answering(self) -> bool:
        return self.cycle is not None and not self.cycle.more_body and not self.cycle.response_complete

    def end(self, refusal: Refusal) -> None:
        self.connections.discard(self)
        if not self.transport.is_closing() and not self.is_answering():
            body = refusal.document()
            head = f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\nconnection: close\r\n\r\n"
            self.transport.write(STATUS_LINE[refusal.status] + head.encode() + body)
        (self.transport.abort if self.transport.get_write_buffer_size() else self.transport.close)()

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._allow(ARRIVAL_SECONDS)
        if len(self.connections) > MOST_CONNECTIONS:  # the longest silent goes, so that silence keeps no one out
            waiting = (each for each in cast(set[_Connection], self.connections) if not each.is_answering())
            min(waiting, key=lambda each: each.heard_at).end(Refusal(503, f"over {MOST_CONNECTIONS} connections"))

    def data_received(self, data: bytes) -> None:
        for at in range(0, len(data), _PIECE_BYTES):
            if self.transport.is_closing():
                return
            self._head_bytes += len(piece := data[at : at + _PIECE_BYTES])
            super().data_received(piece)
            if self._head_bytes > HEAD_BYTES or len(self.pipeline) > _MOST_PIPELINED:
                self.end(Refusal(431, f"a request's line and headers may have {HEAD_BYTES} bytes"))

    def send_400_response(self, msg: str) -> None:
        self.end(Refusal(400, "the request is not HTTP/1.1"))

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._allow(ARRIVAL_SECONDS)

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        if self.scope["method"] == "POST":
            self.cycle.transport = cast(asyncio.Transport, _Corked(self.transport))

    def on_body(self, body: bytes) -> None:
        super().on_body(body)
        self._head_bytes = 0

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self._head_bytes = 0
        self._allow(ANSWER_SECONDS + ARRIVAL_SECONDS if self.is_answering() else IDLE_SECONDS)

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if not self.cycle.more_body:
            self._allow(IDLE_SECONDS + ARRIVAL_SECONDS)

    def _allow(self, seconds: float) -> None:
        self.heard_at = monotonic()
        self.due = self.heard_at + seconds


@asynccontextmanager
async def listen(app: Any, host: str, port: int, tls: ssl.SSLContext | None) -> AsyncIterator[str]:
    """Yields the base URL. Port 0 takes any free one."""
    quiet: dict[str, Any] = {"log_config": None, "log_level": "error", "access_log": False}
    config = Config(app, interface="asgi3", ws="none", proxy_headers=False, timeout_keep_alive=IDLE_SECONDS, **quiet)
    state = ServerState()
    connections = cast(set[_Connection], state.connections)

    async def end_the_slow() -> None:
        while True:
            await asyncio.sleep(1)
            now = monotonic()
            for connection in [each for each in connections if each.due < now]:
                connection.end(Refusal(408, f"a request must arrive within {ARRIVAL_SECONDS} s"))

    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: _Connection(config, state, {}),
            host,
            port,
            backlog=MOST_CONNECTIONS,
            ssl=tls,
            ssl_handshake_timeout=ARRIVAL_SECONDS if tls else None,
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise StreamAllocError(f"can't serve on {host}:{port} ({cause}); give each server its own --http") from None
    watch = asyncio.create_task(end_the_slow())
    try:
        yield f"http{'s' if tls else ''}://{f'[{host}]' if ':' in host else host}:{server.sockets[0].getsockname()[1]}"
    finally:
        watch.cancel()
        server.close()
        if state.tasks:
            await asyncio.wait(state.tasks, timeout=1)
        for connection in list(connections):
            connection.transport.close()
