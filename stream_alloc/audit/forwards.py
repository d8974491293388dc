"""Whether each forwarded event reached its home once, checked by running digests."""

import hashlib
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Any

from stream_alloc.audit.checkpoint import Border
from stream_alloc.audit.findings import Difference
from stream_alloc.core.partition.machine import ORIGIN_HEADER, Headers, Record
from stream_alloc.kafka.log import Log, read_range


@dataclass(slots=True)
class _Route:
    count: int = 0
    last: int = -1
    digest: Any = field(default_factory=hashlib.sha256)

    def add(self, offset: int, value: bytes | None) -> None:
        self.count += 1
        self.last = offset
        self.digest.update(b"%d %b\n" % (offset, value or b""))


def origin_of(headers: Headers) -> tuple[int, int] | None:
    match = re.fullmatch(rb"(\d{1,9}):(\d{1,18})", dict(headers).get(ORIGIN_HEADER) or b"")
    return (int(match[1]), int(match[2])) if match else None


class Forwards:
    def __init__(self) -> None:
        self.replayed: dict[int, range] = {}  # by partition, the offsets
        self.homes: set[int] = set()  # partitions that should hold forwards, or were seen to
        self.begins: dict[int, Border] = {}  # by partition, where the forwards of those offsets begin
        self._expected: dict[tuple[int, int], _Route] = {}

    def expect(self, source: int, offset: int, home: int, value: bytes) -> None:
        self.homes.add(home)
        self._expected.setdefault((source, home), _Route()).add(offset, value)

    async def check(self, log: Log, topic: str) -> list[str]:
        """Returns what could not be checked."""
        unchecked = []
        for home in sorted(self.homes & self.begins.keys()):
            async with log.reader(topic, home) as reader:
                start, end = await reader.span()
                if start > self.begins[home].settled:
                    unchecked.append(f"partition {home}: retention may have removed events that were forwarded to it")
                else:
                    await self._check_home(read_range(reader, self.begins[home].settled, end), topic, home)
        return unchecked

    async def _check_home(self, records: AsyncIterator[Record], topic: str, home: int) -> None:
        found = {source: _Route() for source in self.replayed}
        async for record in records:
            origin = origin_of(record.headers) if record.headers else None
            if origin is None or origin[0] not in found:
                continue
            route, offsets, offset = found[origin[0]], self.replayed[origin[0]], origin[1]
            if offset <= route.last or (offset < offsets.start and record.offset >= self.begins[home].end):
                raise Difference(
                    f"{topic} partition {home}, offset {record.offset}: event {origin} was forwarded again"
                )
            if offset in offsets:
                route.add(offset, record.value)
        for source, route in found.items():
            expected = self._expected.get((source, home), _Route())
            if route.digest.digest() != expected.digest.digest():
                raise Difference(
                    f"the {route.count} events forwarded from partition {source} to {home} "
                    f"are not the {expected.count} that the replay gives"
                )
