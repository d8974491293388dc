"""Operators' accidents. Each ends with the worker deciding, or stopped with advice; never alive and idle."""

import asyncio
import json

import confluent_kafka as rd
import pytest
from confluent_kafka.admin import NewPartitions, NewTopic

from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.log import Outgoing
from stream_alloc.kafka.settings import Connection
from tests.support.services import wait_for
from tests.worker.accidents import BUDGETS, OFFER, configure, delete, done, goes_on, trim


def test_group_offsets_are_written_for_lag_tools_and_never_trusted(site, running):
    running.stop()
    group, where = site.topic("workers"), rd.TopicPartition(site.topic("events"), 0, 0)
    [listed] = site.admin.list_consumer_group_offsets([rd.ConsumerGroupTopicPartitions(group)]).values()
    assert listed.result().topic_partitions[0].offset == 5  # a command, its marker and three events
    done(site.admin.alter_consumer_group_offsets([rd.ConsumerGroupTopicPartitions(group, [where])]))
    worker = site.worker()
    goes_on(site, 4)
    worker.stop()
    done(site.admin.delete_consumer_groups([group]))
    site.worker()
    goes_on(site, 5)


def test_events_lost_to_retention_are_announced_and_lost_changes_can_be_resent(site, running):
    running.stop()
    raised = {"b": BUDGETS["b"] | {"amount": 500}}
    site.apply(raised)
    site.produce([OFFER] * 2)
    trim(site, "events", 9)
    worker = site.worker()
    goes_on(site, 4)
    assert {"type": "events_lost", "offset": 5, "count": 4}.items() <= site.read("notices")[-1].items()
    assert "sends those again" in worker.log
    assert site.status()["b"]["pending"]
    site.apply(raised, "--resend")
    wait_for(lambda: site.status()["b"]["remaining"] == "496")
    assert "retention removed the events before offset 9" in site.audit()["unchecked"][0]


def test_the_audit_says_which_decisions_retention_removed_and_finds_a_forged_one(site, running):
    trim(site, "decisions", 1)
    assert "retention removed records of" in site.audit()["unchecked"][0]
    last = site.read()[-1]
    site.produce([{"raw": {"key": "b", "value": json.dumps(last | {"seq": 4})}}], topic="decisions")
    assert f"offset {last['offset']}" in site.audit(expect=1)["difference"]


@pytest.mark.long
def test_a_compacted_state_topic_that_ends_in_aborted_records_restores(site, running):
    async def leave_open():
        async with KafkaLog(Connection(site.bootstrap)).writer(site.topic("worker-0")) as writer:
            await writer.send([Outgoing(site.topic("state"), 0, [(b"l/b", b"junk"), (b"head", None)])])

    configure(site, "state", segment_ms=100, min_cleanable_dirty_ratio=0, delete_retention_ms=1)
    count = 3
    while count < 12 or sum(record.key() == b"head" for record in site.records("state")) > 6:
        count += 1
        goes_on(site, count)
        assert count < 90, "the broker never compacted"
    running.stop()
    asyncio.run(leave_open())
    site.worker()
    goes_on(site, count + 1)
    assert site.audit()["decisions"] == count + 1


def test_a_missing_state_topic_stops_everything(site, running):
    delete(site, "state")
    running.fails_with("state is missing")
    assert "state is missing" in site.apply(BUDGETS, expect=1).stderr
    done(site.admin.create_topics([NewTopic(site.topic("state"), 1, config={"cleanup.policy": "compact"})]))
    site.apply(BUDGETS)
    site.worker().fails_with("is empty")


def test_lost_private_topics_cannot_pass_for_a_first_start(site, running):
    running.stop()
    delete(site, "state")
    delete(site, "budgets")
    assert "could spend a budget twice" in site.apply(BUDGETS, expect=1).stderr
    site.worker().fails_with("could spend a budget twice")


def test_an_uncompacted_state_topic_stops_the_worker_and_what_it_lost_is_noticed(site, running):
    configure(site, "state", cleanup_policy="delete")
    running.fails_with("Set cleanup.policy=compact")
    trim(site, "state", next(each.offset() for each in site.records("state") if each.key() == b"d/b") + 1)
    configure(site, "state", cleanup_policy="compact")
    site.worker().fails_with("lost or damaged records")


def test_an_events_topic_that_trusts_producers_clocks_stops_the_worker_until_apply_mends_it(site, running):
    configure(site, "events", message_timestamp_type="CreateTime")
    running.fails_with("does not use LogAppendTime")
    site.apply(BUDGETS)
    site.worker()
    goes_on(site, 4)


def test_state_in_a_newer_format_is_left_alone(site, running):
    running.stop()
    site.produce([{"raw": {"key": "head", "value": '{"v": 99}'}}], topic="state")
    site.worker().fails_with("is in format 99")
    assert "is in format 99" in site.run("status", expect=1).stderr


def test_a_recreated_events_topic_must_be_adopted(site, running):
    delete(site, "events")
    done(site.admin.create_topics([NewTopic(site.topic("events"), 1)]))
    running.fails_with("--adopt-events-topic")
    site.produce([OFFER] * 9)  # more than the old position, so its length does not give it away
    site.worker().fails_with("deleted and created again")
    assert "--adopt-events-topic" in site.apply(BUDGETS, expect=1).stderr
    site.apply(BUDGETS, "--adopt-events-topic")
    site.worker()
    goes_on(site, 13)
    assert "was replaced" in site.audit()["unchecked"][0]


def test_added_partitions_get_state_and_forward_their_events_home(site, running):
    done(site.admin.create_partitions([NewPartitions(site.topic("events"), 3)]))
    wait_for(lambda: len(site.admin.list_topics(timeout=10).topics[site.topic("events")].partitions) == 3)
    site.produce(
        {"raw": {"value": value, "partition": number}} for number in (1, 2) for value in ("bad", json.dumps(OFFER))
    )
    assert site.read(count=5)[-1]["spent"] == "5"
    findings = site.audit()
    assert (findings["forwards"], findings["dead_letters"]) == (2, 2)
    running.ready()


def test_records_that_the_client_library_cannot_decode(site, running):
    site.produce([{"raw": {"value": json.dumps(OFFER), "headers": [(b"\xff\xfe", b"v")]}}])
    bomb = {"compression.type": "zstd", "message.max.bytes": 50 << 20, "batch.size": 50 << 20}
    site.produce([{"raw": {"value": bytes(40 << 20)}}], **bomb)
    goes_on(site, 5)
    [letter] = site.read("dead-letters")
    assert (letter["reason"], "32 MiB" in letter["message"]) == ("unreadable", True)
    assert site.audit()["dead_letters"] == 1


def test_a_backlog_is_fed_and_decided_on_topics_that_take_only_small_batches(site):
    budgets = {f"b{number}": BUDGETS["b"] for number in range(300)}
    site.apply(budgets, "--partitions", 1)
    for topic in ("events", "decisions", "state"):
        configure(site, topic, max_message_bytes=64 << 10)
    items = site.directory / "items.csv"
    items.write_text("stream,id,value,weight\n" + "".join(f"b{n % 300},{n:040},10,1\n" for n in range(3000)))
    site.run("feed", items)
    worker = site.worker()
    assert [int(each["id"]) for each in site.read(count=3000)] == list(range(3000))
    assert "taken over again" not in worker.log
