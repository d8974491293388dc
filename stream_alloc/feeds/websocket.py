"""WebSocket: subscribes again on each connection. What is sent between connections is not seen."""

import asyncio
import logging
import re
import ssl
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from gzip import GzipFile
from io import BytesIO
from typing import Any, NamedTuple

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, InvalidURI, WebSocketException
from websockets.headers import build_authorization_basic

from stream_alloc.core.errors import EventError, StreamAllocError, UsageError, quoted
from stream_alloc.core.limits import NAME_CHARS
from stream_alloc.core.records.events import Event
from stream_alloc.feeds.sink import Sink, SourceLost
from stream_alloc.feeds.source import Source
from stream_alloc.readers.messages.formats import Fields
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import Unread

logger = logging.getLogger(__name__)

_WAITING = 64
_MESSAGE_BYTES = 2 << 20
_SUBSCRIBE_SECONDS = 0.35  # Binance hangs up above five messages a second, pings and pongs included
_LONGEST_WAIT = 3 * 86_400  # its longest ban
_PONG = re.compile(rb'^(?i:pong)\s*$|"pong"')
_QUOTE = ("bid", "bid_size", "ask", "ask_size")
_STREAMS = 100_000


class Habits(NamedTuple):
    """What a venue wants to be sent, and what it leaves out."""

    subscriptions: Sequence[str]
    heartbeat: str | None
    heartbeat_every: float
    partial_quotes: bool


async def feed_websocket(source: Source, translator: Translator, sink: Sink, habits: Habits) -> None:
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
                sink.connected(confirmed=False)
                if habits.partial_quotes:  # afresh, since changes may have been missed
                    translator.amend = _carrying_over(null_is_unchanged=bool(translator.reading.select))
                logger.info("connected to %s", source.shown)
                if sink.lost_at is not None:
                    sink.gap(f"what {source.shown} sent in the last {sink.away()} was missed")
                await _pump(socket, habits, translator, sink)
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


async def _beat(socket: ClientConnection, habits: Habits) -> None:
    with suppress(WebSocketException):
        while habits.heartbeat:
            await asyncio.sleep(habits.heartbeat_every)
            await socket.send(habits.heartbeat)


async def _pump(socket: ClientConnection, habits: Habits, translator: Translator, sink: Sink) -> None:
    waiting: asyncio.Queue[bytes | WebSocketException] = asyncio.Queue(_WAITING)

    async def receive() -> None:
        try:
            while True:
                await waiting.put(await socket.recv(decode=False))
        except WebSocketException as error:
            await waiting.put(error)  # behind the messages that came before it

    def outcomes(frame: bytes) -> list[Event | Unread]:
        try:
            payload = _unpacked(frame)
        except EventError as error:
            return sink.unread(error, None, frame)
        if habits.heartbeat and (payload == habits.heartbeat.encode() or _PONG.search(payload)):
            sink.tally.passed += 1
            sink.silence.hear(payload, gave_event=False)
            return []
        return sink.translate(translator, payload, None)

    jobs = (receive(), _subscribe(socket, habits.subscriptions), _beat(socket, habits))
    tasks, limit = [asyncio.create_task(job) for job in jobs], sink.silence.limit
    try:
        while True:
            async with asyncio.timeout(limit and limit - sink.silence.seconds()):
                batch = [await waiting.get(), *(waiting.get_nowait() for _ in range(waiting.qsize()))]
            await sink.deliver([outcome for each in batch if isinstance(each, bytes) for outcome in outcomes(each)])
            if isinstance(batch[-1], WebSocketException):
                raise batch[-1]
    except TimeoutError:
        raise SourceLost(f"no event for {sink.silence.seconds():,.0f} s") from None
    finally:
        for task in tasks:
            task.cancel()


def _unpacked(frame: bytes) -> bytes:
    """Some venues gzip each message themselves."""
    if not frame.startswith(b"\x1f\x8b"):
        return frame
    try:
        payload = GzipFile(fileobj=BytesIO(frame)).read(_MESSAGE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise EventError("unreadable", f"the message's gzip is damaged: {error}") from None
    if len(payload) > _MESSAGE_BYTES:
        raise EventError("too_large", f"the message unpacks to more than {_MESSAGE_BYTES >> 20} MiB")
    return payload


def _carrying_over(null_is_unchanged: bool) -> Callable[[Fields], Fields]:
    """Completes each quote from its stream's earlier ones."""
    quotes: dict[str, Fields] = {}

    def complete(fields: Fields) -> Fields:
        changed = {name: fields[name] for name in _QUOTE if name in fields}
        changed = {name: each for name, each in changed.items() if each is not None or not null_is_unchanged}
        if not changed:
            return fields
        if len(quotes) > _STREAMS:
            quotes.clear()
        quote = quotes.setdefault(quoted(fields.get("stream"), NAME_CHARS), {"bid": None, "ask": None})
        quote.update(changed)
        return fields | quote

    return complete
