"""Whether each forwarded event reached its home once, checked by running digests."""

import hashlib
import re
from dataclasses import dataclass, field
from typing import Any

from stream_alloc.audit.findings import Difference
from stream_alloc.core.partition.machine import ORIGIN_HEADER, Headers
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
        self.replayed: dict[int, int] = {}  # partition -> the position up to which it was replayed
        self.homes: set[int] = set()  # partitions that should hold forwards, or were seen to
        self._expected: dict[tuple[int, int], _Route] = {}

    def expect(self, source: int, offset: int, home: int, value: bytes) -> None:
        self.homes.add(home)
        self._expected.setdefault((source, home), _Route()).add(offset, value)

    async def check(self, log: Log, topic: str) -> None:
        for home in sorted(self.homes & self.replayed.keys()):
            found = {source: _Route() for source in self.replayed}
            async with log.reader(topic, home) as reader:
                async for record in read_range(reader, *await reader.span()):
                    origin = origin_of(record.headers) if record.headers else None
                    if origin and origin[1] < self.replayed.get(origin[0], 0):
                        if origin[1] <= found[origin[0]].last:
                            raise Difference(
                                f"{topic} partition {home}, offset {record.offset}: event {origin} was forwarded again"
                            )
                        found[origin[0]].add(origin[1], record.value)
            for source, route in found.items():
                expected = self._expected.get((source, home), _Route())
                if route.digest.digest() != expected.digest.digest():
                    raise Difference(
                        f"the {route.count} events forwarded from partition {source} to {home} "
                        f"are not the {expected.count} that the replay gives"
                    )
