"""What the product needs of a transactional log. Kafka provides it; the tests' simulation does too."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Final, NamedTuple, Protocol

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.core.partition.machine import Headers, Record
from stream_alloc.kafka.compaction import keep_latest

logger = logging.getLogger(__name__)

FETCH_BYTES: Final = 1 << 20
_RESUMES: Final = 8  # in a row, without a record between them


class LogError(StreamAllocError):
    """A fault that may pass. A commit that raises it may still have landed."""


class OutOfRange(LogError):
    """The offset is before the log's start or past its end."""


class Missing(LogError):
    """There is no such topic or partition."""


class Fenced(LogError):
    """A later writer has taken the transactional id, or the broker has ended a transaction that took too long."""


class Denied(StreamAllocError):
    """The principal lacks an ACL."""


class Outgoing(NamedTuple):
    topic: str
    partition: int
    records: Sequence[tuple[bytes | None, bytes | None]]
    headers: Sequence[Headers] | None = None  # for each record


class Fetched(NamedTuple):
    records: Iterator[Record]  # committed ones only, unpacked as they are taken
    next_offset: int
    stable_end: int  # where a committed reader must wait
    end: int  # the high watermark, which is beyond that while a transaction is open
    markers: int = 0  # how many of the offsets passed are the ends of transactions


class Reader(Protocol):
    async def span(self) -> tuple[int, int]:
        """The first offset and the high watermark."""

    async def fetch(self, offset: int, wait_ms: int, most_bytes: int = FETCH_BYTES) -> Fetched: ...


class Writer(Protocol):
    async def stage(self, outgoing: Outgoing) -> None:
        """Pack these now. Full batches may be written, and the rest go first in the next `send`."""

    async def send(self, batches: Sequence[Outgoing]) -> None:
        """Write within the open transaction, beginning one if need be, and wait until the log has them all.

        After a failure the writer must be dropped: a commit would succeed, and advance state without its decisions.
        """

    async def commit(self) -> None: ...


class Log(Protocol):
    def reader(self, topic: str, partition: int) -> AbstractAsyncContextManager[Reader]: ...

    def writer(self, transactional_id: str) -> AbstractAsyncContextManager[Writer]:
        """Fences every earlier writer with this id, and settles its open transaction."""


async def transact(writer: Writer, batches: Sequence[Outgoing]) -> None:
    await writer.send(batches)
    await writer.commit()


async def read_range(reader: Reader, start: int, end: int) -> AsyncIterator[Record]:
    """Committed records in [start, end). It goes by position, since a log may end in markers."""
    while start < end:
        fetched = await reader.fetch(start, 200)
        for record in fetched.records:
            if record.offset >= end:
                return
            yield record
        start = fetched.next_offset


async def fetches(reader: Reader, offset: int, end: int | None, what: str) -> AsyncIterator[Fetched]:
    """For ever, or until `end`, which may lie behind an open transaction."""
    told = False
    while end is None or offset < end:
        fetched = await reader.fetch(offset, 1000)
        if end is not None and fetched.next_offset == offset and not told:
            told = True
            logger.warning("%s: waiting for a transaction that is open at offset %d", what, offset)
        yield fetched
        offset = fetched.next_offset


async def read_compacted(
    log: Log, topic: str, partition: int, fenced: bool, progress: Callable[[], None] = lambda: None
) -> dict[bytes, bytes]:
    """The latest committed value of each key.

    A caller that has `fenced` the writer reads to the high watermark, so that it misses no transaction
    still being settled. Any caller reads on until it has caught up, since compaction may meanwhile
    remove a record in favour of a later one. After a fault it goes on from where it was.
    """
    latest: dict[bytes, bytes] = {}
    offset = end = -1
    resumes = 0
    while True:
        try:
            async with log.reader(topic, partition) as reader:
                if offset < 0:
                    offset, end = await reader.span()
                while True:
                    fetched = await reader.fetch(offset, 100 if fenced and offset < end else 0)
                    keep_latest(latest, fetched.records, f"{topic} partition {partition}")
                    offset, resumes = fetched.next_offset, _RESUMES
                    progress()
                    if offset >= fetched.stable_end and (offset >= end or not fenced):
                        return latest
        except LogError as error:
            if not resumes or isinstance(error, OutOfRange):
                raise
            logger.warning("%s; going on from offset %d", error, offset)
            resumes -= 1
            progress()
            await asyncio.sleep(1)
