"""The transactional log, on Kafka."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any, Final

from aiokafka import AIOKafkaProducer, errors
from aiokafka.client import AIOKafkaClient

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.kafka import repairs
from stream_alloc.kafka.log import LogError, Outgoing
from stream_alloc.kafka.reader import KafkaReader
from stream_alloc.kafka.replies import Replies, Throttling
from stream_alloc.kafka.settings import Connection
from stream_alloc.kafka.wire import Batch, unseal

logger = logging.getLogger(__name__)

_TOO_LARGE: Final = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_BATCH_BYTES: Final = 900_000  # under the broker's default limit
_STAGED_BATCHES: Final = 3  # more take memory; with fewer, partitions take turns too often for the cache
_TRANSACTION_TIMEOUT_MS: Final = 40_000
_RECORDS_PER_PRODUCER: Final = 1 << 30  # aiokafka's sequence numbers wrap wrongly at 2**31


class KafkaLog:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.throttling = Throttling()

    @asynccontextmanager
    async def reader(self, topic: str, partition: int) -> AsyncIterator[KafkaReader]:
        client = repairs.repaired(AIOKafkaClient(**self._connection.options()))
        replies = Replies(client, self.throttling)
        try:
            async with replies.attempt(f"connecting to read {topic}"):
                await client.bootstrap()
                await client.add_topic(topic)
            yield KafkaReader(client, replies, topic, partition)
        finally:
            await repairs.abandon_client(client)

    @asynccontextmanager
    async def writer(self, transactional_id: str | None) -> AsyncIterator["KafkaWriter"]:
        """Without an id, an idempotent producer whose sends need no commit."""
        producer = AIOKafkaProducer(
            transactional_id=transactional_id,
            enable_idempotence=True,
            transaction_timeout_ms=_TRANSACTION_TIMEOUT_MS,
            retry_backoff_ms=40,
            **self._connection.options(),
        )
        replies = Replies(repairs.repaired(producer).client, self.throttling)
        repairs.never_repeat_commits(producer)
        writer = KafkaWriter(producer, replies, transactional_id is not None)
        try:
            async with replies.attempt(f"starting producer {transactional_id or ''}".strip()):
                await producer.start()
            yield writer
        except BaseException as error:
            # An open transaction holds up every reader. After a fault, the next writer's fencing ends it.
            if writer.in_transaction and not isinstance(error, LogError):
                await repairs.end_transaction(producer)
            raise
        finally:
            await repairs.abandon_producer(producer)


_Place = tuple[str, int]  # a topic and a partition


class KafkaWriter:
    def __init__(self, producer: Any, replies: Replies, transactional: bool) -> None:
        self._producer = producer
        self._replies = replies
        self._transactional = transactional
        self.in_transaction = False
        self._records = 0
        self._staged: dict[_Place, list[Batch]] = {}
        self._batch_bytes: dict[str, int] = {}  # for each topic that has refused a batch

    async def stage(self, outgoing: Outgoing) -> None:
        place = outgoing.topic, outgoing.partition
        batches = self._pack(outgoing, self._staged.setdefault(place, []))
        if len(batches) > _STAGED_BATCHES:
            self._staged[place] = [batches.pop()]
            await self._write({place: batches})

    async def send(self, batches: Sequence[Outgoing]) -> None:
        await self.send_and_locate(batches)

    async def send_and_locate(self, batches: Sequence[Outgoing]) -> dict[_Place, int]:
        """For each topic and partition, the offset after the last of its records."""
        staged, self._staged = self._staged, {}
        for outgoing in batches:
            self._pack(outgoing, staged.setdefault((outgoing.topic, outgoing.partition), []))
        return await self._write(staged)

    async def commit(self) -> None:
        if self.in_transaction:
            async with self._replies.attempt("committing"):
                await self._producer.commit_transaction()
        self.in_transaction = False

    def _pack(self, outgoing: Outgoing, batches: list[Batch]) -> list[Batch]:
        records, headers = outgoing.records, outgoing.headers
        added = batches[-1].add(records, headers) if batches else 0
        while records := records[added:]:
            headers = headers and headers[added:]
            batches.append(Batch(time.time_ns() // 1_000_000, self._batch_bytes.get(outgoing.topic, _BATCH_BYTES)))
            added = batches[-1].add(records, headers)
        return batches

    async def _write(self, waiting: dict[_Place, list[Batch]]) -> dict[_Place, int]:
        """A batch for each partition in turn, so that one request enrols them all, and none overtakes a refused one."""
        if self._records > _RECORDS_PER_PRODUCER and not self.in_transaction:
            raise LogError("the producer is due for renewal")
        ends = {}
        while turn := {place: batches.pop(0) for place, batches in waiting.items() if batches}:
            async with self._replies.attempt("writing"):
                if self._transactional and not self.in_transaction:
                    await self._producer.begin_transaction()
                    self.in_transaction = True
                sendables = [repairs.Sendable(batch, self._transactional) for batch in turn.values()]
                results = [await self._hand_over(*each) for each in zip(turn, sendables, strict=True)]
                await repairs.await_sends(self._producer, results, tolerated=_TOO_LARGE)
            for place, sendable, result in zip(turn, sendables, results, strict=True):
                if result.exception():
                    waiting[place][:0] = self._split(place, sendable)
                else:
                    ends[place] = result.result().offset + sendable.record_count()
        return ends

    async def _hand_over(self, place: _Place, sendable: repairs.Sendable) -> Any:
        topic, partition = place
        while partition not in await self._producer.partitions_for(topic):
            await asyncio.sleep(0.1)  # it was added after the producer started
            await self._producer.client.force_metadata_update()
        self._records += sendable.record_count()
        return await self._producer.send_batch(sendable, topic, partition=partition)

    def _split(self, place: _Place, refused: repairs.Sendable) -> list[Batch]:
        """The limit is learnt from refusals, since it can change at any time, and reading it needs another ACL."""
        topic, size = place[0], refused.size()
        if refused.record_count() == 1:
            raise StreamAllocError(
                f"writing: {topic} refuses a single record, which takes {size:,} bytes (MESSAGE_SIZE_TOO_LARGE). "
                "Raise that topic's max.message.bytes"
            )
        self._batch_bytes[topic] = min(size // 2, self._batch_bytes.get(topic, size))
        logger.debug("%s refuses a batch of %d bytes; sending smaller ones", topic, size)
        repairs.take_back(self._producer, place, refused.record_count())
        records = unseal(refused.sealed)
        pairs, headers = [(each.key, each.value) for each in records], [each.headers for each in records]
        return self._pack(Outgoing(*place, pairs, headers), [])
