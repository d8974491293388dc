"""Kafka's record batch, version 2, as bytes: its header, and its records in both directions.

aiokafka's own code for this makes several objects for each record, which costs more than deciding it.
"""

from collections.abc import Sequence
from struct import Struct
from typing import Final, NamedTuple

import google_crc32c
from librt.strings import BytesWriter
from mypy_extensions import i64

from stream_alloc.core.partition.machine import Headers, Record

HEADER: Final = Struct(">qiibIhiqqqhii")
LENGTH_END: Final = 12  # a batch's length counts from here
CHECKED_FROM: Final = 21  # and its checksum from here
MAGIC: Final = 2
CODEC: Final = 0x07
APPEND_TIME: Final = 0x08
TRANSACTIONAL: Final = 0x10
CONTROL: Final = 0x20
RECORD_HEADERS: Final = 100_000  # one can take 2 bytes in a batch, and 200 in memory
_PART_OBJECTS: Final = 4096  # records, or headers
_NULL: Final = 1  # a size of -1
_NO_HEADERS: Final = b"\0"
_NO_ATTRIBUTES_OR_DELAY: Final = b"\0\0"


class Header(NamedTuple):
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


def checksum(parts: list[bytes]) -> int:
    crc: int = 0
    for part in parts:
        crc = google_crc32c.extend(crc, part)
    return crc


class _Cursor:
    __slots__ = ("at", "data")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at: i64 = 0

    def number(self) -> int:
        """Seven bits to a byte, lowest first, with the sign in the lowest bit."""
        first: i64 = self.data[self.at]
        self.at += 1
        if first < 128:
            return ~(first >> 1) if first & 1 else first >> 1
        coded = byte = int(first)
        shift = 0
        while byte > 127:
            if (shift := shift + 7) > 63:
                raise ValueError("a number has no end")
            byte = self.data[self.at]
            self.at += 1
            coded += (byte - 1) << shift  # less the bit that said that this byte would follow
        return ~(coded >> 1) if coded & 1 else coded >> 1

    def field(self) -> bytes | None:
        size = self.number()
        if size < 0:
            return None
        if size > len(self.data):
            raise ValueError("a field is longer than its batch")
        start = self.at
        self.at = start + size
        return self.data[start : start + size]

    def headers(self, count: int) -> Headers:
        if count > RECORD_HEADERS:
            raise ValueError(f"a record has more than {RECORD_HEADERS} headers")
        return [((self.field() or b"").decode(errors="replace"), self.field()) for _ in range(count)]


class Unpacker:
    """A batch's records, a part at a time: as objects, a large batch would take hundreds of megabytes, and seconds."""

    def __init__(self, header: Header, body: bytes) -> None:
        """`body` follows the header, uncompressed."""
        self.left = header.records
        self._header = header
        self._cursor = _Cursor(body)
        self._previous = header.base_offset - 1

    def next_part(self) -> list[Record]:
        """Raises ValueError or IndexError if it is malformed."""
        header, cursor, records, room = self._header, self._cursor, [], _PART_OBJECTS
        base_offset, first_timestamp = header.base_offset, header.first_timestamp
        appended = header.max_timestamp if header.attributes & APPEND_TIME else None
        previous, last = self._previous, base_offset + header.last_offset_delta
        for _ in range(min(self.left, _PART_OBJECTS)):
            end = cursor.number() + int(cursor.at)
            cursor.at += 1  # attributes, which Kafka does not use
            created, offset = first_timestamp + cursor.number(), base_offset + cursor.number()
            if not previous < offset <= last:  # a reader's position would go back, or pass over other batches
                raise ValueError("a record's offset is out of place")
            previous = offset
            record = Record(offset, created if appended is None else appended, cursor.field(), cursor.field())
            records.append(record)
            if count := cursor.number():
                record.headers, room = cursor.headers(count), room - count
            if int(cursor.at) != end:
                raise ValueError("a record is not as long as it says")
            if room <= 0:
                break
        self._previous, self.left = previous, self.left - len(records)
        if previous >= last if self.left > 0 else cursor.at != len(cursor.data):
            raise ValueError("it holds other records than it says")
        return records


def unseal(batch: bytes) -> list[Record]:
    """The records of a batch that `Batch.seal` made."""
    unpacker, records = Unpacker(Header._make(HEADER.unpack_from(batch)), batch[HEADER.size :]), []
    while unpacker.left:
        records += unpacker.next_part()
    return records


def _write_size(out: BytesWriter, size: int) -> None:
    rest = size * 2
    while rest > 127:
        out.append(rest & 127 | 128)
        rest >>= 7
    out.append(rest)


def _write_field(out: BytesWriter, field: bytes | None) -> None:
    if field is None:
        out.append(_NULL)
    else:
        _write_size(out, len(field))
        out.write(field)


def _width(size: i64) -> i64:
    """The bytes that `_write_size` takes."""
    return 1 if size < 64 else 2 if size < 8192 else 2 + _width(size >> 14)


def _field_width(field: bytes | None) -> i64:
    return 1 if field is None else _width(len(field)) + len(field)


def _packed_headers(headers: Headers) -> bytes:
    out = BytesWriter()
    _write_size(out, len(headers))
    for name, value in headers:
        _write_field(out, name.encode())
        _write_field(out, value)
    return out.getvalue()


class Batch:
    """Records of one time, packed as they are added."""

    def __init__(self, timestamp: int, most_bytes: int) -> None:
        self.count = 0
        self._timestamp = timestamp
        self._room: i64 = most_bytes - HEADER.size
        self._body: list[bytes] = []

    def add(self, records: Sequence[tuple[bytes | None, bytes | None]], headers: Sequence[Headers] | None) -> int:
        """Returns how many of them fitted. The first of a batch always does."""
        out, before = BytesWriter(), self.count
        for key, value in list(records):  # compiled code walks a list fastest
            tail = _NO_HEADERS if headers is None else _packed_headers(headers[self.count - before])
            size = _field_width(key) + _field_width(value) + len(tail)
            size += len(_NO_ATTRIBUTES_OR_DELAY) + _width(self.count)
            if self.count and len(out) + _width(size) + size > self._room:
                break
            _write_size(out, size)
            out.write(_NO_ATTRIBUTES_OR_DELAY)
            _write_size(out, self.count)
            _write_field(out, key)
            _write_field(out, value)
            out.write(tail)
            self.count += 1
        self._body.append(out.getvalue())
        self._room -= len(out)
        return self.count - before

    def seal(self, *, transactional: bool, producer_id: int, producer_epoch: int, base_sequence: int) -> bytes:
        """The batch as it is sent. It can be taken once."""
        header = Header(
            base_offset=0,
            length=HEADER.size - LENGTH_END + sum([len(part) for part in self._body]),
            leader_epoch=-1,
            magic=MAGIC,
            crc=0,
            attributes=TRANSACTIONAL if transactional else 0,
            last_offset_delta=self.count - 1,
            first_timestamp=self._timestamp,
            max_timestamp=self._timestamp,
            producer_id=producer_id,
            producer_epoch=producer_epoch,
            base_sequence=base_sequence,
            records=self.count,
        )
        body, self._body = self._body, []
        crc = checksum([HEADER.pack(*header)[CHECKED_FROM:], *body])
        return b"".join([HEADER.pack(*header._replace(crc=crc)), *body])
