"""WebSocket: subscribes again on each connection. What is sent between connections is not seen."""

import asyncio
import logging
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, InvalidURI, WebSocketException
from websockets.headers import build_authorization_basic

from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.feeds.sink import Sink, SourceLost
from stream_alloc.feeds.source import Source
from stream_alloc.readers.messages.translator import Translator

logger = logging.getLogger(__name__)

_WAITING = 64
_MESSAGE_BYTES = 2 << 20
_SUBSCRIBE_SECONDS = 0.35  # Binance hangs up above five messages a second, pings and pongs included
_LONGEST_WAIT = 3 * 86_400  # its longest ban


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
                sink.source_up = True
                logger.info("connected to %s", source.shown)
                if sink.lost_at is not None:
                    sink.gap(f"what {source.shown} sent in the last {sink.away()} was missed")
                await _pump(socket, subscriptions, translator, sink)
        except InvalidURI:
            raise UsageError(f"the address of {source.shown} is not a valid WebSocket URL") from None
        except InvalidStatus as error:
            status, asked = error.response.status_code, error.response.headers.get_all("Retry-After")
            # From an address that has worked, a 403 or 404 is a rate limit or a server that is being replaced.
            if not asked and (status == 401 or (status in (403, 404) and sink.lost_at is None)):
                raise StreamAllocError(f"can't connect to {source.shown}: {error}") from None
            raise SourceLost(str(error), wait=max(map(seconds_to_wait, asked), default=0)) from None
        except ssl.SSLCertVerificationError as error:
            raise StreamAllocError(f"can't connect to {source.shown}: {error}") from None
        except (OSError, EOFError, WebSocketException) as error:
            raise SourceLost((str(error) or type(error).__name__) + source.hint(sink.source_up)) from None

    await sink.stay_connected(session, source.shown)


def seconds_to_wait(retry_after: str) -> float:
    """The header holds seconds or a date."""
    try:
        date = parsedate_tz(retry_after)
        seconds = mktime_tz(date) - time.time() if date else float(retry_after)
    except (ValueError, OverflowError):
        return 0
    return min(seconds, _LONGEST_WAIT) if seconds > 0 else 0


async def _subscribe(socket: ClientConnection, subscriptions: Sequence[str]) -> None:
    with suppress(WebSocketException):  # the receiver reports it
        for subscription in subscriptions:
            await socket.send(subscription)
            await asyncio.sleep(_SUBSCRIBE_SECONDS)


async def _pump(socket: ClientConnection, subscriptions: Sequence[str], translator: Translator, sink: Sink) -> None:
    waiting: asyncio.Queue[bytes | WebSocketException] = asyncio.Queue(_WAITING)

    async def receive() -> None:
        try:
            while True:
                await waiting.put(await socket.recv(decode=False))
        except WebSocketException as error:
            await waiting.put(error)  # behind the messages that came before it

    receiving, subscribing = asyncio.create_task(receive()), asyncio.create_task(_subscribe(socket, subscriptions))
    try:
        while True:
            batch = [await waiting.get(), *(waiting.get_nowait() for _ in range(waiting.qsize()))]
            payloads = (each for each in batch if isinstance(each, bytes))
            await sink.deliver([outcome for each in payloads for outcome in translator.translate(each, sink.tally)])
            if isinstance(batch[-1], WebSocketException):
                raise batch[-1]
    finally:
        receiving.cancel()
        subscribing.cancel()
