"""MQTT: QoS 1 in a persistent session, acknowledged only once Kafka has the event."""

import asyncio
import hashlib
import logging
import ssl
import time
from collections.abc import Callable
from typing import Any, Final

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.core.records.events import Event
from stream_alloc.feeds.sink import BATCH, Sink, SourceLost
from stream_alloc.feeds.source import Source
from stream_alloc.kafka.settings import Tls
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import Unread

logger = logging.getLogger(__name__)

_IN_FLIGHT: Final = 500  # the broker's window is the back-pressure
_SESSION_SECONDS: Final = 7 * 86_400
_WAITING_BYTES: Final = 32 << 20
_BRIEF_SECONDS: Final = 30  # longer than a rival feed's longest pause
_EVICTED: Final = (
    ". The broker keeps closing a connection that it has just accepted, as it does when two clients have one id. "
    "If another feed reads these topics, stop it, or give each a --client-id of its own"
)
_REFUSED_LOGIN: Final = (4, 5, 134, 135)


def stream_of(topic: str, subscription: str) -> str:
    """The levels that the wildcards matched, or else the last level."""
    levels, pattern = topic.split("/"), subscription.split("/")
    matched = [level for level, part in zip(levels, pattern, strict=False) if part == "+"]
    if pattern[-1] == "#":
        matched += levels[len(pattern) - 1 :]
    return "/".join(matched) or levels[-1]


async def feed_mqtt(source: Source, translator: Translator, sink: Sink, client_id: str | None, version: str) -> None:
    subscription = source.path
    try:
        aiomqtt.Wildcard(subscription)
    except ValueError:
        raise UsageError("an MQTT source needs a topic filter, as in mqtt://HOST/prices/#") from None
    if subscription.startswith("$share/"):
        raise UsageError("a shared subscription would break a stream's order")
    identity = hashlib.sha256(f"{sink.deployment.names.prefix} {subscription}".encode()).hexdigest()[:10]
    options = _options(source, version)
    options["identifier"] = client_id or f"stream-alloc-{identity}"

    brief = 0  # sessions in a row that worked, and soon ended

    def no_session() -> None:
        if sink.lost_at is None:
            logger.info("%s has no session for this feed; if it ran before, messages since then are lost", source.shown)
        else:
            sink.gap(f"{source.shown} has forgotten our session, so the messages of the last {sink.away()} are lost")

    async def session() -> None:
        nonlocal brief
        started = time.monotonic()
        client = aiomqtt.Client(**options, queue_type=_bounded_queue(sink))
        paho = _acknowledge_by_hand(client)
        _watch_session(paho, no_session)
        try:
            async with client:
                [granted] = await client.subscribe(subscription, qos=1)
                if getattr(granted, "value", granted) != 1:
                    raise StreamAllocError(f"{source.shown} did not grant QoS 1 on {subscription}: {granted}")
                sink.connected()
                logger.info("subscribed to %s on %s", subscription, source.shown)
                async for first in client.messages:
                    batch = [first]
                    while len(client.messages) and len(batch) < BATCH:
                        batch.append(await anext(client.messages))
                    await sink.deliver(_outcomes(batch, subscription, translator, sink))
                    for message in batch:
                        paho.ack(message.mid, message.qos)
        except aiomqtt.MqttError as error:
            # Other errors carry paho's own codes, among which 4 is "no connection".
            refused = isinstance(error, MqttConnectError) and getattr(error.rc, "value", error.rc) in _REFUSED_LOGIN
            if refused or isinstance(error.__context__, ssl.SSLCertVerificationError):
                raise StreamAllocError(f"can't connect to {source.shown}: {error}") from None
            brief = brief + 1 if sink.source_up and time.monotonic() - started < _BRIEF_SECONDS else 0
            raise SourceLost(str(error) + (_EVICTED if brief > 2 else source.hint(sink.source_up))) from None

    await sink.stay_connected(session, source.shown)


def _outcomes(
    batch: list[aiomqtt.Message], subscription: str, translator: Translator, sink: Sink
) -> list[Event | Unread]:
    outcomes: list[Event | Unread] = []
    for message in batch:
        # A retained price is old. And a session keeps the filters of its earlier runs.
        if message.retain or not message.topic.matches(subscription):
            sink.tally.passed += 1
        else:
            stream = stream_of(message.topic.value, subscription)
            outcomes += sink.translate(translator, bytes(message.payload), stream)
    return outcomes


def _options(source: Source, version: str) -> dict[str, Any]:
    secure = source.scheme == "mqtts"
    if source.tls and not secure:
        raise UsageError("TLS settings need an mqtts:// source")
    host, port = source.address(8883 if secure else 1883)
    username, password = source.credentials()
    options: dict[str, Any] = {
        "hostname": host,
        "port": port,
        "username": username,
        "password": password,
        "keepalive": 20,
    }
    options["tls_context"] = (source.tls or Tls()).context if secure else None
    if version != "5":
        return options | {"protocol": aiomqtt.ProtocolVersion.V311, "clean_session": False}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call, unused-ignore]
    properties.SessionExpiryInterval = _SESSION_SECONDS
    properties.ReceiveMaximum = _IN_FLIGHT
    return {**options, "protocol": aiomqtt.ProtocolVersion.V5, "clean_start": False, "properties": properties}


def _acknowledge_by_hand(client: aiomqtt.Client) -> Any:
    """aiomqtt acknowledges on receipt. Its private paho client can wait."""
    client._client.manual_ack_set(True)
    client.pending_calls_threshold = BATCH
    return client._client


def _watch_session(paho: Any, absent: Callable[[], None]) -> None:
    """aiomqtt drops the flag that says whether the broker kept the session."""
    connected = paho.on_connect

    def on_connect(client: Any, userdata: Any, flags: Any, reason: Any, properties: Any = None) -> None:
        if not reason.is_failure and not flags.session_present:
            absent()
        connected(client, userdata, flags, reason, properties)

    paho.on_connect = on_connect


def _bounded_queue(sink: Sink) -> type[asyncio.Queue[aiomqtt.Message]]:
    class Waiting(asyncio.Queue[aiomqtt.Message]):
        """No window holds back QoS 0, so while Kafka is away it is dropped. QoS 1 never is."""

        weight = 0

        def put_nowait(self, item: aiomqtt.Message) -> None:
            if item.qos == 0 and self.weight > _WAITING_BYTES:
                sink.dropped += 1
                return
            self.weight += len(item.payload) + 1000
            super().put_nowait(item)

        def get_nowait(self) -> aiomqtt.Message:
            item = super().get_nowait()
            self.weight -= len(item.payload) + 1000
            return item

    return Waiting
