"""A bidder's line to one partition: events go out in order until Kafka has them, and answers come back."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, Final

import msgspec

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.core.records.decisions import LeaseDecision
from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.log import LogError, Outgoing, OutOfRange
from stream_alloc.kafka.settings import Names

logger = logging.getLogger(__name__)

_RETRY_SECONDS: Final = 0.25
_RECORDS_AT_ONCE: Final = 200
_FETCH_BYTES: Final = 1 << 16  # bids wait while a fetch is unpacked
_DECODE: Final = msgspec.json.Decoder(LeaseDecision).decode


class Link:
    def __init__(self, log: KafkaLog, names: Names, partition: int, holder: str) -> None:
        self.unsent: list[tuple[bytes, bytes]] = []
        self.is_patient = False  # once it has worked, even a refusal is waited out
        self._log, self._names, self._partition = log, names, partition
        self._holder = holder.encode()
        self._offset: int | None = None
        self._placed, self._to_send = asyncio.Event(), asyncio.Event()
        self._faults: dict[str, str] = {}

    def send(self, event: dict[str, Any]) -> None:
        self.unsent.append((event["stream"].encode(), msgspec.json.encode(event)))
        self._to_send.set()

    def fault(self) -> str | None:
        return next(iter(self._faults.values()), None)

    async def keep_sending(self) -> None:
        await self._placed.wait()  # or an answer could come before the point from which we read
        await self._persist("sending", self._send)

    async def keep_hearing(self, hear: Callable[[LeaseDecision], None]) -> None:
        await self._persist("hearing", lambda: self._hear(hear))

    async def _send(self) -> None:
        async with self._log.writer(None) as writer:
            while True:
                while records := self.unsent[:_RECORDS_AT_ONCE]:
                    await writer.send([Outgoing(self._names.events, self._partition, records)])
                    del self.unsent[: len(records)]
                    self._faults.pop("sending", None)
                self._to_send.clear()
                await self._to_send.wait()

    async def _hear(self, hear: Callable[[LeaseDecision], None]) -> None:
        async with self._log.reader(self._names.decisions, self._partition) as reader:
            while True:
                if self._offset is None:
                    _, self._offset = await reader.span()
                    self._placed.set()
                try:
                    fetched = await reader.fetch(self._offset, 500, _FETCH_BYTES)
                except OutOfRange:
                    self._offset = None
                    raise
                for record in fetched.records:
                    if record.value and self._holder in record.value:
                        try:
                            hear(_DECODE(record.value))
                        except msgspec.DecodeError as error:
                            logger.warning("can't read the decision at offset %d: %s", record.offset, error)
                self._offset = fetched.next_offset
                self._faults.pop("hearing", None)

    async def _persist(self, what: str, work: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await work()
            except StreamAllocError as error:
                if not (self.is_patient or isinstance(error, LogError)):
                    raise
                if what not in self._faults:
                    logger.warning("%s; trying again", error)
                self._faults[what] = str(error)
            await asyncio.sleep(_RETRY_SECONDS)
