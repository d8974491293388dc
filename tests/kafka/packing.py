"""Batches as aiokafka packs them, and a reader's view of some."""

import struct

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from stream_alloc.kafka.batches import Batches, Reply
from stream_alloc.kafka.wire import HEADER


def batch(values, offset=0, codec=0, producer=-1, key=None, headers=()):
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, 0, 0, 1 << 30)
    for at, value in enumerate(values):
        builder.append(at, 1000, key, value, list(headers))
    return struct.pack(">q", offset) + bytes(builder.build())[8:]


def resealed(data):
    return (
        data[:8]
        + struct.pack(">i", len(data) - 12)
        + data[12:17]
        + struct.pack(">I", calc_crc32c(data[21:]))
        + data[21:]
    )


def packed(codec, body):
    """A batch of three records by its header, with any body."""
    header = batch([b""] * 3)[: HEADER.size]
    return resealed(header[:22] + bytes([codec]) + header[23:] + body)


def marker(offset, producer, commit):
    data = batch([b"\0" * 6], offset, producer=producer, key=struct.pack(">hh", 0, commit))
    return resealed(data[:22] + bytes([data[22] | 0x20]) + data[23:])


def read(data, aborted=(), offset=0, end=2**62):
    return Batches(Reply(data, aborted, end, end), offset)
