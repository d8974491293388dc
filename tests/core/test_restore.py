"""A partition that is restored again and again decides as one that never is."""

import random

import pytest

from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records.commands import Command
from tests.support.market import Market
from tests.support.recording import answers, inputs


@pytest.mark.parametrize("seed", range(20))
def test_restores_change_nothing_and_leave_no_record_behind(seed):
    chance, stored = random.Random(seed), {}
    market, steady, restored = Market(chance), Partition(0, 1, "topic", 0), Partition(0, 1, "topic", 0)
    for ts, value in inputs(chance, market):
        made = answers(steady, ts + seed % 2 * 10**10, value)
        assert answers(restored, ts + seed % 2 * 10**10, value) == made
        for decision in made[0]:
            market.hear(decision)
        if chance.random() < 0.15:
            stored = {key: value for key, value in (stored | dict(state.take_changes(restored))).items() if value}
            restored = restore.restore(0, dict(stored))
            assert restored.router.status(ts) == steady.router.status(ts)
    stored = {key: value for key, value in (stored | dict(state.take_changes(restored))).items() if value}
    assert stored == {key: value for key, value in state.take_changes(steady, everything=True) if value}


@pytest.mark.parametrize("damage", [lambda page: page[:-1], lambda page: b"\x40" + page[1:]])
def test_a_damaged_page_of_opt_stops_the_restore_and_not_a_later_decision(damage):
    partition = Partition(0, 1, "topic", 0)
    command = Command("b", "b", 1, {"kind": "knapsack", "amount": 10, "low": 1, "high": 10}).encode()
    item = b'{"stream": "b", "value": 3, "weight": 1}'
    partition.process(iter([Record(0, 0, None, command), Record(1, 0, None, item)]), 100)
    stored = dict(state.take_changes(partition))
    stored[b"p/0/0/b"] = damage(stored[b"p/0/0/b"])
    with pytest.raises(UnsafeError, match="a page of OPT is damaged"):
        restore.restore(0, stored)
