"""What compaction would leave of some records. It is compiled, since a restore runs it for every record."""

from collections.abc import Iterator

from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition.machine import Record, Unreadable


def keep_latest(latest: dict[bytes, bytes], records: Iterator[Record], where: str) -> None:
    for record in records:
        key, value = record.key, record.value
        if key is None:
            if isinstance(record, Unreadable):
                raise UnsafeError(f"{where} at offset {record.offset}: {record.cause}")
        elif value is None:
            latest.pop(key, None)
        else:
            latest[key] = value
