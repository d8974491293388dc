"""Every budget's committed state, with the changes that have not reached it."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.partition.router import Router
from stream_alloc.deployment.delivery import Deliveries, read_offsets
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Definition, read_definitions, read_manifest


class Status(NamedTuple):
    budgets: list[dict[str, Any]]
    blocked: dict[int, int]  # by partition of the events topic, the offset at which a transaction stays open
    purged: list[dict[str, Any]]


async def read_status(deployment: Deployment) -> Status:
    """The state topic alone is enough."""
    log, names = deployment.log, deployment.names
    manifest = await read_manifest(log, names) if await deployment.admin.describe([names.budgets]) else None
    definitions = await read_definitions(log, names, fenced=False) if manifest else {}
    offsets = await read_offsets(deployment, manifest) if manifest else {}
    deliveries = Deliveries(manifest, definitions, offsets) if manifest else None
    statuses: dict[str, dict[str, Any]] = {}
    purged: list[dict[str, Any]] = []
    async for partition in deployment.partitions():
        purged += partition.router.purged_status()
        statuses |= statuses_in(partition, deliveries, definitions)
    return Status(
        budgets=[statuses[name] for name in sorted(statuses)],
        blocked={number: each.blocked_at for number, each in offsets.items() if each.blocked_at is not None},
        purged=sorted(purged, key=lambda each: each["budget"]),
    )


def statuses_in(
    partition: Partition, deliveries: Deliveries | None, definitions: Mapping[str, Definition]
) -> dict[str, dict[str, Any]]:
    """Budgets that no worker has seen yet are shown as they will start."""
    statuses = {each["budget"]: each for each in partition.router.status(time.time_ns() // 1_000_000)}
    pending = deliveries.pending_in(partition) if deliveries else {}
    if names := pending.keys() - statuses.keys():
        unseen = Router()
        for name in names:
            unseen.apply(replace(definitions[name].budget, parent=None))  # its pool may be running already
        statuses |= {each["budget"]: each | {"state": "pending"} for each in unseen.status()}
    for name, status in statuses.items():
        status |= {"pending": name in pending, "pending_reason": pending.get(name)}
    return statuses
