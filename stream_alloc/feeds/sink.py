"""A feed's way into Kafka, with its health and metrics."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Final, NoReturn

from orjson import dumps
from prometheus_client.core import Metric

from stream_alloc.core.errors import EventError, StreamAllocError, UsageError, counted, listed, quoted
from stream_alloc.core.records.dead_letters import dead_letter
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.homes import home_partition
from stream_alloc.core.records.parsing import encode_event
from stream_alloc.deployment.prefix import Deployment, NotApplied
from stream_alloc.deployment.registry import read_streams
from stream_alloc.feeds.silence import Silence
from stream_alloc.kafka.log import LogError, Outgoing, Writer, transact
from stream_alloc.monitoring.catalogue import family
from stream_alloc.monitoring.http import STUCK_SECONDS
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.order import Steps
from stream_alloc.readers.reading import NO_TIME, Tally, Unread

logger = logging.getLogger(__name__)

BATCH: Final = 2000
_STREAM_WARNINGS: Final = 5
_LONGEST_PAUSE: Final = 15
_REPLIES_PER_MINUTE: Final = 10


class SourceLost(Exception):
    """The connection to the source failed in a way that may pass."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait  # seconds for which the source asked to be left alone


@asynccontextmanager
async def open_sink(deployment: Deployment, silence: Silence | None = None) -> AsyncIterator["Sink"]:
    manifest = await deployment.manifest(await deployment.admin.describe([deployment.names.budgets]))
    if manifest is None:
        raise NotApplied.under(deployment.names.prefix)
    sink = Sink(deployment, manifest.homes, await read_streams(deployment.log, deployment.names), silence or Silence())
    beating = asyncio.create_task(sink.beat())
    try:
        yield sink
    finally:
        beating.cancel()
        await sink.close()


class Sink:
    def __init__(self, deployment: Deployment, homes: int, streams: set[str], silence: Silence) -> None:
        self.deployment = deployment
        self.tally = Tally()
        self.delivered = 0
        self.dropped = 0
        self.source_up = False
        self.silence = silence
        self.lost_at: float | None = None  # when a working connection to the source last ended
        self.told = False  # whether the input was described before any of it was sent
        self._steps = Steps()
        self._homes = homes
        self._streams = streams
        self._unread_streams: set[str] = set()
        self._stack = AsyncExitStack()
        self._writer: Writer | None = None
        self._trouble: str | None = None  # with Kafka
        self._reconnects = self._gaps = 0
        self._last_event = 0.0
        self._heartbeat = time.monotonic()
        self._minute = self._shown = self._skips_shown = 0

    def connected(self, confirmed: bool = True) -> None:
        self.source_up = True
        self.silence.begin(confirmed)

    def translate(self, translator: Translator, payload: bytes | None, stream: str | None) -> list[Event | Unread]:
        outcomes = list(translator.translate(payload, self.tally, stream=stream))
        self.silence.hear(payload, any(isinstance(outcome, Event) for outcome in outcomes))
        return outcomes

    def unread(self, error: EventError, key: bytes | None, value: bytes | None) -> list[Event | Unread]:
        """For a message that could not even be opened."""
        self.tally.skip(0, error)
        self.silence.hear(f"what can't be read: {error}".encode(), gave_event=False)
        return [Unread(error, key, value)]

    def batches(self, outcomes: Iterable[Event | Unread]) -> list[Outgoing]:
        events, letters = defaultdict(list), []
        for outcome in outcomes:
            if isinstance(outcome, Event):
                if outcome.stream not in self._streams:
                    self._warn_of(outcome.stream)
                record = (outcome.stream.encode(), encode_event(outcome, outcome.ts != NO_TIME))
                events[home_partition(outcome.stream, self._homes)].append(record)
            else:
                letters.append((None, dumps(dead_letter(outcome.error, None, None, outcome.key, outcome.value))))
        batches = [Outgoing(self.deployment.names.events, home, records) for home, records in events.items()]
        return [*batches, Outgoing(self.deployment.names.dead_letters, 0, letters)] if letters else batches

    def _warn_of(self, stream: str) -> None:
        if len(self._unread_streams) < _STREAM_WARNINGS and stream not in self._unread_streams:
            self._unread_streams.add(stream)
            logger.warning(
                "no budget read stream %s when this feed started; the budgets read %s. "
                "Set --stream (with --map stream=none if the input names another), or apply a budget for it",
                quoted(stream),
                listed(self._streams) or "nothing",
            )

    async def deliver(self, outcomes: Sequence[Event | Unread], patient: bool = True) -> None:
        """Returns once Kafka has them all. After a fault they are sent again, so some may be there twice.

        These are no transactions: one left open by a killed feed would hold up the workers.
        """
        batches = self.batches(outcomes)
        while batches:
            try:
                if self._writer is None:
                    self._writer = await self._stack.enter_async_context(self.deployment.log.writer(None))
                await transact(self._writer, batches)
                break
            except LogError as error:
                await self.close()
                if not patient:
                    raise
                await self._report(error, {batch.topic for batch in batches})
                await asyncio.sleep(0.5)
        self._trouble = None
        self.count(outcomes)

    async def _report(self, error: LogError, topics: set[str]) -> None:
        trouble = "Kafka is away"
        with suppress(LogError, TimeoutError):
            async with asyncio.timeout(2):
                if missing := topics - (await self.deployment.admin.describe(topics)).keys():
                    trouble = f"topic {min(missing)} is missing"
        if trouble != self._trouble:
            self._reconnects += self._trouble is None
            logger.warning("%s, and the feed waits for it: %s", trouble, error)
        self._trouble = trouble

    def check_some_delivered(self) -> None:
        if not self.delivered and self.tally.errors:
            raise StreamAllocError("the source sent only errors")
        if not self.delivered and self.tally.skipped:
            raise UsageError("no message could be read; see `stream-alloc tail --dead-letters --from-start`")

    def count(self, outcomes: Sequence[Event | Unread]) -> None:
        if events := sum(1 for _ in self._steps.watch(each for each in outcomes if isinstance(each, Event))):
            if not self.delivered and not self.told:
                logger.info("reading %s", self.tally.source)
            self.delivered += events
            self._last_event = time.time()

    def log_account(self) -> None:
        if not self.told:
            for line in self._steps.summary(self.delivered, self.tally.source, "in the order of arrival"):
                logger.info("%s", line)
            for line in self.tally.remarks():
                logger.warning("%s", line)
        logger.info("events sent to %s: %s", self.deployment.names.events, f"{self.delivered:,}")

    def gap(self, what: str) -> None:
        """Messages may have been missed, and nothing will bring them back."""
        self._gaps += 1
        logger.warning("gap: %s", what)

    def away(self) -> str:
        return f"{time.monotonic() - (self.lost_at or 0):,.1f} s"

    async def stay_connected(self, session: Callable[[], Awaitable[None]], source: str) -> None:
        """Run `session` until it ends by itself, and again with back-off whenever it is lost."""
        pause = 0.25
        while True:
            started = time.monotonic()
            try:
                return await session()
            except (SourceLost, LogError) as error:
                self._reconnects += self.source_up
                pause = 0.25 if self.source_up and time.monotonic() - started > 10 else min(_LONGEST_PAUSE, pause * 2)
                wait = max(pause, error.wait) if isinstance(error, SourceLost) else pause
                words = self.silence.words() if self.source_up else ""
                logger.warning("%s: %s%s; trying again in %g s", source, error, words, wait)
            finally:
                if self.source_up:
                    self.source_up, self.lost_at = False, time.monotonic()
            await asyncio.sleep(wait)

    async def close(self) -> None:
        self._writer = None
        await self._stack.aclose()

    async def beat(self) -> NoReturn:
        """Also logs what the source has said, at a bounded rate."""
        while True:
            self._heartbeat = time.monotonic()
            if (minute := int(self._heartbeat // 60)) != self._minute:
                self._minute, self._shown = minute, 0
            if self.source_up:
                news, self.tally.replies = self.tally.replies + self.silence.news(), []
                if self.tally.skipped > self._skips_shown and not self._shown:
                    self._skips_shown = self.tally.skipped
                    news.append(
                        f"{counted(self._skips_shown, 'dead letter')} so far; see `stream-alloc tail --dead-letters`"
                    )
                for line in news[: _REPLIES_PER_MINUTE - self._shown]:
                    self._shown += 1
                    logger.warning("%s", line)
            await asyncio.sleep(0.25)

    def unhealthy(self) -> str | None:
        return "the feed is stuck" if time.monotonic() - self._heartbeat > STUCK_SECONDS else None

    def unready(self) -> str | None:
        if not self.source_up:
            return f"not connected to the source{self.silence.words()}"
        return self._trouble or self.silence.problem()

    async def metrics(self) -> Iterable[Metric]:
        tally = self.tally
        outcomes = {"passed_over": tally.passed, "error_reply": tally.errors, "unreadable": tally.skipped}
        return [
            family("feed_messages_total", [*outcomes.items(), ("dropped", self.dropped)]),
            family("feed_events_total", self.delivered),
            family("feed_reconnects_total", self._reconnects),
            family("feed_gaps_total", self._gaps),
            family("feed_connected", self.unready() is None),
            family("feed_last_event_timestamp_seconds", self._last_event),
        ]
