import logging
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, aclosing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_alloc.cli.flags import Seconds, flag, with_flags
from stream_alloc.cli.help import command
from stream_alloc.cli.options import (
    FILE,
    MECHANISMS,
    connection_options,
    http_address,
    secret,
    setting,
)
from stream_alloc.cli.output import NO_WORKER, progress
from stream_alloc.cli.reading_options import reading_options
from stream_alloc.cli.running import Interrupted, with_deployment
from stream_alloc.core.errors import UsageError
from stream_alloc.deployment.hints import lacks_workers
from stream_alloc.deployment.prefix import Deployment, open_deployment
from stream_alloc.extras import missing_extra
from stream_alloc.feeds import replay
from stream_alloc.feeds.silence import Silence
from stream_alloc.feeds.sink import Sink, open_sink
from stream_alloc.feeds.source import Source
from stream_alloc.kafka.settings import Connection, Tls
from stream_alloc.local_kafka.broker import HOST, free_port
from stream_alloc.monitoring.http import serve
from stream_alloc.readers.files import EventFile, open_pipe, open_text
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import Reading

if TYPE_CHECKING:
    from stream_alloc.feeds.registry.decoding import Decoder

logger = logging.getLogger(__name__)
Pump = Callable[[Sink], Awaitable[None]]
_LIVE = [
    flag(
        "--subscribe", multiple=True, metavar="TEXT", help="WebSocket: send this, or @FILE, on connecting. Repeatable."
    ),
    setting("--heartbeat", metavar="TEXT", help="WebSocket: send this, or @FILE, to keep the connection."),
    setting("--heartbeat-every", type=Seconds(0.1), default=5, help="WebSocket: the time between heartbeats."),
    flag("--partial-quotes", is_flag=True, help="WebSocket: what a quote leaves out is unchanged."),
    setting(
        "--idle-timeout",
        type=Seconds(0, min_open=True),
        help="After this long with no event, warn and be unready. A WebSocket also reconnects.",
    ),
    setting("--client-id", help="MQTT: the session's name.  [default: from the prefix and the topic filter]"),
    setting("--mqtt-version", type=click.Choice(["5", "3.1.1"]), default="5", help="MQTT: the protocol."),
    flag("--from-end", is_flag=True, help="Kafka: on the first run, skip what is already there."),
    flag("--until-end", is_flag=True, help="Kafka: stop after what is there now."),
    setting(
        "--schema-registry", metavar="URL", help="Kafka: read Avro, Protobuf or JSON Schema through this registry."
    ),
    setting(
        "--http", metavar="HOST:PORT", help="Metrics and health.  [default for live sources: 127.0.0.1:9465 if free]"
    ),
]
_LOGINS = [
    setting("--source-username", help="The user at the source."),
    setting("--source-password-file", type=FILE, help="Or set STREAM_ALLOC_SOURCE_PASSWORD."),
    setting("--source-sasl-mechanism", type=MECHANISMS, help="Kafka: log in to another cluster with SASL."),
    setting("--source-tls", is_flag=True, help="Kafka: use TLS to another cluster."),
    setting("--source-ca", type=FILE, help="The source's certificate authority (PEM)."),
    setting("--source-cert", type=FILE, help="A client certificate for the source."),
    setting("--source-key", type=FILE, help="Its private key."),
    setting("--source-key-password-file", type=FILE, help="Or set STREAM_ALLOC_SOURCE_KEY_PASSWORD."),
    setting("--registry-username", help="The user or API key at the registry."),
    setting("--registry-password-file", type=FILE, help="Or set STREAM_ALLOC_REGISTRY_PASSWORD."),
    setting("--registry-ca", type=FILE, help="The registry's certificate authority (PEM)."),
    setting("--registry-cert", type=FILE, help="A client certificate for the registry."),
    setting("--registry-key", type=FILE, help="Its private key."),
    setting("--registry-key-password-file", type=FILE, help="Or set STREAM_ALLOC_REGISTRY_KEY_PASSWORD."),
]


@command("prices.csv --stream USDJPY", "- --stream USDJPY < prices.jsonl", "'mqtt://127.0.0.1/prices/#'")
@click.argument("source", envvar="STREAM_ALLOC_SOURCE")
@click.option(
    "--rate", metavar="N", type=click.FloatRange(0, min_open=True), help="Events a second, for a file or a pipe."
)
@reading_options
@with_flags(_LIVE, "Live sources")
@with_flags(_LOGINS, "Logging in to a source or a schema registry")
@connection_options
def feed(
    connection: Connection, reading: Reading, source: str, rate: float | None, http: str | None, **live: Any
) -> None:
    """Send a file or a live source to the budgets, as events.

    SOURCE is a file, - for standard input, mqtt[s]://HOST/FILTER, ws[s]://URL or kafka://[HOST:PORT]/TOPIC. An event
    reaches the budgets whose stream it names, and can't be taken back: try a file with `stream-alloc backtest` first.
    """
    address = http_address(http) if http else None
    if live["schema_registry"] and not source.lower().startswith("kafka://"):
        raise UsageError("--schema-registry is for a kafka:// source")
    if "://" in source:
        if rate:
            raise UsageError("--rate is for a file or a pipe")
        live["subscribe"] = [_text_or_file(text, "--subscribe") for text in live["subscribe"]]
        live["heartbeat"] = _text_or_file(live["heartbeat"] or "", "--heartbeat")
        server = _server(source, "source", live)
        silence = Silence(
            live["idle_timeout"], server.credentials()[1], [source, *live["subscribe"], live["heartbeat"]]
        )
        pump = _live(server, Translator(reading), live)
        _run(connection, pump, address or (HOST, free_port(9465)), not live["until_end"], silence)
        return
    pipe = open_pipe(source)
    first = replay.first_lines(pipe) if pipe else []
    if pipe and (not first or replay.is_json_lines(first, reading)):
        translator = Translator(reading)
        _run(connection, lambda sink: replay.feed_pipe(first, pipe, translator, sink, rate), address, endless=False)
        return
    if pipe:
        logger.info("the input is not JSON Lines, so nothing is sent until it has ended")
    with ExitStack() as stack:
        file = EventFile(stack.enter_context(open_text(source, reading, pipe, b"".join(first))), reading)
        replay.check_file(file)
        total = file.tally.read
        update = stack.enter_context(progress(lambda: f"{file.tally.read:,} of {total:,} events"))
        _run(connection, lambda sink: replay.feed_file(file, sink, rate, update), address, endless=False)
        file.check_some_read()


def _run(
    connection: Connection, pump: Pump, address: tuple[str, int] | None, endless: bool, silence: Silence | None = None
) -> None:
    async def work(deployment: Deployment) -> None:
        async with open_sink(deployment, silence) as sink:
            with serve(address, sink) if address else nullcontext() as url:
                if url:
                    logger.info("metrics at %s/metrics", url)
                if await lacks_workers(deployment):
                    logger.warning(NO_WORKER)
                try:
                    await pump(sink)
                finally:
                    sink.log_account()

    try:
        with_deployment(connection, work)
    except Interrupted:
        if not endless:
            raise


def _server(url: str, role: str, options: dict[str, Any]) -> Source:
    """With the login and TLS files of the flags that start with `role`."""
    ca, cert, key = (options[f"{role}_{file}"] for file in ("ca", "cert", "key"))
    password, key_password = (
        secret(f"{role}_{name}".upper(), options[f"{role}_{name}_file"]) for name in ("password", "key_password")
    )
    tls = Tls(ca, cert, key, key_password) if options.get(f"{role}_tls") or ca or cert or key else None
    return Source(url, tls, options[f"{role}_username"], password)


def _live(source: Source, translator: Translator, options: dict[str, Any]) -> Pump:
    if source.scheme in ("mqtt", "mqtts"):
        from stream_alloc.feeds.mqtt import feed_mqtt

        return lambda sink: feed_mqtt(source, translator, sink, options["client_id"], options["mqtt_version"])
    if source.scheme in ("ws", "wss"):
        from stream_alloc.feeds.websocket import Habits, feed_websocket

        habits = Habits(
            options["subscribe"], options["heartbeat"], options["heartbeat_every"], options["partial_quotes"]
        )
        return lambda sink: feed_websocket(source, translator, sink, habits)
    if source.scheme != "kafka":
        raise UsageError(f"{source.scheme}:// is no source; use mqtt[s]://, ws[s]:// or kafka://, or pipe to `feed -`")
    # kafka://TOPIC and kafka:///TOPIC both mean our own cluster.
    host, topic = (source.authority, source.path) if source.path else ("", source.authority)
    if not topic or ":" in topic:
        raise UsageError("a Kafka source needs a topic, as in kafka://HOST:PORT/TOPIC")
    decoder = _decoder(topic, translator, options) if options["schema_registry"] else None
    return lambda sink: _feed_topic(source, host, topic, translator, decoder, sink, options)


def _decoder(topic: str, translator: Translator, options: dict[str, Any]) -> "Decoder":
    try:
        from stream_alloc.feeds.registry.decoding import Decoder
        from stream_alloc.feeds.registry.values import amended
    except ImportError:
        raise missing_extra("registry", "--schema-registry") from None
    translator.amend = amended
    return Decoder(_server(options["schema_registry"], "registry", options), topic)


async def _feed_topic(
    source: Source,
    host: str,
    topic: str,
    translator: Translator,
    decoder: "Decoder | None",
    sink: Sink,
    options: dict[str, Any],
) -> None:
    from stream_alloc.feeds.topic import TopicFeed

    connection = sink.deployment.connection
    if host not in ("", connection.bootstrap):  # our credentials go to no other
        connection = Connection(
            host, connection.names, source.tls, options["source_sasl_mechanism"], *source.credentials(), is_source=True
        )
    span = {"from_end": options["from_end"], "until_end": options["until_end"]}
    async with open_deployment(connection) as origin, aclosing(decoder) if decoder else nullcontext():
        await TopicFeed(origin, topic, translator, sink, decoder=decoder, **span).run()
    sink.check_some_delivered()


def _text_or_file(text: str, flag_name: str) -> str:
    try:
        return Path(text[1:]).read_text(encoding="utf-8-sig").strip() if text.startswith("@") else text
    except (OSError, UnicodeError) as error:
        raise UsageError(f"{flag_name}: {error}") from None
