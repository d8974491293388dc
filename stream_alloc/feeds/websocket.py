"""WebSocket: subscribes again on each connection. What is sent between connections is not seen."""

import asyncio
import logging
import ssl
from collections.abc import Sequence
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, InvalidURI, WebSocketException
from websockets.headers import build_authorization_basic

from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.feeds.sink import Sink, SourceLost
from stream_alloc.feeds.source import Source
from stream_alloc.readers.messages import Translator

logger = logging.getLogger(__name__)

_WAITING = 64
_MESSAGE_BYTES = 2 << 20


async def feed_websocket(source: Source, translator: Translator, sink: Sink, subscriptions: Sequence[str]) -> None:
    source.address(80)
    options: dict[str, Any] = {"max_size": _MESSAGE_BYTES, "ping_interval": 15, "ping_timeout": 20, "close_timeout": 1}
    if source.tls:
        if source.scheme != "wss":
            raise UsageError("TLS settings need a wss:// source")
        options["ssl"] = source.tls.context
    if source.password:
        # The library would refuse the header, and quote it.
        if not source.username and not (source.password.isascii() and source.password.isprintable()):
            raise UsageError("the source's password can't be a bearer token, which is one line of ASCII")
        login = build_authorization_basic(source.username, source.password) if source.username else None
        options["additional_headers"] = {"Authorization": login or f"Bearer {source.password}"}

    async def session() -> None:
        try:
            async with connect(source.url, **options) as socket:
                for subscription in subscriptions:
                    await socket.send(subscription)
                sink.source_up = True
                logger.info("connected to %s", source.shown)
                await _pump(socket, translator, sink)
        except InvalidURI:
            raise UsageError(f"the address of {source.shown} is not a valid WebSocket URL") from None
        except (OSError, EOFError, WebSocketException) as error:
            refused = isinstance(error, InvalidStatus) and error.response.status_code in (401, 403, 404)
            if refused or isinstance(error, ssl.SSLCertVerificationError):
                raise StreamAllocError(f"can't connect to {source.shown}: {error}") from None
            raise SourceLost((str(error) or type(error).__name__) + source.hint(sink.source_up)) from None

    await sink.stay_connected(session, source.shown)


async def _pump(socket: ClientConnection, translator: Translator, sink: Sink) -> None:
    waiting: asyncio.Queue[bytes | WebSocketException] = asyncio.Queue(_WAITING)

    async def receive() -> None:
        try:
            while True:
                await waiting.put(await socket.recv(decode=False))
        except WebSocketException as error:
            await waiting.put(error)  # behind the messages that came before it

    receiving = asyncio.create_task(receive())
    try:
        while True:
            batch = [await waiting.get(), *(waiting.get_nowait() for _ in range(waiting.qsize()))]
            payloads = (each for each in batch if isinstance(each, bytes))
            await sink.deliver([outcome for each in payloads for outcome in translator.translate(each, sink.tally)])
            if isinstance(batch[-1], WebSocketException):
                raise batch[-1]
    finally:
        receiving.cancel()
