"""Kafka's record batches, checked and unpacked as a `read_committed` reader sees them.

aiokafka's consumer raises for ever on a batch that it can't decode and unpacks without limit. Here
such a batch becomes one `Unreadable` record, and a header that isn't UTF-8 costs only its spelling.
"""

import io
import mmap
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Final, NamedTuple

import cramjam

from stream_alloc.core.partition.machine import Record, Unreadable
from stream_alloc.kafka import wire
from stream_alloc.kafka.wire import HEADER, Header

UNPACKED_BYTES: Final = 32 << 20
BATCH_RECORDS: Final = 250_000

_SNAPPY: Final = 2
_XERIAL: Final = b"\x82SNAPPY\0"
_XERIAL_HEADER_BYTES: Final = 16
_UNPACKERS: Final = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_ABORT_MARKER: Final = b"\0\0\0\0"
_OFFSET_BYTES: Final = 8


class Reply(NamedTuple):
    """A broker's answer to a fetch, as it arrived."""

    data: bytes  # whole batches, and perhaps the start of one more
    aborted: Sequence[tuple[int, int]]  # producer ids and first offsets
    stable_end: int
    end: int


class Batches:
    """The committed batches of a reply to a fetch from `offset`, as far as they are intact and in order.

    A checksum covers neither a batch's offset nor the rest of the reply. So a reply is `certain` only if nothing in it
    was aborted, and its batches run without a gap from `offset` to an offset that the reply gives a second time.
    """

    def __init__(self, reply: Reply, offset: int) -> None:
        self.next_offset = self._first_offset = offset
        self.certain = not reply.aborted
        self.markers = 0
        self.damaged = False
        self.lacks_last_marker = False  # it ends in a transaction that is over, one offset before the log's end
        self.unreadable: Unreadable | None = None  # in place of the first batch, if that is the damaged one
        self._outline: list[object] = []
        self._batches: deque[tuple[Header, bytes]] = deque()
        self._waiting = sorted(reply.aborted, key=lambda transaction: -transaction[1])
        self._aborting: set[int] = set()
        self._read(reply)

    def confirms(self, earlier: "Batches") -> bool:
        """Whether this reply to the same fetch says all that the earlier one did. The log may have grown since."""
        return self._outline[: len(earlier._outline) or None] == earlier._outline

    def records(self) -> Iterator[Record]:
        """Can be taken once, since each batch is let go as it is read."""
        if self.unreadable:
            return iter([self.unreadable])
        return chain.from_iterable(self._wanted())

    def _read(self, reply: Reply) -> None:
        data, stable_end = reply.data, reply.stable_end
        at, marker_is_due = 0, False
        while at + HEADER.size <= len(data):
            header = Header._make(HEADER.unpack_from(data, at))
            end = at + wire.LENGTH_END + header.length
            if end > len(data):
                break
            body, limit = data[at + HEADER.size : end], min(stable_end, _offset_at(data, end, stable_end))
            checksum = wire.checksum([data[at + wire.CHECKED_FROM : at + HEADER.size], body])
            if end < at + HEADER.size or header.magic != wire.MAGIC or checksum != header.crc:
                self.damaged = True
                if not at:
                    self._give_up_on(header, body, limit)
                break
            if not self.next_offset <= _last_offset(header) < limit or (at and header.base_offset < self.next_offset):
                break
            self._take(header, body)
            at, marker_is_due = end, header.attributes & (wire.TRANSACTIONAL | wire.CONTROL) == wire.TRANSACTIONAL
        if not data:
            self.certain &= self.next_offset >= stable_end
        elif at == len(data):
            self.certain &= self.next_offset == stable_end == reply.end
        else:
            self.certain &= at > 0 and self.next_offset == _offset_at(data, at, -1) < stable_end
        self.lacks_last_marker = marker_is_due and at == len(data) and self.next_offset + 1 == stable_end == reply.end

    def _take(self, header: Header, body: bytes) -> None:
        self.certain &= header.base_offset == self.next_offset
        self.next_offset = _last_offset(header) + 1
        while self._waiting and self._waiting[-1][1] < self.next_offset:
            self._aborting.add(self._waiting.pop()[0])
        aborted = bool(header.attributes & wire.TRANSACTIONAL) and header.producer_id in self._aborting
        self._outline.append((header.base_offset, header.crc, aborted))
        if header.attributes & wire.CONTROL:
            self.markers += 1
            if aborted and any(each.key == _ABORT_MARKER for each in next(_parts(header, body))):  # it may be emptied
                self._aborting.discard(header.producer_id)
        elif header.records and not aborted:
            self._batches.append((header, body))

    def _give_up_on(self, header: Header, body: bytes, limit: int) -> None:
        """Nothing in its header can be trusted, so pass over no more than every witness allows."""
        last = max(self.next_offset, min(_last_offset(header), limit - 1))
        cause = f"the batch at offsets {self.next_offset} to {last} can't be read: its checksum is wrong"
        self.unreadable = Unreadable(last, header.max_timestamp, HEADER.pack(*header) + body, cause)
        self.next_offset = last + 1
        self._outline.append((last, self.unreadable.value))

    def _wanted(self) -> Iterator[Sequence[Record]]:
        first = self._first_offset
        while self._batches:
            header, body = self._batches.popleft()
            for part in _parts(header, body):
                yield part if header.base_offset >= first else [record for record in part if record.offset >= first]


def _last_offset(header: Header) -> int:
    return header.base_offset + header.last_offset_delta


def _offset_at(data: bytes, at: int, otherwise: int) -> int:
    """Of the batch that begins there, even if it is cut short."""
    field = data[at : at + _OFFSET_BYTES]
    return int.from_bytes(field, signed=True) if len(field) == _OFFSET_BYTES else otherwise


def _parts(header: Header, body: bytes) -> Iterator[Sequence[Record]]:
    """At least one. A part that can't be read stands for the rest of its batch too."""
    first, last = header.base_offset, _last_offset(header)
    try:
        if header.records > BATCH_RECORDS:
            raise ValueError(f"it holds more than {BATCH_RECORDS} records")
        codec = header.attributes & wire.CODEC
        unpacker = wire.Unpacker(header, _decompress(codec, body) if codec else body)
        part = unpacker.next_part()
        while unpacker.left > 0:
            yield part
            first = part[-1].offset + 1
            part = unpacker.next_part()
    except Exception as error:  # the decoders raise many kinds, and none may stop the stream
        cause = f"the batch at offsets {first} to {last} can't be read: {error}"
        part = [Unreadable(last, header.max_timestamp, HEADER.pack(*header) + body, cause)]
    yield part


def _decompress(codec: int, packed: bytes) -> bytes:
    if codec == _SNAPPY:
        # The decoder sets aside what a block claims to need, and ends the process if it can't.
        if sum(map(cramjam.snappy.decompress_raw_len, _snappy_blocks(packed))) > UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than {UNPACKED_BYTES >> 20} MiB")
        unpacked = io.BytesIO()
        for block in _snappy_blocks(packed):
            unpacked.write(cramjam.snappy.decompress_raw(block))
        return unpacked.getvalue()
    with mmap.mmap(-1, UNPACKED_BYTES) as space:  # untouched pages cost nothing
        try:
            return space[: _UNPACKERS[codec].decompress_into(packed, space)]
        except cramjam.DecompressionError as error:
            raise ValueError(f"it is damaged or unpacks to more than {UNPACKED_BYTES >> 20} MiB ({error})") from None


def _snappy_blocks(packed: bytes) -> Iterator[bytes]:
    """Java writes a header, and then each block after its length. librdkafka writes one bare block."""
    if not packed.startswith(_XERIAL):
        yield packed
        return
    end = _XERIAL_HEADER_BYTES
    while end < len(packed):
        start = end + 4
        end = start + int.from_bytes(packed[end:start])
        yield packed[start:end]
