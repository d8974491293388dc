"""`export`: a backup, taken while workers go on, or a move, which ends the prefix."""

import logging
import time
from collections.abc import Callable
from typing import Final

from stream_alloc.core import limits
from stream_alloc.core.errors import StreamAllocError, UsageError, quoted
from stream_alloc.core.partition import restore
from stream_alloc.core.partition.machine import FIRST_TIME_HEADER, Record
from stream_alloc.core.records.commands import SIGNATURE_HEADER
from stream_alloc.deployment.prefix import Deployment, NotApplied
from stream_alloc.deployment.registry import Manifest, read_definitions
from stream_alloc.kafka.log import fetches, read_compacted
from stream_alloc.moving import ledger_copy
from stream_alloc.moving.export_file import Export, Move, Records, Registered, Undecided
from stream_alloc.moving.retirement import Retirement, read_standing, retire, seal

logger = logging.getLogger(__name__)

# The import writes them in one transaction.
MOST_UNDECIDED: Final = 100_000


async def take_backup(deployment: Deployment) -> Export:
    """It needs only the state, the budgets and any ledger topic. Raises UnsafeError unless the state is whole."""
    standing = await read_standing(deployment)
    if isinstance(standing, Retirement):
        raise restore.retired_error({"moved_to": standing.moved_to})
    if standing is None:
        await deployment.manifest(await deployment.topics())  # which tells a lost registry from none
        raise NotApplied.under(deployment.names.prefix)
    await deployment.topic(deployment.names.state)
    taken_at = time.time_ns() // 1_000_000
    states = [
        await read_compacted(deployment.log, deployment.names.state, number, fenced=True)
        for number in range(standing.seeded)
    ]
    return await _with_registry(deployment, standing, states, taken_at)


async def move_out(deployment: Deployment, to: str, keep: Callable[[Export], None]) -> Export:
    """`keep` first gets a backup, so that nothing is retired unless it can be saved. It can be run again."""
    async with deployment.log.writer(deployment.names.apply_id) as writer:
        standing = await read_standing(deployment)
        if not isinstance(standing, Retirement):
            backup = await take_backup(deployment)
            manifest, _ = await deployment.verify()
            manifest.signer_for(deployment.connection.command_keys)
            await _check_backlog(deployment, manifest, backup.states)
            keep(backup)
            standing = await retire(deployment, writer, manifest, to)
    if standing.moved_to != to:
        raise UsageError(
            f"prefix {deployment.names.prefix} has already moved to {quoted(standing.moved_to, 200)}, where its "
            "budgets may be alive. Give that name to take the file again"
        )
    manifest = standing.manifest
    states = [await seal(deployment, standing, number) for number in range(manifest.seeded)]
    export = await _with_registry(deployment, manifest, states, standing.at)
    export.move = Move(to, standing.at, [], [])
    for number in range((await deployment.topic(deployment.names.events)).partitions):
        await _gather_undecided(deployment, number, _position(manifest, number, states), export.move)
    if await _feed_positions(deployment) != export.feed_positions:
        raise StreamAllocError(
            f"prefix {deployment.names.prefix} is retired, but a kafka:// feed still writes to it. "
            "Stop the feed, and run this command again"
        )
    keep(export)
    return export


async def _with_registry(deployment: Deployment, manifest: Manifest, states: list[Records], taken_at: int) -> Export:
    """The registry is read after the state, so that it is never the older of the two."""
    ledger = []
    for number, records in enumerate(states):
        ledger += await ledger_copy.take(deployment, restore.restore(number, dict(records)))
    definitions = await read_definitions(deployment.log, deployment.names, fenced=True)
    return Export(
        prefix=deployment.names.prefix,
        deployment=manifest.id,
        signer=manifest.signer,
        taken_at=taken_at,
        states=states,
        definitions={
            name: Registered(each.budget.table(), each.revision, each.deleted, each.signer)
            for name, each in definitions.items()
        },
        feed_positions=await _feed_positions(deployment),
        ledger=ledger,
    )


async def _feed_positions(deployment: Deployment) -> Records:
    topic = deployment.names.feeds
    return (
        await read_compacted(deployment.log, topic, 0, fenced=True) if await deployment.admin.describe([topic]) else {}
    )


def _position(manifest: Manifest, number: int, states: list[Records]) -> int:
    """0 for a partition, or a whole events topic, that no worker has read yet."""
    head = restore.read_head(number, states[number]) if number < len(states) else None
    return head["position"] if head and head["topic_id"] == manifest.events_topic_id else 0


async def _check_backlog(deployment: Deployment, manifest: Manifest, states: list[Records]) -> None:
    waiting = 0
    for number in range((await deployment.topic(deployment.names.events)).partitions):
        async with deployment.log.reader(deployment.names.events, number) as reader:
            start, end = await reader.span()
        waiting += max(0, end - max(start, _position(manifest, number, states)))
    if waiting > MOST_UNDECIDED:
        raise StreamAllocError(
            f"about {waiting:,} events are undecided, and a move carries {MOST_UNDECIDED:,}. Stop the producers and "
            "let the workers catch up. Nothing was changed"
        )


async def _gather_undecided(deployment: Deployment, number: int, position: int, move: Move) -> None:
    async with deployment.log.reader(deployment.names.events, number) as reader:
        start, end = await reader.span()
        if position < start:
            logger.warning("partition %d: retention removed offsets %d to %d undecided", number, position, start - 1)
        async for fetched in fetches(reader, max(start, position), end, f"partition {number}"):
            move.undecided += [_undecided(number, record) for record in fetched.records if record.offset < end]
    move.event_ends.append(end)


def _undecided(number: int, record: Record) -> Undecided:
    headers = dict(record.headers)
    return Undecided(
        partition=number,
        arrived=record.timestamp,
        first_time=headers.get(FIRST_TIME_HEADER),
        key=record.key and record.key[: limits.RECORD_BYTES],
        value=record.value and record.value[: limits.RECORD_BYTES + 1],  # still too large, and so a dead letter
        signature=headers.get(SIGNATURE_HEADER),
    )
