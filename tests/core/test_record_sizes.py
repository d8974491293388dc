"""No input within our limits makes a record that a broker with default settings refuses."""

import json
import random
import uuid

import pytest

from stream_alloc.core import limits
from stream_alloc.core.budgets.recent_ids import PAGE_ENTRIES, RecentIds
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.encoding import encode_each
from stream_alloc.moving.regrouping import first_records, regroup
from tests.support.maths import MONDAY

BROKER_BYTES = 1_000_000
KNAPSACK = {"kind": "knapsack", "stream": "s", "amount": 1000, "low": 1, "high": 10}


def feed(partition, values):
    partition.process((Record(partition.position, MONDAY, None, value) for value in values), 10**9)
    decisions = partition.router.context.decisions
    answers = [(each.budget, each.reason) for each in decisions]
    decisions.clear()
    return answers


def item(identity):
    return json.dumps({"stream": "s", "id": identity, "value": 10, "weight": 1}).encode()


def test_a_thousand_knapsacks_accept_the_same_items_and_remember_it_through_a_restore_and_a_move():
    names = [str(uuid.UUID(int=number)) for number in range(1001)]
    partition = Partition(0, 1, "topic", 0)
    feed(partition, (Command(name, "s", 1, KNAPSACK | {"paused": name == names[7]}).encode() for name in names))
    assert sum(reason == "above_threshold" for _, reason in feed(partition, map(item, range(26)))) == 26_000
    feed(partition, [Command(names[7], "s", 2, KNAPSACK).encode()])
    records = {key: value for key, value in state.take_changes(partition) if value is not None}
    assert max(map(len, records.values())) < 5000
    [moved] = regroup([restore.restore(0, dict(records))], 1).partitions
    for stored in (records, dict(first_records(moved, "other", 0))):
        answers = feed(restore.restore(0, stored), [item(3)])
        assert answers == [(name, "above_threshold" if name == names[7] else "duplicate") for name in names]


def test_a_page_of_ids_fits_with_the_most_budgets_and_the_longest_names_and_ids():
    chance = random.Random(0)
    names = [f"{number:05}".ljust(limits.NAME_CHARS, "💶") for number in range(limits.BUDGETS_PER_STREAM)]
    ids, held = RecentIds(100, dict.fromkeys(names, "s")), {}
    for offset in range(PAGE_ENTRIES):
        key = str(offset).ljust(limits.ID_CHARS, "\x01")
        held[key] = {name for name in names if chance.random() < 0.5}  # which can't be compressed
        for name in held[key]:
            ids.add_id(name, key, offset)
    [(_, page)] = ids.changes(everything=False)
    assert len(page) < BROKER_BYTES / 8
    loaded = RecentIds(100, dict.fromkeys(names, "s"))
    loaded.load(PAGE_ENTRIES, [page])
    assert {entry.id: set(entry.budgets) for entry in loaded.entries()} == held


def test_a_nearly_full_page_of_format_3_shrinks_when_it_is_written_again():
    names = [str(uuid.UUID(int=number)) for number in range(850)]
    page = json.dumps([[str(key), dict.fromkeys(names)] for key in range(25)], separators=(",", ":")).encode()
    assert len(page) > 0.9 * BROKER_BYTES
    ids = RecentIds(25, dict.fromkeys(names, "s"))
    ids.load(25, [page])
    ids.add_id(names[0], "new", 0)
    assert len(ids.changes(everything=False)[0][1]) < 5000
    assert [ids.find("s", key, (names[849],)) is not None for key in ("0", "1", "24", "new")] == [0, 1, 1, 0]


@pytest.mark.parametrize("filler", [b'"', b"\n", b"\x01", b"\xff", "💶".encode()])
def test_a_dead_letter_fits_whatever_its_key_and_value(filler):
    partition = Partition(0, 1, "topic", 0)
    sizes = (limits.DEAD_LETTER_BYTES // len(filler), BROKER_BYTES)
    partition.process((Record(0, MONDAY, filler * size, filler * size) for size in sizes), 10**9)
    assert [len(letter) < BROKER_BYTES for letter in encode_each(partition.dead_letters)] == [True, True]
