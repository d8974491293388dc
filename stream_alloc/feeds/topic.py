"""Another Kafka topic, exactly once: its positions commit with the events, in the topic PREFIX.feeds."""

import asyncio
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Final

import orjson

from stream_alloc.core.errors import EventError, StreamAllocError, UnsafeError, UsageError
from stream_alloc.core.partition.machine import Record, Unreadable
from stream_alloc.core.records.events import Event
from stream_alloc.deployment.layouts import COMPACTED
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.topics import Topic, partitioned_alike
from stream_alloc.feeds.sink import BATCH, Sink
from stream_alloc.kafka.log import Outgoing, Writer, fetches, read_compacted, transact
from stream_alloc.kafka.tasks import Tasks
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import NO_TIME, Unread

if TYPE_CHECKING:
    from stream_alloc.feeds.registry.decoding import Decoder

FORMAT: Final = 1


class TopicFeed:
    def __init__(
        self,
        origin: Deployment,
        topic: str,
        translator: Translator,
        sink: Sink,
        *,
        decoder: "Decoder | None",
        from_end: bool,
        until_end: bool,
    ) -> None:
        self._origin = origin
        self._topic = topic
        self._translator = translator
        self._sink = sink
        self._decoder = decoder
        self._from_end = from_end
        self._until_end = until_end
        self._writing = asyncio.Lock()

    async def run(self) -> None:
        deployment = self._sink.deployment
        topic = await self._source_topic()
        ours = [*partitioned_alike(deployment.names), deployment.names.budgets, deployment.names.feeds]
        if self._topic in ours and topic in (await deployment.admin.describe([self._topic])).values():
            raise UsageError(
                f"the source is this prefix's own {self._topic.rpartition('.')[2]} topic, which would loop"
            )
        await deployment.admin.ensure({deployment.names.feeds: (1, COMPACTED)})
        await self._sink.stay_connected(self._session, f"topic {self._topic}")

    async def _source_topic(self) -> Topic:
        found = await self._origin.admin.describe([self._topic])
        if not found:
            raise StreamAllocError(f"the source topic {self._topic} does not exist; check its name and its cluster")
        return found[self._topic]

    async def _session(self) -> None:
        deployment = self._sink.deployment
        self._writing = asyncio.Lock()
        # By the topic's id, so that neither another spelling of its address nor a namesake shares positions.
        topic = await self._source_topic()
        async with deployment.log.writer(f"{deployment.names.prefix}.feed-{topic.id}") as writer, Tasks() as tasks:
            positions = await read_compacted(deployment.log, deployment.names.feeds, 0, fenced=True)
            self._sink.connected()
            first_run = not any(key.startswith(topic.id.encode()) for key in positions)
            while True:
                for number in range(len(tasks), topic.partitions):
                    key = f"{topic.id}/{number}".encode()
                    tasks.start(self._copy(writer, number, key, stored_position(positions.get(key)), first_run))
                if await tasks.finish_within(10):
                    return
                first_run, known, topic = False, topic, await self._source_topic()
                if topic.id != known.id:
                    raise StreamAllocError(
                        f"the source topic {self._topic} was replaced; a new feed reads it from its start"
                    )

    async def _copy(self, writer: Writer, number: int, key: bytes, position: int | None, first_run: bool) -> None:
        async with self._origin.log.reader(self._topic, number) as reader:
            start, end = await reader.span()
            if position is None:
                position = end if self._from_end and first_run else start
                await self._commit(writer, key, position, [])
            if position > end:
                raise UnsafeError(f"{self._topic} partition {number} ends at {end}, before the {position} already fed")
            if position < start:
                self._sink.gap(f"retention removed offsets {position} to {start - 1} of partition {number} unread")
                position = start
            async for fetched in fetches(reader, position, end if self._until_end else None, f"partition {number}"):
                while records := list(islice(fetched.records, BATCH)):
                    if self._decoder:
                        await self._decoder.learn(records, self._needs_key)
                    outcomes = [outcome for record in records for outcome in self._translate(record)]
                    await self._commit(writer, key, records[-1].offset + 1, outcomes)

    def _needs_key(self, message: bytes | None) -> bool:
        found = () if self._translator.reading.stream else self._translator.extract(message)
        return any(fields.get("stream") is None for fields in found)

    def _translate(self, record: Record) -> Iterator[Event | Unread]:
        try:
            stream, message = self._opened(record)
        except EventError as error:
            yield from self._sink.unread(error, record.key, record.value)
            return
        for outcome in self._sink.translate(self._translator, message, stream):
            if isinstance(outcome, Unread):
                yield outcome._replace(key=record.key)
                continue
            if outcome.ts == NO_TIME and 0 < record.timestamp < NO_TIME:
                outcome.ts = record.timestamp  # so that an old record looks old
            yield outcome

    def _opened(self, record: Record) -> tuple[str | None, bytes | None]:
        """The stream that its key names, and its JSON."""
        if isinstance(record, Unreadable):
            raise EventError("unreadable", record.cause)
        if self._decoder:
            return self._decoder.stream(record), self._decoder.value(record)
        if record.value and record.value[0] == 0:
            raise EventError("bad_json", "the value is not JSON; if it has a schema id, give --schema-registry URL")
        return record.key.decode(errors="replace") if record.key else None, record.value

    async def _commit(self, writer: Writer, key: bytes, position: int, outcomes: list[Event | Unread]) -> None:
        stored = orjson.dumps({"v": FORMAT, "topic": self._topic, "position": position})
        await self._writing.acquire()
        await transact(
            writer, [*self._sink.batches(outcomes), Outgoing(self._sink.deployment.names.feeds, 0, [(key, stored)])]
        )
        self._writing.release()  # not after a fault: the next commit would take in the failed one's records
        self._sink.count(outcomes)


def stored_position(record: bytes | None) -> int | None:
    if record is None:
        return None
    fields = orjson.loads(record)
    if fields["v"] != FORMAT:
        raise UnsafeError(f"this feed's position is in format {fields['v']}, and this release reads format {FORMAT}")
    return int(fields["position"])
