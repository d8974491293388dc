"""Kafka's record batches, unpacked as a `read_committed` reader sees them.

aiokafka's consumer raises for ever on a batch that it can't decode and unpacks without limit. Here
such a batch becomes one `Unreadable` record, and a header that isn't UTF-8 costs only its spelling.
"""

import mmap
import struct
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Final, NamedTuple

import cramjam
from aiokafka.codec import snappy_decode
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.util import decode_varint

from stream_alloc.core.partition.machine import PlainRecord, Record, Unreadable

UNPACKED_BYTES: Final = 32 << 20
BATCH_RECORDS: Final = 250_000

_HEADER: Final = struct.Struct(">qiibIhiqqqhii")
_LENGTH_END: Final = 12
_CODEC: Final = 0x07
_APPEND_TIME: Final = 0x08
_TRANSACTIONAL: Final = 0x10
_CONTROL: Final = 0x20
_SNAPPY: Final = 2
_UNPACKERS: Final = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_ABORT_MARKER: Final = b"\0\0\0\0"


class _Header(NamedTuple):
    base_offset: int
    length: int
    leader_epoch: int
    magic: int
    crc: int
    attributes: int
    last_offset_delta: int
    first_timestamp: int
    max_timestamp: int
    producer_id: int
    producer_epoch: int
    base_sequence: int
    records: int


class Batches:
    """The committed batches of one fetch. `aborted` lists (producer id, first offset)."""

    def __init__(self, data: bytes, aborted: Sequence[tuple[int, int]], offset: int) -> None:
        self.next_offset = self._first_offset = offset
        self.damaged = False
        self._batches: list[tuple[_Header, bytes, bool]] = []
        waiting = sorted(aborted, key=lambda transaction: -transaction[1])
        aborting: set[int] = set()
        at = 0
        while at + _HEADER.size <= len(data):
            header = _Header._make(_HEADER.unpack_from(data, at))
            end = at + _LENGTH_END + header.length
            if end > len(data) or end < at + _HEADER.size:
                break
            batch, at = data[at:end], end
            self.next_offset = max(self.next_offset, header.base_offset + header.last_offset_delta + 1)
            while waiting and waiting[-1][1] < self.next_offset:
                aborting.add(waiting.pop()[0])
            if header.attributes & _CONTROL:
                # Compaction can leave a control batch with no record in it.
                if header.producer_id in aborting and any(r.key == _ABORT_MARKER for r in DefaultRecordBatch(batch)):
                    aborting.discard(header.producer_id)
            elif header.records and not (header.attributes & _TRANSACTIONAL and header.producer_id in aborting):
                intact = bool(DefaultRecordBatch(batch).validate_crc())
                self.damaged |= not intact
                self._batches.append((header, batch, intact))

    def records(self) -> Iterator[Record]:
        return chain.from_iterable(self._unpack(*batch) for batch in self._batches)

    def _unpack(self, header: _Header, batch: bytes, intact: bool) -> Sequence[Record]:
        try:
            if not intact:
                raise ValueError("its checksum is wrong")
            records = _records(header, batch)
        except Exception as error:  # the decoders raise many kinds, and none may stop the stream
            last = header.base_offset + header.last_offset_delta
            cause = f"the batch at offsets {header.base_offset} to {last} can't be read: {error}"
            records = [Unreadable(last, header.max_timestamp, None, batch, (), cause)]
        if header.base_offset < self._first_offset:
            return [record for record in records if record.offset >= self._first_offset]
        return records


def _records(header: _Header, batch: bytes) -> Sequence[Record]:
    if header.records > BATCH_RECORDS:
        raise ValueError(f"it holds more than {BATCH_RECORDS} records")
    if codec := header.attributes & _CODEC:
        body = _decompress(codec, batch[_HEADER.size :])
        length = _HEADER.size - _LENGTH_END + len(body)
        batch = _HEADER.pack(*header._replace(length=length, attributes=header.attributes & ~_CODEC)) + body
    try:
        return list(DefaultRecordBatch(batch))
    except UnicodeDecodeError:
        return list(_records_with_odd_headers(header, batch))


def _decompress(codec: int, packed: bytes) -> bytes:
    if codec == _SNAPPY:  # can't expand more than about 22 times
        return bytes(snappy_decode(packed))
    with mmap.mmap(-1, UNPACKED_BYTES) as space:  # untouched pages cost nothing
        try:
            return space[: _UNPACKERS[codec].decompress_into(packed, space)]
        except cramjam.DecompressionError as error:
            raise ValueError(f"it is damaged or unpacks to more than {UNPACKED_BYTES >> 20} MiB ({error})") from None


def _records_with_odd_headers(header: _Header, batch: bytes) -> Iterator[Record]:
    buffer, at = bytearray(batch), _HEADER.size

    def number() -> int:
        nonlocal at
        value, at = decode_varint(buffer, at)
        return int(value)

    def field() -> bytes | None:
        nonlocal at
        size = number()
        at += max(0, size)
        return None if size < 0 else batch[at - size : at]

    for _ in range(header.records):
        number()  # the record's length
        at += 1  # its attributes
        timestamp, offset = header.first_timestamp + number(), header.base_offset + number()
        key, value = field(), field()
        headers = [((field() or b"").decode(errors="replace"), field()) for _ in range(min(number(), len(batch)))]
        yield PlainRecord(
            offset,
            header.max_timestamp if header.attributes & _APPEND_TIME else timestamp,
            key,
            value,
            headers,
        )
