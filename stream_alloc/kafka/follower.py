"""A compacted partition, read from its start and then kept up with, a little at a time."""

import asyncio
import logging
from collections.abc import Callable
from math import inf
from time import monotonic
from typing import Final

from stream_alloc.core.errors import StreamAllocError, UnsafeError
from stream_alloc.core.partition.machine import Record, Unreadable
from stream_alloc.kafka.log import Log, LogError, Missing, OutOfRange, Reader

logger = logging.getLogger(__name__)

_FETCH_BYTES: Final = 1 << 16
_TURN_SECONDS: Final = 0.0002  # bids wait meanwhile
_PAUSE_SECONDS: Final = 0.02  # a worker commits about this often
_RETRY_SECONDS: Final = 0.25
_TOMBSTONE_SECONDS: Final = 1800  # half of delete.retention.ms. After longer away, a removal may have been missed


class Follower:
    """`take` gets each committed key and value. `forget` says that they are about to come again from the start."""

    def __init__(
        self,
        log: Log,
        topic: str,
        partition: int,
        take: Callable[[bytes, bytes | None], None],
        forget: Callable[[], None],
    ) -> None:
        self.offset = -1  # of the next record
        self.fault: str | None = None
        self._log, self._topic, self._partition = log, topic, partition
        self._take, self._forget = take, forget
        self._current_at = -inf

    def age(self) -> float:
        """Seconds since it last had everything, or infinity. A topic that was never made holds nothing."""
        return monotonic() - self._current_at

    async def run(self) -> None:
        """Once it has worked, even a refusal is waited out."""
        is_patient = False
        while True:
            try:
                async with self._log.reader(self._topic, self._partition) as reader:
                    await self._follow(reader)
            except StreamAllocError as error:
                is_patient |= self.age() < inf
                if not (is_patient or isinstance(error, LogError)):
                    raise
                if isinstance(error, Missing) and self.offset < 0:
                    self._current_at, self.fault = monotonic(), None
                    continue
                if isinstance(error, OutOfRange):
                    self.offset = -1
                if self.fault is None:
                    logger.warning("%s; trying again", error)
                self.fault = str(error)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _follow(self, reader: Reader) -> None:
        start, _ = await reader.span()
        if self.offset < 0 or _TOMBSTONE_SECONDS < self.age() < inf:
            self.offset, self._current_at = start, -inf
            self._forget()
        wait_ms = 0
        while True:
            fetched = await reader.fetch(self.offset, wait_ms, _FETCH_BYTES)
            until = monotonic() + _TURN_SECONDS
            for record in fetched.records:
                self._hand_over(record)
                if monotonic() > until:
                    await asyncio.sleep(0)
                    until = monotonic() + _TURN_SECONDS
            self.offset, self.fault = fetched.next_offset, None
            if self.offset >= fetched.stable_end:
                self._current_at, wait_ms = monotonic(), 500
                await asyncio.sleep(_PAUSE_SECONDS)

    def _hand_over(self, record: Record) -> None:
        if isinstance(record, Unreadable):
            raise UnsafeError(f"{self._topic} partition {self._partition} at offset {record.offset}: {record.cause}")
        if record.key is not None:
            self._take(record.key, record.value)
