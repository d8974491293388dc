"""One partition, fetched over its own connection, so that no partition's fault or pace touches another.

No single reply is believed where a flipped bit in it could go unnoticed.
"""

import asyncio
import logging
import time
from typing import Any, Final

from aiokafka import TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from stream_alloc.kafka.batches import Batches, Reply
from stream_alloc.kafka.faults import DEADLINE_SECONDS
from stream_alloc.kafka.log import FETCH_BYTES, Fetched, Missing, OutOfRange
from stream_alloc.kafka.replies import Replies

logger = logging.getLogger(__name__)

_LEAST_FETCH_BYTES: Final = 16 << 10
_LONGEST_PAUSE: Final = 1.0
_WARN_EVERY_SECONDS: Final = 30
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_EARLIEST, _LATEST = -2, -1


class _Throttled(Exception):
    """A fetch was answered with nothing but a time to wait."""


class KafkaReader:
    def __init__(self, client: Any, replies: Replies, topic: str, partition: int) -> None:
        self._client = client
        self._replies = replies
        self._allowance: int | None = None  # for a fetch, once a quota has refused one
        self._boundary = 0  # an offset that is known to lie between two batches
        self._pause = self._next_warning = 0.0
        self._topic = topic
        self._partition = partition
        self._what = f"reading {topic} partition {partition}"

    async def span(self) -> tuple[int, int]:
        start, end = await asyncio.gather(*(self._offset(which, _READ_UNCOMMITTED) for which in (_EARLIEST, _LATEST)))
        return start, end

    async def stable_end(self) -> int:
        """Where a committed reader must wait. Unlike a fetch, it needs no right to read."""
        return await self._offset(_LATEST, _READ_COMMITTED)

    async def fetch(self, offset: int, wait_ms: int, most_bytes: int = FETCH_BYTES) -> Fetched:
        async with self._replies.attempt(self._what, DEADLINE_SECONDS + wait_ms / 1000):
            batches, reply = await self._fetch_until_believed(offset, wait_ms, most_bytes)
            next_offset = batches.next_offset
            if batches.lacks_last_marker and await self._is_gone(next_offset, reply.end):
                next_offset = reply.end
        self._boundary = next_offset
        if next_offset == offset < reply.stable_end:
            await self._back_off(offset, reply)
        else:
            self._pause = 0
        return Fetched(batches.records(), next_offset, reply.stable_end, reply.end, batches.markers)

    async def _fetch_until_believed(self, offset: int, wait_ms: int, most_bytes: int) -> tuple[Batches, Reply]:
        """A reply that is not certain needs another to confirm it, and one that loses a batch needs two."""
        reply = await self._fetch_in_quota(offset, wait_ms, most_bytes)
        batches, witnesses = self._check(reply, offset), 0
        while not (batches.certain and (offset == self._boundary or not reply.data)):
            later = await self._fetch_in_quota(offset, 0, most_bytes)
            if not (again := self._check(later, offset)).confirms(batches):
                batches, reply, witnesses = again, later, 0
            elif (witnesses := witnesses + 1) == (2 if batches.unreadable else 1):
                return batches, reply._replace(stable_end=max(reply.stable_end, later.stable_end))
        return batches, reply

    async def _is_gone(self, offset: int, end: int) -> bool:
        """Some brokers' compaction removes markers. But a reply also stops short at a segment's end, or when full."""
        reply = await self._fetch_in_quota(offset, 0, _LEAST_FETCH_BYTES)
        return not reply.data and reply.stable_end >= end

    def _check(self, reply: Reply, offset: int) -> Batches:
        batches = Batches(reply, offset)
        if batches.damaged:
            self._warn(f"a batch at or after offset {offset} arrived damaged, and is fetched again")
        return batches

    async def _back_off(self, offset: int, reply: Reply) -> None:
        """Skipping the gap could lose events, or decide them twice."""
        self._pause = min(_LONGEST_PAUSE, 2 * self._pause or 0.02)
        if self._pause == _LONGEST_PAUSE:
            sends = "only a batch whose offset or length is impossible" if reply.data else "nothing"
            self._warn(
                f"the log goes on to offset {reply.stable_end}, but from {offset} the broker sends {sends}. "
                "Waiting; see 'A log with a hole' in docs/operate/operations.md"
            )
        await asyncio.sleep(self._pause)

    def _warn(self, message: str) -> None:
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _WARN_EVERY_SECONDS
            logger.warning("%s: %s", self._what, message)

    async def _offset(self, which: int, isolation: int) -> int:
        """The median of three, since no checksum covers it, and it may move between them."""
        request = OffsetRequest(-1, isolation, [(self._topic, [(self._partition, which)])])
        async with self._replies.attempt(self._what):
            answers = await asyncio.gather(*(self._ask_leader(request) for _ in range(3)))
        return sorted(int(answer[3]) for answer in answers)[1]

    async def _fetch_in_quota(self, offset: int, wait_ms: int, most_bytes: int) -> Reply:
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
                _, _, end, stable_end, _, aborted, *_, data = answer
                return Reply(data or b"", aborted or (), stable_end, end)

    async def _ask_leader(self, request: Any) -> tuple[Any, ...]:
        cluster, missing = self._client.cluster, 0
        while True:
            try:
                leader = cluster.leader_for_partition(TopicPartition(self._topic, self._partition))
                if self._topic in cluster.unauthorized_topics:
                    raise errors.TopicAuthorizationFailedError(self._topic)
                if leader is None and (missing := missing + 1) > 20:
                    raise Missing(f"{self._what}: it does not exist")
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
