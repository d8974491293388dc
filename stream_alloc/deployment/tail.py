"""Committed records of every partition of a topic, as they come."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress

from stream_alloc.core.partition.machine import Record
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.log import LogError, OutOfRange, fetches
from stream_alloc.kafka.tasks import Tasks

logger = logging.getLogger(__name__)


async def follow(
    deployment: Deployment,
    topic: str,
    from_start: bool,
    until_end: bool,
    take: Callable[[Iterator[Record]], Awaitable[None]],
) -> None:
    """Without `until_end` it waits out Kafka's faults, and goes on where it was."""

    async def follow_partition(number: int, from_start: bool) -> None:
        offset: int | None = None
        while True:
            try:
                async with deployment.log.reader(topic, number) as reader:
                    start, end = await reader.span()
                    offset = (start if from_start else end) if offset is None else offset
                    async for fetched in fetches(reader, offset, end if until_end else None, f"partition {number}"):
                        await take(fetched.records)
                        offset = fetched.next_offset
                    return
            except OutOfRange:
                logger.warning("partition %d no longer has offset %s; going on from its start", number, offset)
                offset, from_start = None, True
            except LogError as error:
                if until_end:
                    raise
                logger.warning("%s; trying again", error)
                await asyncio.sleep(5)

    partitions = (await deployment.topic(topic)).partitions
    async with Tasks() as tasks:
        while True:
            added = len(tasks) > 0
            for number in range(len(tasks), partitions):
                tasks.start(follow_partition(number, from_start or added))
            if await tasks.finish_within(10):
                return
            with suppress(LogError):
                partitions = (await deployment.topic(topic)).partitions
