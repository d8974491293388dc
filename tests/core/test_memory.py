"""The rings of ids, against a plain list of the last entries."""

import json
import random

import pytest

from stream_alloc.core.budgets.memory import ClosedBids, Memory

STREAMS = {"a1": "a", "a2": "a", "a3": "a", "b1": "b"}
KEYS = [str(number) for number in range(30)]


def restored(memory, size, rows):
    rows.update((slot, json.dumps(row)) for slot, row in memory.changes())
    fresh = type(memory)(size, STREAMS)
    fresh.load(memory.count, (json.loads(rows[slot]) for slot in fresh.slots(memory.count)))
    return fresh


@pytest.mark.parametrize("size", [1, 4, 7, 50])
def test_exactly_the_last_entries_are_held_across_restores(size):
    chance, memory, entries, rows = random.Random(size), Memory(size, STREAMS), [], {}
    for offset in range(300):
        key, budgets = chance.choice(KEYS), chance.choice([["b1"], ["a1"], ["a2", "a1"], ["a1", "a2", "a3"]])
        for budget in budgets:
            memory.add(budget, key, offset)
        entries.append({(budget, key) for budget in budgets})
        if chance.random() < 0.1:
            memory = restored(memory, size, rows)
        held = {(name, key) for name, stream in STREAMS.items() for key in KEYS if memory.find(stream, name, key) >= 0}
        assert held == set().union(*entries[-size:])
        assert held == {(name, key) for name, keys in memory.ids_by_budget().items() for key in keys}


def test_a_closed_bid_keeps_its_details_while_it_is_held():
    memory, details = ClosedBids(5, STREAMS), [(number, -(10**13) * number, 0.1 * number) for number in range(12)]
    for key, detail in zip(KEYS, details, strict=False):
        memory.set_detail(memory.add("a1", key, None), detail)
    for each in (memory, restored(memory, 5, {})):
        assert [each.detail(each.find("a", "a1", key)) for key in KEYS[7:12]] == details[7:]
        assert each.find("a", "a1", KEYS[6]) == -1
