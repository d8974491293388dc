"""What became of each budget's latest command, judged from the registry, the state and the events' offsets."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from typing import Final, NamedTuple

from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Definition, Manifest
from stream_alloc.kafka.log import Denied

_LONGEST_USUAL_TRANSACTION_SECONDS: Final = 1


class Pending(StrEnum):
    WAITING = "waiting"  # for a worker
    BLOCKED = "blocked"  # behind an open transaction
    MISSED = "missed"  # lost to retention, or passed without effect; no worker will apply it


class Offsets(NamedTuple):
    """Of one partition of the events topic."""

    start: int
    end: int
    blocked_at: int | None


async def read_offsets(deployment: Deployment, manifest: Manifest) -> dict[int, Offsets]:
    """By partition. Empty if the events topic is gone, or this principal may not describe it."""
    events, offsets = deployment.names.events, {}

    async def look(number: int) -> Offsets:
        async with deployment.log.reader(events, number) as reader:
            start, end = await reader.span()
            stable = await reader.stable_end()
            return Offsets(start, end, stable if stable < end else None)

    with suppress(Denied):
        topic = (await deployment.admin.describe([events])).get(events)
        if topic and topic.id == manifest.events_topic_id:
            offsets = {number: await look(number) for number in range(topic.partitions)}
    if suspects := [number for number, each in offsets.items() if each.blocked_at is not None]:
        await asyncio.sleep(_LONGEST_USUAL_TRANSACTION_SECONDS)
        for number in suspects:
            if (await look(number)).blocked_at != offsets[number].blocked_at:
                offsets[number] = offsets[number]._replace(blocked_at=None)
    return offsets


class Deliveries:
    """Read the definitions first, then the offsets, then the state: each must be no older than the one before."""

    def __init__(self, manifest: Manifest, definitions: Mapping[str, Definition], offsets: dict[int, Offsets]) -> None:
        self._topic_id = manifest.events_topic_id
        self._offsets = offsets
        self._by_home: dict[int, list[Definition]] = defaultdict(list)
        for definition in definitions.values():
            self._by_home[home_partition(definition.budget.stream, manifest.homes)].append(definition)

    def pending_in(self, partition: Partition) -> dict[str, Pending]:
        """The budgets at home there whose latest command has not taken effect."""
        pending = {}
        for definition in self._by_home[partition.number]:
            account = partition.router.accounts.get(definition.budget.name)
            if account.revision < definition.revision if account else not definition.deleted:
                pending[definition.budget.name] = self._why(definition, partition)
        return pending

    def _why(self, definition: Definition, partition: Partition) -> Pending:
        offsets = self._offsets.get(partition.number)
        position = partition.position if partition.topic_id == self._topic_id else 0
        # A release that did not record where it sent a command sent it before the present end.
        before = definition.sent_before or (offsets.end if offsets else None)
        if before is None:
            return Pending.WAITING
        if max(position, offsets.start if offsets else 0) >= before:
            return Pending.MISSED
        if offsets and offsets.blocked_at is not None and offsets.blocked_at < before:
            return Pending.BLOCKED
        return Pending.WAITING
