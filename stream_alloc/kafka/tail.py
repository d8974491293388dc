"""Committed records of every partition of a topic, as they come."""

from collections.abc import Callable, Iterator

from stream_alloc.core.partition import Record
from stream_alloc.kafka.log import OutOfRange
from stream_alloc.kafka.site import Site
from stream_alloc.kafka.tasks import Tasks


async def follow(
    site: Site, topic: str, from_start: bool, until_end: bool, take: Callable[[Iterator[Record]], None]
) -> None:
    async def follow_partition(number: int, from_start: bool) -> None:
        async with site.log.reader(topic, number) as reader:
            start, end = await reader.span()
            offset = start if from_start else end
            while not (until_end and offset >= end):
                try:
                    fetched = await reader.fetch(offset, 0 if until_end else 1000)
                except OutOfRange:
                    offset, _ = await reader.span()
                    continue
                take(fetched.records)
                offset, end = fetched.next_offset, min(end, fetched.stable_end)

    async with Tasks() as tasks:
        while True:
            added = len(tasks) > 0
            for number in range(len(tasks), (await site.topic(topic)).partitions):
                tasks.start(follow_partition(number, from_start or added))
            if await tasks.finish_within(10):
                return
