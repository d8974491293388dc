"""A budget that is restored alone has the status that it has in its whole partition."""

import random
from types import SimpleNamespace

import pytest

from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition
from stream_alloc.deployment.mirror import _StateCopy
from stream_alloc.kafka.settings import Names
from tests.core.test_stored_formats import stored
from tests.support.market import KeywordMarket
from tests.support.recording import answers, inputs


def new_copy(changes=()):
    copy = _StateCopy(SimpleNamespace(log=None, names=Names("p")), 0)
    for change in changes:
        copy._take(*change)
    return copy


def one_by_one(copy, statuses, now):
    names = [each["budget"] for each in statuses]
    return [copy.load(copy.start_partition(), name).router.accounts[name].status(now) for name in names]


@pytest.mark.parametrize("seed", range(3))
def test_a_copy_shows_each_whole_transaction_and_no_part_of_the_next(seed):
    chance, partition = random.Random(seed), Partition(0, 1, "topic", 0)
    market, copy, committed, then = KeywordMarket(chance), new_copy(state.take_changes(partition)), [], 0
    for ts, value in inputs(chance, market):
        for decision in answers(partition, ts, value)[0]:
            market.hear(decision)
        if chance.random() < 0.1:
            *changes, last = state.take_changes(partition)
            for change in changes:
                copy._take(*change)
            assert one_by_one(copy, committed, then) == committed
            copy._take(*last)
            committed, then = partition.router.status(ts), ts
    assert one_by_one(copy, committed, then) == committed != []


def test_a_copy_reads_the_first_releases_state():
    statuses, records = restore.restore(0, stored()).router.status(), stored()
    head = records.pop(state.HEAD)
    assert one_by_one(new_copy([*records.items(), (state.HEAD, head)]), statuses[:2], 0) == statuses[:2]
