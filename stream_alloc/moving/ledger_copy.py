"""The ledger topic in an export, and out of it into a new prefix. It is the one output that must outlive its prefix."""

import logging
import zlib
from collections import defaultdict
from collections.abc import Iterator

from stream_alloc.books.postings import DECODE, posting_count, read_ledger
from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.log import Outgoing, Writer, transact
from stream_alloc.moving.export_file import Export

logger = logging.getLogger(__name__)


async def take(deployment: Deployment, partition: Partition) -> list[bytes]:
    """The postings that its state has counted, in compressed pages of lines."""
    pages, topic, router = [], deployment.names.ledger, partition.router
    counts = {name.encode(): posting_count(router, name) for name in router.context.streams}
    missing = sum(counts.values())
    if missing and await deployment.admin.describe([topic]):
        async for records in read_ledger(deployment.log, topic, partition.number):
            ours = [(each.value, counts[each.key]) for each in records if each.value and each.key in counts]
            if lines := [line for line, count in ours if DECODE(line).number <= count]:
                pages.append(zlib.compress(b"\n".join(lines)))
                missing -= len(lines)
    if missing > 0:
        logger.warning("%s partition %d lacks %d postings, and so will the file", topic, partition.number, missing)
    return pages


async def put(deployment: Deployment, writer: Writer, export: Export, homes: int) -> None:
    """Ahead of the import's own transaction, which could not hold years of it. It goes on where a try left off."""
    topic, there = deployment.names.ledger, dict[int, tuple[int, int]]()  # by partition: a count and a checksum
    await deployment.provision_ledger(homes)
    for home in range(homes):
        count = checksum = 0
        async for records in read_ledger(deployment.log, topic, home):
            count, checksum = (
                count + len(records),
                zlib.crc32(b"".join(each.value or b"" for each in records), checksum),
            )
        there[home] = count, checksum
    seen = dict.fromkeys(there, (0, 0))
    foreign = UnsafeError(f"{topic} holds postings that are not this file's. Import into a new --prefix")
    for page in _pages(export, homes):
        for home, pairs in page.items():
            count, checksum = seen[home]
            old, page[home] = pairs[: there[home][0] - count], pairs[there[home][0] - count :]
            seen[home] = count + len(old), zlib.crc32(b"".join(line for _, line in old), checksum)
            if page[home] and seen[home] != there[home]:
                raise foreign
        await transact(writer, [Outgoing(topic, home, pairs) for home, pairs in page.items() if pairs])
    if seen != there:
        raise foreign


def _pages(export: Export, homes: int) -> Iterator[dict[int, list[tuple[bytes, bytes]]]]:
    home_of = {name: home_partition(each.table["stream"], homes) for name, each in export.definitions.items()}
    for at in range(0, len(export.ledger), 20):
        by_home = defaultdict(list)
        for line in b"\n".join(map(zlib.decompress, export.ledger[at : at + 20])).split(b"\n"):
            name = DECODE(line).budget
            by_home[home_of[name]].append((name.encode(), line))
        yield by_home
