"""The rings of ids, against a plain list of the last entries."""

import random

import pytest

from stream_alloc.core.budgets.recent_ids import RecentIds
from stream_alloc.core.records.stored import Remembered

STREAMS = {"a1": "a", "a2": "a", "b1": "b", "a3": "a", "a4": "a", "a5": "a", "a6": "a"}
HOLDERS = [
    ["b1"],
    ["a1"],
    ["a2", "a1"],
    ["a1", "a2", "a3"],
    ["a1", "a2", "a3", "a5", "a6"],
    ["a2", "a3", "a4", "a5", "a6"],
]
KEYS = [str(number) for number in range(30)]


def restored(memory, pages):
    pages.update(memory.changes(everything=False))
    fresh = RecentIds(memory.size, STREAMS)
    fresh.load(memory.count, [pages[number] for number in range(fresh.page_count(memory.count))])
    return fresh


@pytest.mark.parametrize("size", [1, 4, 7, 50, 64])
def test_exactly_the_last_entries_are_held_across_restores(size):
    chance, memory, entries, pages = random.Random(size), RecentIds(size, STREAMS), [], {}
    for offset in range(300):
        key, budgets = chance.choice(KEYS), chance.choice(HOLDERS)
        for budget in budgets:
            memory.add_id(budget, key, offset)
        entries.append({(budget, key) for budget in budgets})
        if chance.random() < 0.1:
            memory = restored(memory, pages)
        held = {(name, key) for name, stream in STREAMS.items() for key in KEYS if memory.find(stream, key, (name,))}
        assert held == set().union(*entries[-size:])
        assert [entry.id for entry in memory.entries()] == [next(iter(entry))[1] for entry in entries[-size:]]


def test_a_closed_hold_keeps_its_details_while_it_is_held():
    memory = RecentIds(5, STREAMS)
    entries = [Remembered(key, "a1", at, -(10**13) * at, 0.1 * at, 10**30 * at) for at, key in enumerate(KEYS[:12])]
    for entry in entries:
        memory.add(entry)
    for each in (memory, restored(memory, {})):
        assert [each.find("a", key, ("a1",)) for key in KEYS[6:12]] == [None, *entries[7:]]


def test_a_budget_that_joins_an_entry_is_found_though_it_had_just_asked():
    ids = RecentIds(100, {"a": "s", "b": "s"})
    for budget in "ab":
        assert ids.find("s", "x", (budget,)) is None
        ids.add_id(budget, "x", offset=0)
    assert ids.find("s", "x", ("b",)) is not None
