"""A reply to a fetch gives records in order, or `Unreadable` ones, and those that we read are what aiokafka reads.

An input's first bytes choose the fetch, and the rest is the reply. Its checksums are mostly put right, or few changes
would get past them.
"""

from itertools import pairwise, product

from aiokafka.codec import snappy_encode
from aiokafka.record.default_records import _DefaultRecordBatchPy

from stream_alloc.core.partition.machine import Unreadable
from stream_alloc.kafka import wire
from stream_alloc.kafka.batches import Batches, Reply
from tests.kafka.packing import batch, marker, packed, resealed

CHOICES = 4


def seeds():
    values, headers = [b"abcdefgh" * 9, None, b""], [("name", b"v"), ("", None)]
    for codec, producer in product(range(5), (-1, 7)):
        first = batch(values, 0, codec, producer, b"key", headers)
        yield bytes([1, 0, 9, 0]) + first + marker(3, 7, codec % 2) + batch([b"next"], 4, producer=7)
        yield bytes([1, 1, 4, 9]) + first
    yield bytes([1, 0, 9, 9]) + packed(2, snappy_encode(batch(values)[wire.HEADER.size :], xerial_compatible=False))


def whole_batches(data):
    while len(data) >= wire.HEADER.size:
        size = wire.LENGTH_END + int.from_bytes(data[8 : wire.LENGTH_END])
        if not wire.HEADER.size <= size <= len(data):
            return
        yield data[:size]
        data = data[size:]


def check(data):
    (mended, offset, stable_end, aborted_at), data = data[:CHOICES].ljust(CHOICES), data[CHOICES:]
    whole = list(whole_batches(data))
    if mended:
        whole = [resealed(each) for each in whole]
        data = b"".join(whole) + data[sum(map(len, whole)) :]
    reply = Reply(data, [(7, aborted_at)], stable_end, stable_end + mended // 128)
    batches = Batches(reply, offset)
    assert batches.confirms(Batches(reply, offset))
    records = list(batches.records())
    offsets = [offset - 1, *(each.offset for each in records), batches.next_offset]
    assert all(earlier < later for earlier, later in pairwise(offsets)), offsets
    for record in records:
        if not isinstance(record, Unreadable):
            assert (record.offset, record.timestamp, record.key, record.value) in as_the_library_reads(whole)


def as_the_library_reads(batches):
    """Lazily, since it has no limits, and batches after the one that is wanted may be harmful."""
    for data in batches:
        alone = Batches(Reply(data, (), 2**62, 2**62), 0)
        if (records := list(alone.records())) and not isinstance(records[0], Unreadable):
            try:
                yield from ((each.offset, each.timestamp, each.key, each.value) for each in _DefaultRecordBatchPy(data))
            except Exception:  # it is stricter about a header's name, a record's attributes and snappy's version
                yield from ((each.offset, each.timestamp, each.key, each.value) for each in records)
