"""Our packing and unpacking, held to aiokafka's."""

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from hypothesis import given
from hypothesis import strategies as st

from stream_alloc.kafka.wire import Batch
from tests.kafka.packing import read

# On both sides of each size at which a length takes another byte.
FIELD = st.none() | st.binary(max_size=3) | st.sampled_from([63, 64, 8191, 8192, 2**20 - 1, 2**20]).map(bytes)
HEADERS = st.lists(st.tuples(st.text(max_size=3), FIELD), max_size=2)
RECORDS = st.lists(st.tuples(FIELD, FIELD, HEADERS), min_size=1, max_size=5)


def theirs(records, times, transactional=False):
    builder = DefaultRecordBatchBuilder(2, 0, transactional, 7, 3, 11, 1 << 30)
    for place, (record, time) in enumerate(zip(records, times, strict=False)):
        builder.append(place, time, *record)
    return bytes(builder.build())


def sealed(batch, transactional=False):
    return batch.seal(transactional=transactional, producer_id=7, producer_epoch=3, base_sequence=11)


@given(RECORDS, st.integers(0, 5), st.booleans())
def test_a_batch_has_the_bytes_that_the_library_gives_it(records, cut, transactional):
    batch = Batch(1000, 1 << 30)
    for part in (records[:cut], records[cut:]):
        assert batch.add([each[:2] for each in part], [each[2] for each in part]) == len(part)
    assert sealed(batch, transactional) == theirs(records, [1000] * 5, transactional)


@given(RECORDS, st.lists(st.integers(0, 2**63 - 1), min_size=5, max_size=5))
def test_what_the_library_packs_is_unpacked(records, times):
    found = list(read(theirs(records, times)).records())
    assert [(each.key, each.value, list(each.headers)) for each in found] == records
    assert [(each.offset, each.timestamp) for each in found] == list(enumerate(times))[: len(records)]


def test_a_batch_takes_what_fits_and_at_least_one_record():
    many = [(b"k", b"v")] * 9000
    limit = len(theirs([(*each, []) for each in many[:8500]], [0] * 8500))
    batch = Batch(0, limit)
    assert (batch.add(many, None), batch.add(many, None), len(sealed(batch))) == (8500, 0, limit)
    assert Batch(0, 10).add(many, None) == 1
