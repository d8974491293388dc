"""`import`: an export's budgets into an empty prefix, in one transaction. Until it commits there is nothing."""

import hashlib
from dataclasses import dataclass, replace

from msgspec import json

from stream_alloc.core.errors import UnsafeError, UsageError
from stream_alloc.core.records.commands import Signer
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.deployment.layouts import COMPACTED
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Definition, Manifest
from stream_alloc.kafka.log import Outgoing, read_range, transact
from stream_alloc.kafka.settings import Names
from stream_alloc.moving import backlog, ledger_copy, predecessor, regrouping
from stream_alloc.moving.export_file import Export
from stream_alloc.moving.retirement import read_standing


@dataclass(frozen=True, slots=True)
class Imported:
    partitions: int
    waiting: int  # events and commands that now wait for a worker
    forgotten_ids: int
    notes: list[str]  # about the prefix that the file came from


async def is_imported(deployment: Deployment, export: Export, fenced: bool = False) -> bool:
    """Unless `fenced`, it does not wait for the transaction that an interrupted import left open."""
    standing = await read_standing(deployment, fenced)
    return isinstance(standing, Manifest) and standing.id == _new_id(export, deployment.names)


async def move_in(
    deployment: Deployment, export: Export, partitions: int | None, *, as_backup: bool, forget_ids: bool
) -> Imported | None:
    """None if an earlier try turns out to have committed."""
    names, keys, old = deployment.names, deployment.connection.command_keys, export.partitions()
    homes = old[0].homes
    count = partitions or homes
    old_signer = Manifest(export.deployment, homes, len(old), "", export.signer).signer_for(keys)
    signer = Signer(keys, _new_id(export, names))
    if export.move is None or as_backup:
        # Events that were undecided then may have been decided since, but changes still have to be made.
        waiting = backlog.pending_commands(export, old, signer)
    else:
        waiting = backlog.undecided(export.move, homes, old_signer if export.signer else None, signer)
    regrouped = regrouping.regroup(old, count)
    if regrouped.forgotten and not forget_ids:
        raise UsageError(
            f"with --partitions {count}, the oldest {regrouped.forgotten:,} remembered ids no longer fit, and a repeat "
            f"of one could spend again. Use a multiple of {homes}, or accept that with --forget-oldest-ids"
        )
    async with deployment.log.writer(names.apply_id) as writer:
        if await is_imported(deployment, export, fenced=True):
            return None
        await _check_empty(deployment)
        notes = await predecessor.check_ended(deployment, export, as_backup=as_backup)
        manifest, _ = await deployment.provision(None, count, adopt=False)
        manifest = replace(manifest, id=signer.deployment, signer=next(iter(signer.fingerprints()), None))
        if export.ledger or any(each.table.get("ledger") for each in export.definitions.values()):
            await ledger_copy.put(deployment, writer, export, count)
        batches = [manifest.record(names), _definitions(export, names, manifest)]
        for partition in regrouped.partitions:
            async with deployment.log.reader(names.events, partition.number) as reader:
                first, _ = await reader.span()
            records = regrouping.first_records(partition, manifest.events_topic_id, first)
            batches.append(Outgoing(names.state, partition.number, records))
        if export.feed_positions:
            await deployment.admin.ensure({names.feeds: (1, COMPACTED)})
            batches.append(Outgoing(names.feeds, 0, list(export.feed_positions.items())))
        await transact(writer, [*batches, *backlog.batches(waiting, names.events, count)])
    return Imported(count, len(waiting), regrouped.forgotten, notes)


def _new_id(export: Export, names: Names) -> str:
    """Another than the old one, whose signed commands must not pass here. The same for every try of one import."""
    origin = (export.deployment, export.taken_at, export.move and export.move.event_ends, names.prefix)
    return hashlib.sha256(json.encode(origin)).hexdigest()[:32]


def _definitions(export: Export, names: Names, manifest: Manifest) -> Outgoing:
    records = []
    for name, each in export.definitions.items():
        signer = manifest.signer if each.signer == export.signer else None  # else the next apply sends it again
        records.append(Definition(parse_budget(name, each.table), each.revision, each.deleted, signer).encode())
    return Outgoing(names.budgets, 1, records)


async def _check_empty(deployment: Deployment) -> None:
    names, topics = deployment.names, await deployment.topics()
    if await read_standing(deployment) or await deployment.manifest(topics, fenced=True):
        raise UnsafeError(f"prefix {names.prefix} has, or has had, budgets of its own. Import into a new --prefix")
    for number in range(topics[names.events].partitions if names.events in topics else 0):
        async with deployment.log.reader(names.events, number) as reader:
            async for _ in read_range(reader, *await reader.span()):
                raise UnsafeError(
                    f"{names.events} already holds events, which may have been decided before. Import into a new "
                    "--prefix, and start its producers afterwards"
                )
