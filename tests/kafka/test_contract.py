"""What the worker relies on, held to real Kafka and to the simulation's log alike."""

import asyncio
import random
import uuid
from contextlib import AsyncExitStack

import pytest

from stream_alloc.deployment.prefix import open_deployment
from stream_alloc.kafka.log import LogError, Outgoing, OutOfRange, read_compacted, read_range, transact
from stream_alloc.kafka.settings import Connection
from tests.simulation.memory_log import MemoryLog


@pytest.fixture(params=["memory", "kafka"])
def check(request):
    """Runs `scenario(log, topic, stack)` on a new topic with two partitions."""
    address = request.getfixturevalue("kafka") if request.param == "kafka" else None

    async def run(scenario):
        topic, log = f"contract-{uuid.uuid4().hex}", MemoryLog(random.Random(0), lambda: 1)
        async with AsyncExitStack() as stack:
            if address:
                site = await stack.enter_async_context(open_deployment(Connection(address)))
                await site.admin.ensure({topic: (2, {})})
                log = site.log
            await scenario(log, topic, stack)

    return lambda scenario: asyncio.run(run(scenario))


async def values(log, topic, partition=0):
    async with log.reader(topic, partition) as reader:
        return [record.value async for record in read_range(reader, *await reader.span())]


def one(topic, value, partition=0):
    return Outgoing(topic, partition, [(b"key", value)])


def test_a_transaction_shows_on_every_partition_only_once_committed(check):
    async def scenario(log, topic, stack):
        writer = await stack.enter_async_context(log.writer(topic))
        reader = await stack.enter_async_context(log.reader(topic, 0))
        await writer.send([one(topic, b"a"), one(topic, b"b", 1)])
        early = await reader.fetch(0, 0)
        assert (list(early.records), early.next_offset, early.stable_end, await reader.span()) == ([], 0, 0, (0, 1))
        await writer.commit()
        assert (await values(log, topic), await values(log, topic, 1)) == ([b"a"], [b"b"])

    check(scenario)


def test_a_new_writer_fences_the_old_and_aborts_its_transaction(check):
    async def scenario(log, topic, stack):
        old = await stack.enter_async_context(log.writer(topic))
        await transact(old, [one(topic, b"kept")])
        await old.send([one(topic, b"aborted")])
        new = await stack.enter_async_context(log.writer(topic))
        assert await read_compacted(log, topic, 0, fenced=True) == {b"key": b"kept"}
        with pytest.raises(LogError):
            await old.commit()
        await transact(new, [one(topic, b"later")])
        assert await values(log, topic) == [b"kept", b"later"]

    check(scenario)


def test_a_fenced_idle_writer_can_write_nothing(check):
    async def scenario(log, topic, stack):
        old = await stack.enter_async_context(log.writer(topic))
        await stack.enter_async_context(log.writer(topic))
        with pytest.raises(LogError):
            await transact(old, [one(topic, b"stale")])
        assert await values(log, topic) == []

    check(scenario)


def test_markers_take_offsets_and_a_read_may_start_anywhere(check):
    async def scenario(log, topic, stack):
        writer = await stack.enter_async_context(log.writer(topic))
        records = [(b"a", b"1"), (b"b", b"2"), (b"a", None)]
        await transact(writer, [Outgoing(topic, 0, records, [[], [("h", b"v")], []])])
        await transact(writer, [Outgoing(topic, 0, [(b"c", b"3")])])
        assert await read_compacted(log, topic, 0, fenced=True) == {b"b": b"2", b"c": b"3"}
        reader = await stack.enter_async_context(log.reader(topic, 0))
        found = [(each.offset, list(each.headers)) async for each in read_range(reader, 1, 5)]
        assert found == [(1, [("h", b"v")]), (2, []), (4, [])]
        with pytest.raises(OutOfRange):
            await reader.fetch(99, 0)

    check(scenario)


def test_a_large_transaction_keeps_its_order(check):
    async def scenario(log, topic, stack):
        written = [b"%d" % number + b"x" * 1000 for number in range(3000)]
        await transact(
            await stack.enter_async_context(log.writer(topic)), [Outgoing(topic, 0, [(None, each) for each in written])]
        )
        assert await values(log, topic) == written

    check(scenario)


def test_staged_records_come_first_and_show_only_with_their_transaction(check):
    async def scenario(log, topic, stack):
        written = [b"%d" % number + b"x" * 1000 for number in range(4000)]

        async def stage_all():
            writer = await stack.enter_async_context(log.writer(topic))
            for at in range(0, len(written), 250):
                await writer.stage(Outgoing(topic, 0, [(None, each) for each in written[at : at + 250]]))
            return writer

        await stage_all()  # fenced by the next, with some of its batches written
        await transact(await stage_all(), [one(topic, b"last")])
        assert await values(log, topic) == [*written, b"last"]

    check(scenario)
