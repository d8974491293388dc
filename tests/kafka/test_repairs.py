"""Each repair of aiokafka, against a real broker. These fail if the library's private names change."""

import asyncio
import logging
import re
import subprocess
import sys
from pathlib import Path

import aiokafka
import pytest
from aiokafka.errors import KafkaConnectionError
from aiokafka.protocol.produce import ProduceRequest_v7
from aiokafka.protocol.transaction import EndTxnRequest

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.deployment.prefix import open_deployment
from stream_alloc.kafka import repairs
from stream_alloc.kafka.log import LogError, Outgoing, read_compacted, read_range, transact
from stream_alloc.kafka.settings import Connection
from tests.support.services import own_broker
from tests.worker.accidents import configure


def on_kafka(address, topic, scenario, settings=None):
    async def run():
        async with open_deployment(Connection(address)) as site:
            await site.admin.ensure({topic: (1, settings or {})})
            async with site.log.writer(topic) as writer:
                await scenario(site, writer)
        await asyncio.sleep(0.3)
        assert asyncio.all_tasks() == {asyncio.current_task()}

    asyncio.run(run())


def test_a_failed_send_is_not_committed(site):
    async def scenario(kafka, writer):
        with pytest.raises(StreamAllocError, match=r"single record, which takes 5,0\d\d bytes.*max.message.bytes"):
            await transact(writer, [Outgoing(site.prefix, 0, [(b"k", b"x" * 5000)])])

    on_kafka(site.bootstrap, site.prefix, scenario, {"max.message.bytes": "1000"})


@pytest.mark.parametrize("transactional", [True, False])
def test_batches_fit_a_topic_whose_limit_falls_under_the_writer(site, transactional):
    written = [(b"%d" % number, b"x" * 1000) for number in range(1500)]
    headers = [[("n", key)] for key, _ in written]

    async def scenario(kafka, _):
        async with kafka.log.writer(f"{site.prefix}-other" if transactional else None) as writer:
            for limit in (512 << 10, 64 << 10):
                configure(site, "limited", max_message_bytes=limit)
                while (await kafka.admin.settings(topic))["max.message.bytes"] != str(limit):
                    await asyncio.sleep(0.02)
                ends = await writer.send_and_locate([Outgoing(topic, 0, written, headers)])
                await writer.commit()
        async with kafka.log.reader(topic, 0) as reader:
            found = [each async for each in read_range(reader, 0, ends[topic, 0])]
        assert [(each.key, each.value) for each in found] == 2 * written
        assert [each.headers for each in found] == 2 * headers

    on_kafka(site.bootstrap, topic := site.topic("limited"), scenario)


@pytest.mark.parametrize("committing", [False, True])
def test_a_writer_that_is_interrupted_leaves_no_open_transaction(site, committing):
    async def interrupted(kafka):
        async with kafka.log.writer(f"{site.prefix}-other") as writer:
            await writer.send([Outgoing(site.prefix, 0, [(b"k", b"v")])])
            asyncio.current_task().cancel()
            await (writer.commit() if committing else asyncio.sleep(1))

    async def scenario(kafka, _):
        await asyncio.wait([asyncio.create_task(interrupted(kafka))])
        async with asyncio.timeout(20):  # the broker would abort it after 40 s
            assert await read_compacted(kafka.log, site.prefix, 0, fenced=True) == ({b"k": b"v"} if committing else {})

    on_kafka(site.bootstrap, site.prefix, scenario)


def test_a_commit_that_got_no_answer_is_never_sent_again(site, monkeypatch):
    send, commits = aiokafka.client.AIOKafkaClient.send, []

    async def lose_the_answer(client, node, request, **options):
        response = await send(client, node, request, **options)
        if isinstance(request, EndTxnRequest):
            commits.append(request)
            raise KafkaConnectionError
        return response

    async def scenario(kafka, writer):
        with pytest.raises(LogError, match="no answer"):
            await transact(writer, [Outgoing(site.prefix, 0, [(b"k", b"landed")])])
        assert await read_compacted(kafka.log, site.prefix, 0, fenced=True) == {b"k": b"landed"}

    monkeypatch.setattr(aiokafka.client.AIOKafkaClient, "send", lose_the_answer)
    on_kafka(site.bootstrap, site.prefix, scenario)
    assert len(commits) == 1


def test_a_producer_is_renewed_before_its_sequence_numbers_wrap(site, monkeypatch):
    async def scenario(kafka, writer):
        await transact(writer, [Outgoing(site.prefix, 0, [(b"k", b"v")] * 3)])
        with pytest.raises(LogError, match="renewal"):
            await writer.send([])

    monkeypatch.setattr("stream_alloc.kafka.client._RECORDS_PER_PRODUCER", 2)
    on_kafka(site.bootstrap, site.prefix, scenario)


def test_importing_us_changes_nothing_in_the_library():
    script = """
import importlib, pkgutil, aiokafka
modules = [importlib.import_module(each.name) for each in pkgutil.walk_packages(aiokafka.__path__, "aiokafka.")]
holders = modules + [each for module in modules for each in vars(module).values() if isinstance(each, type)]
before = [dict(vars(holder)) for holder in holders]
from stream_alloc import Bidder
import stream_alloc.worker.service
print([name for holder, names in zip(holders, before) for name in names if vars(holder)[name] is not names[name]])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_every_client_that_we_make_is_repaired():
    for path in Path(repairs.__file__).parents[1].rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        assert len(re.findall(r"AIOKafka\w+\(", source)) == source.count("repairs.repaired("), path


def test_no_topic_is_created_by_looking_and_nothing_hangs_or_floods_the_log_once_the_broker_is_dead(tmp_path, caplog):
    async def scenario(kafka, writer):
        async with kafka.log.reader("absent", 0) as reader:
            with pytest.raises(LogError, match="does not exist"):
                await reader.span()
        assert await kafka.admin.describe(["absent"]) == {}
        async with aiokafka.AIOKafkaProducer(bootstrap_servers=broker.address) as programs_own:
            await programs_own.send_and_wait("made-on-demand", b"v")
        caplog.clear()
        await writer.send([Outgoing("topic", 0, [(b"k", b"v")])])
        broker.process.kill()
        with pytest.raises((TimeoutError, LogError)):
            await asyncio.wait_for(transact(writer, [Outgoing("topic", 0, [(b"k", b"v")])]), 1)

    with own_broker(tmp_path, {"auto.create.topics.enable": "true"}) as broker:
        on_kafka(broker.address, "topic", scenario)
    logging.getLogger("aiokafka.conn").error("of the program's own client")
    assert caplog.messages == ["of the program's own client"]


@pytest.mark.parametrize("transactional_id", [None, "é"])
def test_a_produce_request_has_the_bytes_that_its_schema_gives(transactional_id):
    fields = (transactional_id, -1, 30_000, [("one", [(0, b"a" * 300), (7, b"")]), ("two", [(1, b"b")])])
    assert repairs._Produce(*fields).encode() == ProduceRequest_v7.SCHEMA.encode(fields)
