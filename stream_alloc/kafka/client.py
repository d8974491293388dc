"""The transactional log, on Kafka.

Each reader fetches one partition over its own connection, so no partition's fault or pace touches
another, and nothing is fetched until the last records are dealt with.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager
from itertools import zip_longest
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from stream_alloc.kafka import repairs
from stream_alloc.kafka.answers import Answers, Throttling
from stream_alloc.kafka.batches import Batches
from stream_alloc.kafka.faults import DEADLINE_SECONDS
from stream_alloc.kafka.log import FETCH_BYTES, Fetched, LogError, Outgoing, OutOfRange
from stream_alloc.kafka.settings import Connection
from stream_alloc.kafka.wire import Batch

_BATCH_BYTES: Final = 900_000  # under the broker's default limit
_STAGED_BATCHES: Final = 3  # more take memory; with fewer, partitions take turns too often for the cache
_TRANSACTION_TIMEOUT_MS: Final = 40_000
_RECORDS_PER_PRODUCER: Final = 1 << 30  # aiokafka's sequence numbers wrap wrongly at 2**31
_LEAST_FETCH_BYTES: Final = 16 << 10
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_EARLIEST, _LATEST = -2, -1


class _Throttled(Exception):
    """A fetch was answered with nothing but a time to wait."""


class KafkaLog:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.throttling = Throttling()

    @asynccontextmanager
    async def reader(self, topic: str, partition: int) -> AsyncIterator["KafkaReader"]:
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


class KafkaReader:
    def __init__(self, client: Any, answers: Answers, topic: str, partition: int) -> None:
        self._client = client
        self._answers = answers
        self._allowance: int | None = None  # for a fetch, once a quota has refused one
        self._topic = topic
        self._partition = partition
        self._what = f"reading {topic} partition {partition}"

    async def span(self) -> tuple[int, int]:
        return await self._offset(_EARLIEST, _READ_UNCOMMITTED), await self._offset(_LATEST, _READ_UNCOMMITTED)

    async def stable_end(self) -> int:
        """Where a committed reader must wait. Unlike a fetch, it needs no right to read."""
        return await self._offset(_LATEST, _READ_COMMITTED)

    async def fetch(self, offset: int, wait_ms: int, most_bytes: int = FETCH_BYTES) -> Fetched:
        async with self._answers.attempt(self._what, DEADLINE_SECONDS + wait_ms / 1000):
            for _ in range(3):  # a wrong checksum may be the network's doing
                _, _, end, stable_end, _, aborted, *_, data = await self._fetch_in_quota(offset, wait_ms, most_bytes)
                batches = Batches(data or b"", aborted or (), offset)
                if not batches.damaged:
                    break
        return Fetched(batches.records(), batches.next_offset, stable_end, end)

    async def _offset(self, which: int, isolation: int) -> int:
        request = OffsetRequest(-1, isolation, [(self._topic, [(self._partition, which)])])
        async with self._answers.attempt(self._what):
            return int((await self._ask_leader(request))[3])

    async def _fetch_in_quota(self, offset: int, wait_ms: int, most_bytes: int) -> tuple[Any, ...]:
        """A broker withholds a whole reply that would pass the quota, so a large one might never get through."""
        while True:
            size = min(most_bytes, self._allowance or most_bytes)
            wanted = [(self._topic, [(self._partition, offset, size)])]
            try:
                answer = await self._ask_leader(FetchRequest(wait_ms, 1, size, _READ_COMMITTED, wanted))
            except _Throttled:
                self._allowance = max(_LEAST_FETCH_BYTES, size // 2)
            else:
                self._allowance = size + size // 4 if size < most_bytes else None
                return answer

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
                    if not response.topics and response.throttle_time_ms:
                        raise _Throttled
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
