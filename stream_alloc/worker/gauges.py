"""What a runner measures to notice a stall or a loss, or to avoid one."""

import asyncio
import logging
from typing import Final

from stream_alloc.core.errors import counted
from stream_alloc.kafka.log import Fetched, LogError, Reader

logger = logging.getLogger(__name__)

_WARN_AFTER_SECONDS: Final = 3
_WARN_EVERY_SECONDS: Final = 30
_SLOW_COMMIT_SECONDS: Final = 10
_QUICK_COMMIT_SECONDS: Final = 2
_LOOK_SECONDS: Final = 2
_MOST_SHRINKING: Final = 256


class Blockage:
    """An open transaction in the events topic, beyond which nothing can be read."""

    def __init__(self, partition: int) -> None:
        self._partition = partition
        self._offset: int | None = None
        self._since = self._next_warning = 0.0
        self._warned = False

    def observe(self, fetched: Fetched, now: float) -> None:
        caught_up, still_open = fetched.next_offset >= fetched.stable_end, fetched.stable_end < fetched.end
        offset = fetched.stable_end if caught_up and still_open else None
        if offset != self._offset:
            if self._warned:
                logger.info(
                    "partition %d goes on: the transaction at offset %d has ended", self._partition, self._offset
                )
            self._offset, self._since, self._next_warning, self._warned = offset, now, now + _WARN_AFTER_SECONDS, False
        elif offset is not None and now >= self._next_warning:
            self._next_warning, self._warned = now + _WARN_EVERY_SECONDS, True
            logger.warning(
                f"partition {self._partition} has waited {self.seconds(now):.0f} s for another producer's transaction, "
                f"open at offset {offset} of the events topic, which holds up "
                f"{counted(fetched.end - offset, 'record')}. See 'An open transaction' in docs/operate/operations.md"
            )

    def seconds(self, now: float) -> float:
        return 0.0 if self._offset is None else now - self._since


class StateLog:
    """Where a state partition's log begins and ends if only its owner touches it."""

    def __init__(self, reader: Reader, start: int, end: int) -> None:
        self._reader = reader
        self._start = start
        self._end = end
        self._counted_to = end
        self._markers_due = 0  # the owner's, after that offset

    def expect_transaction(self, records: int) -> None:
        self._end += records + 1  # and its marker
        self._markers_due += 1

    async def harm(self) -> str | None:
        """What else has happened to it since the last call. Compaction moves neither end."""
        try:
            async with asyncio.timeout(_LOOK_SECONDS):
                start, end = await self._reader.span()
                if start <= self._start:
                    await self._allow_for_repeated_markers(end)
        except (LogError, TimeoutError):
            return None  # raising would drop the memory that this is meant to save
        trimmed, foreign = start > self._start, end - self._end
        self._start, self._end = max(start, self._start), max(end, self._end)
        if trimmed:
            self._counted_to, self._markers_due = self._end, 0
            return f"the records before offset {start} were deleted"
        return f"something else wrote {counted(foreign, 'record')}" if foreign > 0 else None

    async def _allow_for_repeated_markers(self, end: int) -> None:
        """A new coordinator writes the markers of its predecessor's last transactions again."""
        if end == self._end and (await self._reader.fetch(end, 0)).stable_end == end:
            self._counted_to, self._markers_due = end, 0
        while end > max(self._end, self._counted_to):
            fetched = await self._reader.fetch(self._counted_to, 0)
            if fetched.next_offset == self._counted_to:
                return  # at an open transaction
            repeated = max(0, fetched.markers - self._markers_due)
            self._end += repeated
            self._markers_due -= fetched.markers - repeated
            self._counted_to = fetched.next_offset


class TransactionSize:
    """Shrinks while commits are slow, as under a produce quota, where a full one could time out for ever."""

    def __init__(self, most_records: int) -> None:
        self._most = most_records
        self._divisor = 1

    def records(self, scale: int) -> int:
        return max(1, self._most * scale // self._divisor)

    def observe(self, commit_seconds: float) -> None:
        if commit_seconds > _SLOW_COMMIT_SECONDS:
            self._divisor = min(_MOST_SHRINKING, self._divisor * 4)
        elif commit_seconds < _QUICK_COMMIT_SECONDS:
            self._divisor = max(1, self._divisor // 2)
