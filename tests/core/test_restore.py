"""A partition that is restored again and again decides as one that never is."""

import json
import random

import pytest

from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records.commands import Command
from tests.support.market import KeywordMarket
from tests.support.recording import answers, inputs


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
def test_restores_change_nothing_and_leave_no_record_behind(seed):
    chance, stored = random.Random(seed), {}
    market, steady, restored = KeywordMarket(chance), Partition(0, 1, "topic", 0), Partition(0, 1, "topic", 0)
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


@pytest.mark.parametrize("was_granted", [False, True])
def test_a_request_after_max_lease_is_removed_gets_the_same_answer_after_a_restore(was_granted):
    table = {"kind": "auction", "amount": 10, "low": 1, "high": 10, "max_weight": 1}
    about = {"stream": "b", "budget": "b", "amount": was_granted * 1, "spent": 0, "final": True}
    steady = Partition(0, 1, "topic", 0)
    answers(steady, 0, Command("b", "b", 1, table | {"max_lease": 2}).encode())
    for kind in ("lease", "usage"):
        answers(steady, 0, json.dumps(about | {"type": kind, "id": "first"}).encode())
    answers(steady, 0, Command("b", "b", 2, table).encode())
    restored = restore.restore(0, dict(state.take_changes(steady, everything=True)))
    request = json.dumps(about | {"type": "lease", "id": "second"}).encode()
    decisions, _, letters = made = answers(steady, 0, request)
    assert answers(restored, 0, request) == made
    assert ([each["reason"] for each in decisions], len(letters)) == ((["paused"], 0) if was_granted else ([], 1))
