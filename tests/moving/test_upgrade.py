"""The first release's recorded state and history, on a real Kafka, under this release's worker and audit."""

import json
import lzma
from itertools import groupby

from confluent_kafka import TopicCollection, TopicPartition
from confluent_kafka.admin import NewTopic

from tests.core.test_stored_formats import KEY, assert_as_then, recorded, stored
from tests.moving.support import audit, put
from tests.support import released
from tests.support.services import wait_for
from tests.support.shared import ROOT


def create_topics(site):
    """Returns the events topic's id."""
    compact, appended = {"cleanup.policy": "compact"}, {"message.timestamp.type": "LogAppendTime"}
    settings = {
        "events": appended,
        "state": compact,
        "budgets": compact,
        "decisions": {},
        "dead-letters": {},
        "notices": {},
    }
    topics = [NewTopic(site.topic(name), 1 + (name == "budgets"), config=each) for name, each in settings.items()]
    for future in site.admin.create_topics(topics).values():
        future.result(30)
    wait_for(lambda: {each.topic for each in topics} <= site.admin.list_topics(timeout=10).topics.keys())
    [events] = site.admin.describe_topics(TopicCollection([site.topic("events")])).values()
    identity = events.result(30).topic_id
    return f"{identity.get_most_significant_bits() % 2**64:016x}{identity.get_least_significant_bits() % 2**64:016x}"


def put_events_at_their_offsets(site):
    """Each gap between the recorded offsets is a transaction's marker."""
    producer = site.producer(**{"transactional.id": site.topic("recording")})
    producer.init_transactions(60)
    for _, run in groupby(enumerate(recorded("events")), key=lambda pair: pair[1].offset - pair[0]):
        producer.begin_transaction()
        for _, record in run:
            producer.produce(site.topic("events"), record.value, record.key, partition=0, headers=record.headers)
        producer.commit_transaction(60)
    wait_for(lambda: [each.offset() for each in site.records("events")] == [each.offset for each in recorded("events")])


def position(site):
    return json.loads([each for each in site.records("state") if each.key() == b"head"][-1].value())["position"]


def test_the_first_releases_history_is_no_difference_and_a_checkpoint_outlives_retention(site, tmp_path):
    site.env["STREAM_ALLOC_COMMAND_KEY"] = KEY.decode()
    early, at_upgrade = tmp_path / "early", tmp_path / "at-upgrade"
    topic_id, state = create_topics(site), stored()
    [manifest], head = recorded("budgets-0"), json.loads(state[b"head"]) | {"topic_id": topic_id}
    put(site, "budgets", [(manifest.key, json.dumps(json.loads(manifest.value) | {"events_topic_id": topic_id}))])
    put(
        site,
        "state",
        [(b"head", json.dumps(head | dict.fromkeys(("position", "budgets", "spent_ids", "closed_bids"), 0)))],
    )
    assert "checkpoint is new" in audit(site, early)["unchecked"][0]
    put_events_at_their_offsets(site)
    put(site, "budgets", [(each.key, each.value) for each in recorded("budgets-1")], partition=1)
    put(site, "decisions", [(each.key, each.value) for each in recorded("decisions")])
    put(site, "state", (state | {b"head": json.dumps(head)}).items())
    audit(site, at_upgrade)

    worker, more = site.worker(), released.events_after_the_sample()
    site.produce(more)
    wait_for(lambda: position(site) == head["position"] + len(more))
    worker.stop()
    old, everything = len(list(recorded("decisions"))), site.read()
    then = json.loads(lzma.decompress((ROOT / "tests/samples/format-1-continued.json.xz").read_bytes()))
    made = [each for each in everything[old:] if "paced" not in (each["budget"] or "")]
    assert_as_then(made, [each | {"offset": each["offset"] - 1000 + head["position"]} for each in then])

    for findings, advice in ((site.audit(), "--checkpoint FILE"), (audit(site, early), "was moved on")):
        assert findings["decisions"] == len(everything)
        assert "another release decided the events before offset 174" in findings["unchecked"][0]
        assert advice in findings["advice"]

    [deleted] = site.admin.delete_records([TopicPartition(site.topic("events"), 0, head["position"])]).values()
    deleted.result(30)
    findings = audit(site, at_upgrade)
    assert (findings["events"], findings["decisions"], findings["unchecked"]) == (len(more), len(everything) - old, [])

    # With no budget it has no seq and moves no money, so only a replay can tell that it is forged.
    put(site, "decisions", [(b"nobody", json.dumps(next(each for each in made if each["budget"] is None)))])
    assert site.audit()["difference"] is None
    before = at_upgrade.read_bytes()
    assert "no decided event gives" in audit(site, at_upgrade, expect=1)["difference"]
    assert at_upgrade.read_bytes() == before
