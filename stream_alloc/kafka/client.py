"""The transactional log, on Kafka."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager
from itertools import zip_longest
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaProducer
from aiokafka.client import AIOKafkaClient

from stream_alloc.kafka import repairs
from stream_alloc.kafka.answers import Answers, Throttling
from stream_alloc.kafka.log import LogError, Outgoing
from stream_alloc.kafka.reader import KafkaReader
from stream_alloc.kafka.settings import Connection
from stream_alloc.kafka.wire import Batch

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
        client = AIOKafkaClient(**self._connection.options())
        answers = Answers(client, self.throttling)
        try:
            async with answers.attempt(f"connecting to read {topic}"):
                await client.bootstrap()
                await client.add_topic(topic)
            yield KafkaReader(client, answers, topic, partition)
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
        answers = Answers(producer.client, self.throttling)
        repairs.never_repeat_commits(producer)
        writer = KafkaWriter(producer, answers, transactional_id is not None)
        try:
            async with answers.attempt(f"starting producer {transactional_id or ''}".strip()):
                await producer.start()
            yield writer
        except BaseException as error:
            # An open transaction holds up every reader. After a fault, the next writer's fencing ends it.
            if writer.in_transaction and not isinstance(error, LogError):
                await repairs.end_transaction(producer)
            raise
        finally:
            await repairs.abandon_producer(producer)


class _Sent(NamedTuple):
    topic: str
    partition: int
    records: int
    result: Any


class KafkaWriter:
    def __init__(self, producer: Any, answers: Answers, transactional: bool) -> None:
        self._producer = producer
        self._answers = answers
        self._transactional = transactional
        self.in_transaction = False
        self._records = 0
        self._staged: dict[tuple[str, int], list[Batch]] = {}

    async def stage(self, outgoing: Outgoing) -> None:
        if len(batches := self._pack(outgoing)) > _STAGED_BATCHES:
            where = outgoing.topic, outgoing.partition
            self._staged[where] = [batches.pop()]
            await self._outcome(await self._write({where: batches}))

    async def send(self, batches: Sequence[Outgoing]) -> list[Awaitable[object]]:
        return [self._outcome(await self._send(batches))]

    async def send_and_locate(self, batches: Sequence[Outgoing]) -> dict[tuple[str, int], int]:
        """Write and confirm. For each topic and partition, the offset after the last of its records."""
        sends = await self._send(batches)
        await self._outcome(sends)
        return {(sent.topic, sent.partition): sent.result.result().offset + sent.records for sent in sends}

    def _pack(self, outgoing: Outgoing) -> list[Batch]:
        """Returns all that waits for that partition."""
        batches = self._staged.setdefault((outgoing.topic, outgoing.partition), [])
        records, headers = outgoing.records, outgoing.headers
        added = batches[-1].add(records, headers) if batches else 0
        while records := records[added:]:
            headers = headers and headers[added:]
            batches.append(Batch(time.time_ns() // 1_000_000, _BATCH_BYTES))
            added = batches[-1].add(records, headers)
        return batches

    async def _send(self, batches: Sequence[Outgoing]) -> list[_Sent]:
        for outgoing in batches:
            self._pack(outgoing)
        staged, self._staged = self._staged, {}
        return await self._write(staged)

    async def _write(self, packed: dict[tuple[str, int], list[Batch]]) -> list[_Sent]:
        if self._records > _RECORDS_PER_PRODUCER and not self.in_transaction:
            raise LogError("the producer is due for renewal")
        producer, sends = self._producer, []
        async with self._answers.attempt("writing"):
            if self._transactional and not self.in_transaction:
                await producer.begin_transaction()
                self.in_transaction = True
            # A batch for each partition in turn, so that one request enrols them all.
            for turn in zip_longest(*packed.values()):
                for (topic, partition), batch in zip(packed, turn, strict=True):
                    if batch is not None:
                        await self._await_partition(topic, partition)
                        self._records += batch.count
                        sendable = repairs.Sendable(batch, self._transactional)
                        result = await producer.send_batch(sendable, topic, partition=partition)
                        sends.append(_Sent(topic, partition, batch.count, result))
        return sends

    async def commit(self) -> None:
        if self.in_transaction:
            async with self._answers.attempt("committing"):
                await self._producer.commit_transaction()
        self.in_transaction = False

    async def _await_partition(self, topic: str, partition: int) -> None:
        while partition not in await self._producer.partitions_for(topic):
            await asyncio.sleep(0.1)  # it was added after the producer started
            await self._producer.client.force_metadata_update()

    async def _outcome(self, sends: list[_Sent]) -> None:
        async with self._answers.attempt("writing"):
            await repairs.await_sends(self._producer, [sent.result for sent in sends])
