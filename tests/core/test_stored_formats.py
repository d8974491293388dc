"""What a release stored in Kafka opens in every later one. The samples are recordings: never edit them."""

import asyncio
import base64
import json
import random
from collections import Counter
from decimal import Decimal

import pytest

from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition import state
from stream_alloc.core.partition.machine import Partition, PlainRecord
from stream_alloc.core.records.commands import Signer
from stream_alloc.deployment.registry import read_definitions, read_manifest
from stream_alloc.feeds.topic import stored_position
from stream_alloc.kafka.settings import Names
from tests.simulation.memory_log import MemoryLog
from tests.support.maths import NOW
from tests.support.shared import ROOT
from tests.support.workload import disorderly_events, every_kind

KEY = b"the-key-of-the-sample"


def recorded(topic):
    for line in (ROOT / "tests/samples/format-1.jsonl").read_text().splitlines():
        row = json.loads(line)
        if row["topic"] == topic:
            value = base64.b64decode(row["base64"]) if "base64" in row else row["value"].encode()
            headers = [(name, text.encode()) for name, text in row["headers"]]
            yield PlainRecord(row["offset"], row["time"], row["key"].encode(), value, headers)


def stored():
    return {record.key: record.value for record in recorded("state")}


def test_recorded_state_holds_the_sum_of_its_recorded_decisions():
    spent, seqs = Counter(), {}
    for decision in (json.loads(record.value) for record in recorded("decisions")):
        seqs[decision["budget"]] = decision["seq"]
        spent[decision["budget"]] += Decimal(decision["amount"]) * (decision["action"] != "bid")
    statuses = state.restore(0, stored()).book.status()
    assert {each["budget"]: (each["seq"], Decimal(each["spent_all_windows"])) for each in statuses} == {
        name: (seqs[name], spent[name]) for name in every_kind()
    }
    assert {key[:2] for key in stored()} == {b"he", b"d/", b"l/", b"o/", b"t/", b"w/", b"b/", b"i/", b"c/"}


def test_recorded_state_decides_on_as_a_replay_of_its_recorded_events_does():
    restored, replayed = state.restore(0, stored()), Partition(0, 1, "topic", 0)
    signer = Signer((KEY,), json.loads(next(recorded("budgets-0")).value)["id"])
    replayed.check_command = lambda payload, signature, offset: signer.check(payload, signature)
    replayed.process(recorded("events"), 10**6)
    assert replayed.dead_letters == []
    replayed.book.desk.decisions.clear()
    last = max(json.loads(record.value).get("ts", 0) for record in recorded("events"))
    more = [json.dumps(event).encode() for event in disorderly_events(random.Random(1), 400, 20_000, start=last)]
    for partition in (restored, replayed):
        partition.process((PlainRecord(1000 + at, NOW, None, value) for at, value in enumerate(more)), 10**6)
    assert restored.book.desk.decisions == [pytest.approx(each) for each in replayed.book.desk.decisions]


def test_state_that_has_lost_any_record_is_refused():
    for key in stored():
        with pytest.raises(UnsafeError):
            state.restore(0, {other: value for other, value in stored().items() if other != key})


def test_the_recorded_registry_and_feed_position_open():
    log, names = MemoryLog(random.Random(0), lambda: 0), Names("sample")
    for number in (0, 1):
        for record in recorded(f"budgets-{number}"):
            log.append(names.budgets, number, record.key, record.value)
    deployment = asyncio.run(read_manifest(log, names))
    assert (deployment.homes, deployment.signer_for((KEY,)).keys) == (1, (KEY,))
    definitions = asyncio.run(read_definitions(log, names, fenced=False))
    assert {name: each.budget.kind for name, each in definitions.items()} == {
        name: table["kind"] for name, table in every_kind().items()
    }
    assert [name for name, each in definitions.items() if each.deleted] == ["sale"]
    assert [stored_position(record.value) for record in recorded("feeds")] == [160]
