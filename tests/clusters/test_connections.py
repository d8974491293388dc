"""Quotas, brokers that move, and brokers that lack a request."""

import asyncio
import os
import re
from contextlib import ExitStack

import pytest
from confluent_kafka.admin import NewTopic

from stream_alloc.kafka import faults
from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.log import LogError, Outgoing, read_compacted, transact
from stream_alloc.kafka.settings import Connection
from tests.clusters.support import BUDGETS, OFFER, decides, environment, login, relay, set_quotas
from tests.support.secured import PASSWORD
from tests.support.services import spare_port
from tests.worker.accidents import done


def log_of(secured, user):
    return KafkaLog(Connection(secured.BARE, sasl_mechanism="PLAIN", sasl_username=user, sasl_password=PASSWORD))


def fill(site, records, size):
    """A topic with a batch for each record."""
    done(site.admin.create_topics([NewTopic(site.prefix, 1)]))
    written, producer = {b"%d" % number: os.urandom(size) for number in range(records)}, site.producer()
    for key, value in written.items():
        producer.produce(site.prefix, value, key)
        producer.flush(30)
    return written


@pytest.fixture
def short_deadlines(monkeypatch):
    def attempt(what, seconds, why_late):
        return faults.attempt(what, seconds - faults.DEADLINE_SECONDS + 2, why_late)

    monkeypatch.setattr("stream_alloc.kafka.replies.attempt", attempt)


def test_a_read_gets_through_a_fetch_quota(secured, managed, short_deadlines):
    written = fill(managed, records=10, size=40_000)
    set_quotas(secured.OPEN, "reader", consumer_byte_rate=200_000)
    log = log_of(secured, "reader")
    assert asyncio.run(read_compacted(log, managed.prefix, 0, fenced=True)) == written
    assert log.throttling.seconds > 0


@pytest.mark.clusters
def test_tail_audit_and_a_restore_get_through_a_fetch_quota(secured, managed):
    managed.apply(BUDGETS, "--partitions", 1)
    first, count = managed.worker(), 0
    for _ in range(3):  # each in a transaction of its own, since a broker never splits a batch
        managed.produce(OFFER | {"id": f"{count + number:0200}"} for number in range(200))
        managed.read(count=(count := count + 200))
    first.stop()
    history = [bytes(100_000)] * 3 + [None]  # state that a restore must read through
    managed.produce(({"raw": {"key": "gone", "value": each}} for each in history), "state", **{"batch.size": 1})
    set_quotas(secured.OPEN, "reader", consumer_byte_rate=200_000)
    limited = login(secured, "reader")
    tail = managed.run("tail", "--from-start", "--until-end", env=limited)
    assert (len(tail.stdout.splitlines()), "over a quota" in tail.stderr) == (count, True)
    assert "over a quota" in managed.run("audit", env=limited).stderr
    worker = managed.worker(env=limited)
    decides(managed, count + 1)
    assert worker.metrics()["throttled_seconds_total",] > 0
    assert "taken over again" not in worker.log


def test_a_wait_that_a_produce_quota_asks_for_counts_against_no_deadline(secured, managed, short_deadlines):
    done(managed.admin.create_topics([NewTopic(managed.prefix, 1)]))
    set_quotas(secured.OPEN, "writer", producer_byte_rate=50_000)
    log, written = log_of(secured, "writer"), {b"large": os.urandom(220_000), b"next": b"v"}

    async def scenario():
        async with log.writer(managed.prefix) as writer:
            for record in written.items():
                await transact(writer, [Outgoing(managed.prefix, 0, [record])])
        return await read_compacted(log, managed.prefix, 0, fenced=True)

    assert asyncio.run(scenario()) == written
    assert log.throttling.seconds > 2


def test_a_restore_goes_on_from_where_the_connection_broke(secured, managed, short_deadlines):
    written, passed = fill(managed, records=8, size=400_000), []

    def connect():
        network.enter_context(relay(secured.FIRST_ADVERTISED, secured.FIRST, lambda data: passed.append(data) or data))

    def break_once():
        if not broken:
            broken.append(network.close())
            asyncio.get_running_loop().call_later(2.5, connect)

    with ExitStack() as network:
        broken = []
        connect()
        log = KafkaLog(Connection(secured.FIRST_ADVERTISED))
        assert asyncio.run(read_compacted(log, managed.prefix, 0, True, break_once)) == written
    assert b"".join(passed).count(written[b"0"]) == 1


def test_a_worker_follows_brokers_to_new_addresses_behind_the_bootstrap_address(secured, managed):
    managed.apply(BUDGETS, "--partitions", 1)
    bootstrap = f"127.0.0.1:{spare_port()}"
    with relay(bootstrap, secured.FIRST), relay(secured.FIRST_ADVERTISED, secured.FIRST):
        worker = managed.worker(env=environment(bootstrap=bootstrap))
        decides(managed, 1)
    with relay(bootstrap, secured.SECOND):
        decides(managed, 2)
        # To take its partition back, it needs its other clients too: the group's and the admin's.
        managed.producer(**{"transactional.id": managed.topic("worker-0")}).init_transactions(30)
        decides(managed, 3)
        worker.ready()


def test_an_advertised_address_that_leads_nowhere_is_named(secured, short_deadlines):
    async def scenario():
        async with KafkaLog(Connection(secured.FIRST)).writer("any"):
            pass

    with pytest.raises(LogError, match=f"can't connect to broker 1 at {secured.FIRST_ADVERTISED}, the address that"):
        asyncio.run(scenario())


def test_a_broker_without_topic_ids_is_refused_at_once(secured, managed):
    def only_up_to_metadata_9(reply):
        # In the list of (request, oldest version, newest version), Metadata is 3 and follows 2.
        return re.sub(rb"(?s)(\0\x02\0.\0.\0\x03\0.\0).", lambda found: found[1] + b"\x09", reply, count=1)

    with relay(secured.FIRST_ADVERTISED, secured.FIRST, only_up_to_metadata_9):
        old = environment(bootstrap=secured.FIRST_ADVERTISED)
        managed.worker(env=old).fails_with("Metadata version 10")
