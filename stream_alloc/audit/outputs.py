"""One partition of an output topic, read in step with the events that caused it."""

from collections import deque
from collections.abc import AsyncIterator
from typing import Any

import orjson

from stream_alloc.audit.checkpoint import Border, settled_end
from stream_alloc.audit.findings import Difference
from stream_alloc.kafka.log import Reader


class Outputs:
    def __init__(self, reader: Reader, topic: str, number: int, begin: Border, position: int) -> None:
        """`begin` lies around the state, at that `position`, from which the audit starts."""
        self._reader = reader
        self._begin = begin
        self._position = position
        self.name = f"{topic} partition {number}"
        self._waiting: deque[tuple[int, dict[str, Any]]] = deque()
        self._next = self._settled = self._end = 0
        self.trimmed = False
        self.whole_from = 0  # the first event whose outputs retention has surely left whole

    async def mark_settled(self) -> None:
        """Call before the state is read: whatever is committed by now must be in that state."""
        start, end = await self._reader.span()
        if end < self._begin.end:
            raise Difference(f"{self.name} ends at {end}, and had reached {self._begin.end} at the checkpoint")
        self._next, self._settled = max(start, self._begin.settled), await settled_end(self._reader)
        self.trimmed = start > self._begin.settled

    async def mark_end(self, position: int) -> None:
        """Call after the state is read: all that it covers is written by now."""
        _, self._end = await self._reader.span()
        if self.trimmed:
            await self._fill()
            self.whole_from = min(position, self._waiting[0][1]["offset"] + 1) if self._waiting else position

    def border(self) -> Border:
        return Border(self._settled, self._end)

    async def take(self, offset: int) -> list[dict[str, Any]]:
        """The outputs of events up to `offset`, in the order of the log."""
        taken: list[dict[str, Any]] = []
        while True:
            if not self._waiting and self._next < self._end:
                await self._fill()
            if not self._waiting or self._waiting[0][1]["offset"] > offset:
                return taken
            taken.append(self._waiting.popleft()[1])

    async def rest(self) -> AsyncIterator[tuple[bool, dict[str, Any]]]:
        """Each output, and whether it was committed before the state was read."""
        await self._fill()
        while self._waiting:
            at, output = self._waiting.popleft()
            yield at < self._settled, output
            await self._fill()

    async def check_rest(self, position: int) -> None:
        """What is left may only be the work of a worker that has gone on since."""
        async for settled, output in self.rest():
            if settled or output["offset"] < position:
                raise Difference(f"{self.name} has a record for offset {output['offset']} that no decided event gives")

    async def _fill(self) -> None:
        while not self._waiting and self._next < self._end:
            fetched = await self._reader.fetch(self._next, 200)
            self._next = fetched.next_offset
            for record in fetched.records:
                try:
                    output = orjson.loads(record.value or b"")
                    if output["offset"] is None and output["partition"] is None:  # a feed's dead letter
                        continue
                    if type(output["offset"]) is not int:
                        raise ValueError
                except (ValueError, LookupError, TypeError):
                    raise Difference(f"{self.name}, record {record.offset}: no worker writes such a record") from None
                if record.offset >= self._begin.end or output["offset"] >= self._position:
                    self._waiting.append((record.offset, output))
