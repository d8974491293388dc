"""What a release stored in Kafka opens in every later one. The samples are recordings: never edit them."""

import asyncio
import base64
import json
import lzma
import random
from collections import Counter
from decimal import Decimal

import pytest

from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Record
from stream_alloc.deployment.registry import read_definitions, read_manifest
from stream_alloc.feeds.topic import stored_position
from stream_alloc.kafka.settings import Names
from tests.simulation.memory_log import MemoryLog
from tests.support import released
from tests.support.market import KeywordMarket, every_feature
from tests.support.maths import NOW
from tests.support.shared import ROOT
from tests.support.workload import every_kind

KEY = b"the-key-of-the-sample"


def recorded(topic):
    for line in (ROOT / "tests/samples/format-1.jsonl").read_text().splitlines():
        row = json.loads(line)
        if row["topic"] == topic:
            value = base64.b64decode(row["base64"]) if "base64" in row else row["value"].encode()
            headers = [(name, text.encode()) for name, text in row["headers"]]
            yield Record(row["offset"], row["time"], row["key"].encode(), value, headers)


def stored():
    return {record.key: record.value for record in recorded("state")}


def assert_as_then(made, then):
    """A decision may have gained fields."""
    for now, earlier in zip(made, then, strict=True):
        assert {key: now[key] for key in earlier} == pytest.approx(earlier)


def test_recorded_state_holds_the_sum_of_its_recorded_decisions():
    spent, seqs = Counter(), {}
    for decision in (json.loads(record.value) for record in recorded("decisions")):
        seqs[decision["budget"]] = decision["seq"]
        spent[decision["budget"]] += Decimal(decision["amount"]) * (decision["action"] != "bid")
    statuses = restore.restore(0, stored()).router.status()
    assert {each["budget"]: (each["seq"], Decimal(each["spent_all_windows"])) for each in statuses} == {
        name: (seqs[name], spent[name]) for name in every_kind()
    }
    assert {key[:2] for key in stored()} == {b"he", b"d/", b"l/", b"o/", b"t/", b"w/", b"b/", b"i/", b"c/"}


def test_recorded_state_decides_on_as_the_first_release_would_have():
    """The recording is that release's answer to these events. Paced budgets may differ."""
    partition = restore.restore(0, stored())
    more = [json.dumps(event).encode() for event in released.events_after_the_sample()]
    partition.process((Record(1000 + at, NOW, None, value) for at, value in enumerate(more)), 10**6)
    made = [each.as_dict() for each in partition.router.context.decisions if "paced" not in (each.budget or "")]
    then = json.loads(lzma.decompress((ROOT / "tests/samples/format-1-continued.json.xz").read_bytes()))
    assert_as_then(made, then)


def test_the_first_write_after_an_upgrade_replaces_all_of_format_1():
    upgraded = restore.restore(0, stored())
    records = {
        key: value for key, value in (stored() | dict(state.take_changes(upgraded))).items() if value is not None
    }
    assert not {key[:2] for key in records} & {b"o/", b"b/", b"i/", b"c/"}
    again = restore.restore(0, records)
    assert again.router.status() == upgraded.router.status()
    assert again.rules_from == again.position > 0


def test_a_paced_budget_goes_on_in_mid_window_with_its_spend():
    last = [json.loads(record.value) for record in recorded("decisions") if record.key == b"paced"][-1]
    partition = restore.restore(0, stored())
    item = {"stream": "paced", "ts": last["ts"], "value": 0.1, "weight": "0.01"}
    partition.process(iter([Record(1000, NOW, None, json.dumps(item).encode())]), 10)
    [decision] = partition.router.context.decisions
    assert (decision.seq, decision.window) == (last["seq"] + 1, last["window"])
    assert Decimal(decision.spent) == Decimal(last["spent"]) + Decimal(decision.amount) > Decimal("0.01")


def test_state_that_has_lost_any_record_is_refused():
    for key in stored():
        with pytest.raises(UnsafeError):
            restore.restore(0, {other: value for other, value in stored().items() if other != key})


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


@pytest.mark.parametrize(
    ("version", "more_keys", "budgets"), [(2, set(), every_feature()), (3, {b"f"}, KeywordMarket(None).budgets())]
)
def test_recorded_state_holds_the_sums_of_its_recorded_decisions_in_later_formats(version, more_keys, budgets):
    sample = json.loads(lzma.decompress((ROOT / f"tests/samples/format-{version}.json.xz").read_bytes()))
    records = {key.encode(): base64.b64decode(value) for key, value in sample["state"].items()}
    assert {key.partition(b"/")[0] for key in records} == {
        *b"head d l w p s t m h ids closed settled".split(),
        *more_keys,
    }
    spent = Counter()
    for each in sample["decisions"]:
        spent[each["budget"]] += Decimal(each["amount"]) * (each["action"] == "settle" or "reserved" not in each)
        spent[each["budget"]] -= Decimal(each.get("refund", 0))
    statuses = restore.restore(0, dict(records)).router.status()
    assert {each["budget"]: Decimal(each["spent_all_windows"]) for each in statuses} == {
        name: spent[name] for name in budgets
    }
    for key in records:
        with pytest.raises(UnsafeError):
            restore.restore(0, {other: value for other, value in records.items() if other != key})


def test_format_4_opens_whole_and_holds_the_sums_of_its_recorded_postings():
    """A few of the stories of tests/support/mixed.py, which between them have every kind of record."""
    kinds, summed = set(), 0
    for story in json.loads(lzma.decompress((ROOT / "tests/samples/format-4.json.xz").read_bytes())):
        records = {key.encode(): base64.b64decode(value) for key, value in story["state"].items()}
        kinds |= {key.partition(b"/")[0] for key in records}
        statuses = restore.restore(0, dict(records)).router.status(story["now"])
        for now, then in zip(statuses, story["status"], strict=True):
            assert {key: now[key] for key in then} == then
            if postings := story["postings"].get(now["budget"]):
                assert Decimal(now["spent_all_windows"]) == sum(Decimal(each["amount"]) for each in postings)
                summed += 1
        for key in records:
            with pytest.raises(UnsafeError):
                restore.restore(0, {other: value for other, value in records.items() if other != key})
    assert kinds == {*b"head d l w p s t f m a r h x ids closed settled assumed".split()}
    assert summed >= 3
