"""One partition, fetched over its own connection, so that no partition's fault or pace touches another."""

import asyncio
from typing import Any, Final

from aiokafka import TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from stream_alloc.kafka.answers import Answers
from stream_alloc.kafka.batches import Batches
from stream_alloc.kafka.faults import DEADLINE_SECONDS
from stream_alloc.kafka.log import FETCH_BYTES, Fetched, LogError, OutOfRange

_LEAST_FETCH_BYTES: Final = 16 << 10
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_EARLIEST, _LATEST = -2, -1


class _Throttled(Exception):
    """A fetch was answered with nothing but a time to wait."""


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
