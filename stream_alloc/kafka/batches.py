"""Kafka's record batches, unpacked as a `read_committed` reader sees them.

aiokafka's consumer raises for ever on a batch that it can't decode and unpacks without limit. Here
such a batch becomes one `Unreadable` record, and a header that isn't UTF-8 costs only its spelling.
"""

import mmap
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Final

import cramjam
from aiokafka.codec import snappy_decode

from stream_alloc.core.partition.machine import Record, Unreadable
from stream_alloc.kafka import wire
from stream_alloc.kafka.wire import HEADER, Header

UNPACKED_BYTES: Final = 32 << 20
BATCH_RECORDS: Final = 250_000

_SNAPPY: Final = 2
_UNPACKERS: Final = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_ABORT_MARKER: Final = b"\0\0\0\0"


class Batches:
    """The committed batches of one fetch. `aborted` lists (producer id, first offset)."""

    def __init__(self, data: bytes, aborted: Sequence[tuple[int, int]], offset: int) -> None:
        self.next_offset = self._first_offset = offset
        self.damaged = False
        self._batches: deque[tuple[Header, bytes, bool]] = deque()
        waiting = sorted(aborted, key=lambda transaction: -transaction[1])
        aborting: set[int] = set()
        at = 0
        while at + HEADER.size <= len(data):
            header = Header._make(HEADER.unpack_from(data, at))
            end = at + wire.LENGTH_END + header.length
            if end > len(data) or end < at + HEADER.size:
                break
            checked, body, at = data[at + wire.CHECKED_FROM : at + HEADER.size], data[at + HEADER.size : end], end
            self.next_offset = max(self.next_offset, header.base_offset + header.last_offset_delta + 1)
            while waiting and waiting[-1][1] < self.next_offset:
                aborting.add(waiting.pop()[0])
            if header.attributes & wire.CONTROL:
                # Compaction can leave a control batch with no record in it.
                if header.producer_id in aborting and any(r.key == _ABORT_MARKER for r in _records(header, body)):
                    aborting.discard(header.producer_id)
            elif header.records and not (header.attributes & wire.TRANSACTIONAL and header.producer_id in aborting):
                intact = wire.checksum([checked, body]) == header.crc
                self.damaged |= not intact
                self._batches.append((header, body, intact))

    def records(self) -> Iterator[Record]:
        """Can be taken once, since each batch is let go as it is read."""
        return chain.from_iterable(self._unpack(*self._batches.popleft()) for _ in range(len(self._batches)))

    def _unpack(self, header: Header, body: bytes, intact: bool) -> Sequence[Record]:
        try:
            if not intact:
                raise ValueError("its checksum is wrong")
            records = _records(header, body)
        except Exception as error:  # the decoders raise many kinds, and none may stop the stream
            last = header.base_offset + header.last_offset_delta
            cause = f"the batch at offsets {header.base_offset} to {last} can't be read: {error}"
            records = [Unreadable(last, header.max_timestamp, HEADER.pack(*header) + body, cause)]
        if header.base_offset < self._first_offset:
            return [record for record in records if record.offset >= self._first_offset]
        return records


def _records(header: Header, body: bytes) -> Sequence[Record]:
    if header.records > BATCH_RECORDS:
        raise ValueError(f"it holds more than {BATCH_RECORDS} records")
    codec = header.attributes & wire.CODEC
    return wire.unpack(header, _decompress(codec, body) if codec else body)


def _decompress(codec: int, packed: bytes) -> bytes:
    if codec == _SNAPPY:  # can't expand more than about 22 times
        return bytes(snappy_decode(packed))
    with mmap.mmap(-1, UNPACKED_BYTES) as space:  # untouched pages cost nothing
        try:
            return space[: _UNPACKERS[codec].decompress_into(packed, space)]
        except cramjam.DecompressionError as error:
            raise ValueError(f"it is damaged or unpacks to more than {UNPACKED_BYTES >> 20} MiB ({error})") from None
