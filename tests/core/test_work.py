"""`Partition.process` hands back control after a bounded amount of work, whatever the records produce."""

import gc
import json
from itertools import count, islice

import pytest

from stream_alloc.core.partition.machine import Partition, Record, Unreadable
from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.homes import home_partition
from tests.support.maths import MONDAY

HERE, AWAY = (next(name for n in count() if home_partition(name := f"s{n}", 2) == home) for home in (0, 1))
SALE = {"kind": "sell", "amount": 100, "low": 100, "high": 200, "emit": "actions", "max_age": "1h"}
CAMPAIGN = {"kind": "auction", "amount": 100, "low": 1, "high": 10, "emit": "actions"}
ITEM = {"stream": HERE, "value": 1, "weight": 1}
LARGE = 51_200  # a hundred units of work


def record(fields, key=None, headers=(), size=0):
    return Record(0, MONDAY, key, json.dumps(fields).encode().ljust(size), headers)


def command(name, table):
    return Record(0, MONDAY, None, Command(name, HERE, 1, table | {"stream": HERE}).encode())


def partition_with(table, budgets):
    partition = Partition(0, 2, "topic", 0)
    partition.process((command(f"b{n}", table) for n in range(budgets)), 10**6)
    assert len(partition.router.accounts) == budgets
    return partition


@pytest.mark.parametrize(
    ("table", "budgets", "each", "most"),
    [
        pytest.param(SALE, 0, record(ITEM), 1000, id="decisions"),
        pytest.param(SALE, 0, record({}, size=LARGE), 10, id="dead letters"),
        pytest.param(SALE, 0, record(ITEM | {"stream": AWAY}, size=LARGE), 10, id="forwards"),
        pytest.param(SALE, 0, command("refused", {}), 500, id="notices"),
        pytest.param(SALE, 0, record(ITEM, key=bytes(LARGE)), 10, id="keys"),
        pytest.param(SALE, 0, record(ITEM, headers=[("h", bytes(LARGE))]), 10, id="a large header"),
        pytest.param(SALE, 0, record(ITEM, headers=[("", None)] * 99), 10, id="many headers"),
        pytest.param(SALE, 0, Unreadable(0, MONDAY, b"", "it unpacks to too much"), 4, id="unreadable batches"),
        pytest.param(SALE, 99, record({"stream": HERE, "price": 50}), 10, id="prices that trade nothing"),
        pytest.param(CAMPAIGN, 99, record({"stream": HERE, "type": "auction", "id": 1, "value": 0}), 10, id="passes"),
    ],
)
def test_a_thousand_units_of_work_take_so_many_records(table, budgets, each, most):
    partition = partition_with(table, budgets)
    assert partition.process(islice(iter(lambda: each, None), 5000), 1000) == most


def test_an_auction_costs_only_the_campaigns_that_it_names():
    auction = record({"stream": HERE, "type": "auction", "id": 1, "values": {"b7": 0}})
    assert partition_with(CAMPAIGN, 99).process(iter([auction] * 1000), 1000) == 500


def test_a_dead_letter_leaves_nothing_for_the_garbage_collector():
    """A worker collects so rarely that hundreds of megabytes of input would wait for it."""
    partition, bad = partition_with(SALE, 1), [b"{", b"[]", b"{}", b'{"stream": "s", "price": 1, "ts": "x"}']
    gc.collect()
    for value in bad:
        partition.process(iter([Record(0, MONDAY, None, value)]), 1)
    assert (len(partition.dead_letters), gc.collect()) == (4, 0)
