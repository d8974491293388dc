"""The guard on a state partition tells a marker that a new coordinator repeats from another's record."""

from aiokafka import TopicPartition

from stream_alloc.kafka.log import Outgoing, read_compacted, transact
from stream_alloc.worker.gauges import StateLog
from tests.kafka.test_repairs import on_kafka


def test_a_marker_too_many_is_no_alarm_and_hides_no_record(site):
    record = Outgoing(site.prefix, 0, [(b"k", b"v")])

    async def scenario(kafka, owner):
        async def settle():
            await read_compacted(kafka.log, site.prefix, 0, fenced=True)

        async def commit():
            stored.expect_transaction(1)
            await transact(owner, [record])
            await settle()

        async def repeat_marker():
            """The owner enrols the partition, and writes nothing to it."""
            _, end = await reader.span()
            await owner._producer.begin_transaction()
            owner._producer._txn_manager.maybe_add_partition_to_txn(TopicPartition(site.prefix, 0))
            await owner._producer.commit_transaction()
            assert (await reader.fetch(end, 30_000)).next_offset == end + 1

        async with kafka.log.reader(site.prefix, 0) as reader, kafka.log.writer(None) as stranger:
            stored = StateLog(reader, *await reader.span())

            async def write():
                await stranger.send([record])

            for steps, harm in [
                ([commit], None),
                ([commit, repeat_marker, commit], None),
                ([repeat_marker, repeat_marker], None),
                ([commit, write, repeat_marker, commit], "something else wrote 1 record"),
                ([commit, repeat_marker], None),
                ([write, write], "something else wrote 2 records"),
                ([], None),
            ]:
                for step in steps:
                    await step()
                assert await stored.harm() == harm, steps

    on_kafka(site.bootstrap, site.prefix, scenario)
