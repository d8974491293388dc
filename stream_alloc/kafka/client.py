"""The transactional log, on Kafka.

Each reader fetches one partition over its own connection, so no partition's fault or pace touches
another, and nothing is fetched until the last records are dealt with.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager
from itertools import repeat, zip_longest
from typing import Any, Final

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from stream_alloc.kafka import repairs
from stream_alloc.kafka.batches import Batches
from stream_alloc.kafka.faults import DEADLINE_SECONDS, attempt
from stream_alloc.kafka.log import FETCH_BYTES, Fetched, LogError, Outgoing, OutOfRange
from stream_alloc.kafka.settings import Connection

_BATCH_BYTES: Final = 900_000  # under the broker's default limit
_TRANSACTION_TIMEOUT_MS: Final = 40_000
_RECORDS_PER_PRODUCER: Final = 1 << 30  # aiokafka's sequence numbers wrap wrongly at 2**31
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_EARLIEST, _LATEST = -2, -1


class KafkaLog:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @asynccontextmanager
    async def reader(self, topic: str, partition: int) -> AsyncIterator["KafkaReader"]:
        client = AIOKafkaClient(**self._connection.options())
        try:
            async with attempt(f"connecting to read {topic}"):
                await client.bootstrap()
                await client.add_topic(topic)
            yield KafkaReader(client, topic, partition)
        finally:
            await repairs.abandon_client(client)

    @asynccontextmanager
    async def writer(self, transactional_id: str | None) -> AsyncIterator["KafkaWriter"]:
        """Without an id, an idempotent producer whose sends need no commit."""
        producer = AIOKafkaProducer(
            transactional_id=transactional_id,
            enable_idempotence=True,
            transaction_timeout_ms=_TRANSACTION_TIMEOUT_MS,
            max_batch_size=_BATCH_BYTES,
            retry_backoff_ms=40,
            **self._connection.options(),
        )
        repairs.never_repeat_commits(producer)
        writer = KafkaWriter(producer, transactional_id is not None)
        try:
            async with attempt(f"starting producer {transactional_id or ''}".strip()):
                await producer.start()
            yield writer
        except BaseException as error:
            # An open transaction holds up every reader. After a fault, the next writer's fencing ends it.
            if writer.in_transaction and not isinstance(error, LogError):
                await repairs.end_transaction(producer)
            raise
        finally:
            await repairs.abandon_producer(producer)


class KafkaReader:
    def __init__(self, client: Any, topic: str, partition: int) -> None:
        self._client = client
        self._topic = topic
        self._partition = partition
        self._what = f"reading {topic} partition {partition}"

    async def span(self) -> tuple[int, int]:
        offsets = []
        async with attempt(self._what):
            for which in (_EARLIEST, _LATEST):
                request = OffsetRequest(-1, _READ_UNCOMMITTED, [(self._topic, [(self._partition, which)])])
                offsets.append((await self._ask_leader(request))[3])
        return offsets[0], offsets[1]

    async def fetch(self, offset: int, wait_ms: int, most_bytes: int = FETCH_BYTES) -> Fetched:
        wanted = [(self._topic, [(self._partition, offset, most_bytes)])]
        async with attempt(self._what, DEADLINE_SECONDS + wait_ms / 1000):
            for _ in range(3):  # a wrong checksum may be the network's doing
                answer = await self._ask_leader(FetchRequest(wait_ms, 1, most_bytes, _READ_COMMITTED, wanted))
                _, _, _, stable_end, _, aborted, *_, data = answer
                batches = Batches(data or b"", aborted or (), offset)
                if not batches.damaged:
                    break
        return Fetched(batches.records(), batches.next_offset, stable_end)

    async def _ask_leader(self, request: Any) -> tuple[Any, ...]:
        cluster, missing = self._client.cluster, 0
        while True:
            try:
                leader = cluster.leader_for_partition(TopicPartition(self._topic, self._partition))
                if self._topic in cluster.unauthorized_topics:
                    raise errors.TopicAuthorizationFailedError(self._topic)
                if leader is None and (missing := missing + 1) > 20:
                    raise LogError(f"{self._what}: it does not exist")
                if leader not in (None, -1):
                    response = await self._client.send(leader, request)
                    answer: tuple[Any, ...] = response.topics[0][1][0]
                    if not answer[1]:
                        return answer
                    raise errors.for_code(answer[1])()
            except errors.OffsetOutOfRangeError:
                raise OutOfRange(f"{self._what}: the offset is outside the log") from None
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
            await asyncio.sleep(0.1)
            await self._client.force_metadata_update()


class KafkaWriter:
    def __init__(self, producer: Any, transactional: bool) -> None:
        self._producer = producer
        self._transactional = transactional
        self.in_transaction = False
        self._records = 0

    async def send(self, batches: Sequence[Outgoing]) -> list[Awaitable[object]]:
        if self._records > _RECORDS_PER_PRODUCER and not self.in_transaction:
            raise LogError("the producer is due for renewal")
        producer, now = self._producer, time.time_ns() // 1_000_000
        filled = [
            list(repairs.fill_batches(producer, outgoing.records, outgoing.headers or repeat([]), now))
            for outgoing in batches
        ]
        results = []
        async with attempt("writing"):
            if self._transactional and not self.in_transaction:
                await producer.begin_transaction()
                self.in_transaction = True
            # A batch for each partition in turn, so that one request enrols them all.
            for turn in zip_longest(*filled):
                for outgoing, batch in zip(batches, turn, strict=True):
                    if batch is not None:
                        await self._await_partition(outgoing)
                        self._records += batch.record_count()
                        results.append(await producer.send_batch(batch, outgoing.topic, partition=outgoing.partition))
        return [self._outcome(results)]

    async def commit(self) -> None:
        if self.in_transaction:
            async with attempt("committing"):
                await self._producer.commit_transaction()
        self.in_transaction = False

    async def _await_partition(self, outgoing: Outgoing) -> None:
        while outgoing.partition not in await self._producer.partitions_for(outgoing.topic):
            await asyncio.sleep(0.1)  # it was added after the producer started
            await self._producer.client.force_metadata_update()

    async def _outcome(self, results: list[Any]) -> None:
        async with attempt("writing"):
            await repairs.await_sends(self._producer, results)
