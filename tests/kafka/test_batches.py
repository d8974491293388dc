import struct
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_alloc.kafka.batches import UNPACKED_BYTES
from tests.kafka.packing import batch, marker, packed, read, resealed


def values(data, aborted=()):
    return [record.value for record in read(data, aborted).records()]


def test_aborted_records_and_markers_are_passed_over():
    data = (
        batch([b"no"], 0, producer=7)
        + batch([b"plain"], 1)
        + marker(2, 7, 0)
        + batch([b"yes"], 3, producer=7)
        + marker(4, 7, 1)
    )
    assert values(data, [(7, 0)]) == [b"plain", b"yes"]
    assert read(data + batch([b"cut short"], 5)[:-2], [(7, 0)]).next_offset == 5


def test_a_marker_that_compaction_has_emptied_is_passed_over():
    emptied = resealed(marker(1, 7, 0)[:57] + struct.pack(">i", 0))
    assert values(batch([b"no"], 0, producer=7) + emptied + batch([b"yes"], 2), [(7, 0)]) == [b"yes"]


@pytest.mark.parametrize("codec", [1, 2, 3, 4])
def test_a_compression_bomb_is_one_unreadable_record(codec):
    first, second = read(batch([bytes(UNPACKED_BYTES + 1)], codec=codec) + batch([b"next"], 1, codec)).records()
    assert "32 MiB" in first.cause
    assert second.value == b"next"


def test_a_large_batch_is_unpacked_in_parts_from_any_offset():
    sent = [b"%d" % number for number in range(10_000)]
    data = batch(sent, codec=4, headers=[("h", None)] * 2)
    assert [each.value for each in read(data, offset=5000).records()] == sent[5000:]
    tracemalloc.start()
    next(read(data).records())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_500_000  # all of it takes 4 MB


def test_a_record_may_have_only_so_many_headers():
    [at], [past] = (read(batch([b"v"], headers=[("", None)] * count)).records() for count in (100_000, 100_001))
    assert (len(at.headers), "more than 100000 headers" in past.cause) == (100_000, True)


def test_a_snappy_block_that_claims_four_gigabytes_is_refused_before_they_are_set_aside():
    [record] = read(packed(2, b"\xff\xff\xff\xff\x0f\0a")).records()
    assert "32 MiB" in record.cause


@pytest.mark.parametrize("deltas", [(0, 1, 3), (0, 1, 1), (1, 0, 2), (-1, 1, 2)], ids=str)
def test_a_batch_whose_offsets_are_out_of_place_is_one_unreadable_record(deltas):
    body = b"".join(bytes([12, 0, 0, 2 * delta if delta >= 0 else 1, 1, 1, 0]) for delta in deltas)
    first, second = read(packed(0, body) + batch([b"next"], 3)).records()
    assert (first.offset, second.offset) == (2, 3)
    assert "offset is out of place" in first.cause


@given(st.integers(0, 4), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_fuzzed_batch_does_not_stop_the_one_after_it(codec, edits):
    data = bytearray(batch([b"abcdefgh" * 3] * 3, codec=codec, key=b"k", headers=[("name", b"v")]))
    for at, byte in edits:
        data[at % (len(data) - 21) + 21] = byte
    data[23:27] = struct.pack(">i", 2)  # a broker refuses a batch whose last offset is wrong
    assert values(resealed(bytes(data)) + batch([b"after"], 3))[-1] == b"after"
