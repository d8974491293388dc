import struct

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c
from hypothesis import given
from hypothesis import strategies as st

from stream_alloc.core.partition.machine import Unreadable
from stream_alloc.kafka.batches import UNPACKED_BYTES, Batches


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


def marker(offset, producer, commit):
    data = batch([b"\0" * 6], offset, producer=producer, key=struct.pack(">hh", 0, commit))
    return resealed(data[:22] + bytes([data[22] | 0x20]) + data[23:])


def values(data, aborted=(), offset=0):
    return [record.value for record in Batches(data, aborted, offset).records()]


def test_aborted_records_and_markers_are_passed_over():
    data = (
        batch([b"no"], 0, producer=7)
        + batch([b"plain"], 1)
        + marker(2, 7, 0)
        + batch([b"yes"], 3, producer=7)
        + marker(4, 7, 1)
    )
    assert values(data, [(7, 0)]) == [b"plain", b"yes"]
    assert Batches(data + batch([b"cut short"], 5)[:-2], [(7, 0)], 0).next_offset == 5


def test_a_marker_that_compaction_has_emptied_is_passed_over():
    emptied = resealed(marker(1, 7, 0)[:57] + struct.pack(">i", 0))
    assert values(batch([b"no"], 0, producer=7) + emptied + batch([b"yes"], 2), [(7, 0)]) == [b"yes"]


@pytest.mark.parametrize("codec", [1, 3, 4])
def test_a_compression_bomb_is_one_unreadable_record(codec):
    first, second = Batches(
        batch([bytes(UNPACKED_BYTES + 1)], codec=codec) + batch([b"next"], 1, codec), (), 0
    ).records()
    assert "32 MiB" in first.cause
    assert second.value == b"next"


def test_a_wrong_checksum_is_noticed():
    batches = Batches(batch([b"one", b"two"]).replace(b"two", b"tw0"), (), 0)
    assert batches.damaged
    assert [(type(each), each.offset) for each in batches.records()] == [(Unreadable, 1)]


@given(st.integers(0, 4), st.lists(st.tuples(st.integers(21, 200), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_fuzzed_batch_does_not_stop_the_one_after_it(codec, edits):
    data = bytearray(batch([b"abcdefgh" * 3] * 3, codec=codec, key=b"k", headers=[("name", b"v")]))
    for at, byte in edits:
        data[at % (len(data) - 21) + 21] = byte
    assert values(resealed(bytes(data)) + batch([b"after"], 2**40))[-1] == b"after"
