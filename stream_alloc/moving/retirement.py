"""Ending a prefix for good, so that its budgets can live on in another.

The manifest goes first, after which no worker is admitted and no change accepted. Then each partition's
writer is fenced, and its head replaced. Both keep what they held, so an export can be taken again.
"""

import time
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Final, NamedTuple

import orjson

from stream_alloc.core.partition.restore import RETIRED
from stream_alloc.core.partition.state import HEAD
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Manifest, read_manifest
from stream_alloc.kafka.log import LogError, Outgoing, Writer, read_compacted, transact
from stream_alloc.moving.export_file import Records

_TRIES: Final = 3  # a worker that was admitted just before may fence us, but only once


class Retirement(NamedTuple):
    manifest: Manifest
    moved_to: str
    at: int

    def around(self, held: object) -> bytes:
        return orjson.dumps({"v": RETIRED, "moved_to": self.moved_to, "at": self.at, "held": held})


async def read_standing(deployment: Deployment, fenced: bool = True) -> Manifest | Retirement | None:
    names = deployment.names
    if not await deployment.admin.describe([names.budgets]):
        return None
    for record in (await read_compacted(deployment.log, names.budgets, 0, fenced)).values():
        if fields := _retired(record):
            return Retirement(Manifest(**fields["held"]), fields["moved_to"], fields["at"])
    return await read_manifest(deployment.log, names, fenced)


async def retire(deployment: Deployment, writer: Writer, manifest: Manifest, moved_to: str) -> Retirement:
    """`writer` is apply's, so that no change is under way."""
    retirement, live = Retirement(manifest, moved_to, time.time_ns() // 1_000_000), manifest.record(deployment.names)
    await transact(
        writer, [live._replace(records=[(key, retirement.around(asdict(manifest))) for key, _ in live.records])]
    )
    return retirement


async def seal(deployment: Deployment, retirement: Retirement, number: int) -> Records:
    """Stop whoever decides that partition. Returns its last state."""
    for _ in range(_TRIES - 1):
        with suppress(LogError):
            return await _seal(deployment, retirement, number)
    return await _seal(deployment, retirement, number)


async def _seal(deployment: Deployment, retirement: Retirement, number: int) -> Records:
    log, names = deployment.log, deployment.names
    async with log.writer(names.worker_id(number)) as writer:
        records = await read_compacted(log, names.state, number, fenced=True)
        head = records.get(HEAD)
        if fields := _retired(head or b""):
            head = fields["held"] and fields["held"].encode()
        else:
            sealed = retirement.around(head and head.decode(errors="replace"))
            await transact(writer, [Outgoing(names.state, number, [(HEAD, sealed)])])
    records.pop(HEAD, None)
    return records | {HEAD: head} if head else records


def _retired(record: bytes) -> dict[str, Any] | None:
    with suppress(ValueError):
        fields = orjson.loads(record)
        if isinstance(fields, dict) and fields.get("v") == RETIRED:
            return fields
    return None
