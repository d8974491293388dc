"""`Partition.process` hands back control after a bounded amount of work, whatever the records produce."""

import gc
import json
from itertools import count, islice

import pytest

from stream_alloc.core import limits
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record, Unreadable
from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.homes import home_partition
from tests.support.maths import DAY, MONDAY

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
        pytest.param(SALE, 0, command("refused", {}), 1000, id="notices"),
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
    named = record({"stream": HERE, "type": "auction", "id": 1, "values": {"b7": 0}})
    assert partition_with(CAMPAIGN, 99).process(iter([named] * 1000), 1000) == 500


def auction(number, ts=MONDAY):
    return Record(number, ts, None, json.dumps({"stream": HERE, "type": "auction", "id": number, "value": 1}).encode())


def test_one_event_finds_only_so_many_holds_silent_and_they_count_as_work(monkeypatch):
    monkeypatch.setattr(limits, "TIMEOUTS", 30)
    partition = partition_with(CAMPAIGN | {"amount": 10**6, "max_weight": 1}, 2)
    partition.process(map(auction, range(50)), 1000)
    later, notices = (auction(number, MONDAY + DAY) for number in count(50)), partition.router.context.notices
    for expired in (30, 20):
        notices.clear()
        assert (partition.process(later, 20), len(notices)) == (1, expired)


def test_windows_that_unreported_leases_keep_count_as_work():
    partition = partition_with(CAMPAIGN | {"period": "day", "max_weight": 1, "max_lease": 1}, 1)
    lease = {"stream": HERE, "type": "lease", "budget": "b0", "amount": 1}
    days = (Record(n, MONDAY + n * DAY, None, json.dumps(lease | {"id": str(n)}).encode()) for n in count())
    partition.process(islice(days, 100), 10**6)
    assert partition.process(days, 1000) == 10


def test_a_partition_holds_only_so_many_bids_and_leases_also_after_a_restore(monkeypatch):
    monkeypatch.setattr(limits, "OPEN_HOLDS", 5)
    partition = partition_with(CAMPAIGN | {"amount": 10**6, "max_weight": 1, "max_lease": 1, "emit": "all"}, 1)
    partition.process(map(auction, range(5)), 1000)
    partition = restore.restore(0, {key: value for key, value in state.take_changes(partition) if value})
    lease = record({"stream": HERE, "type": "lease", "budget": "b0", "id": "l", "amount": 1})
    partition.process(iter([auction(5), lease, record({"stream": HERE, "type": "loss", "id": 0}), auction(6)]), 1000)
    reasons = [each.reason for each in partition.router.context.decisions]
    assert reasons == ["too_many_bids", "too_many_leases", "lost", "at_threshold"]


def test_large_state_is_written_and_restored_in_steps():
    partition = partition_with(CAMPAIGN | {"amount": 10**6, "max_weight": 1}, 3000)
    steps = list(state.changes_in_steps(partition))
    assert sum(map(len, steps)) > 6000
    assert max(map(len, steps)) <= 1000
    assert len(list(restore.restore_in_steps(0, dict(change for step in steps for change in step)))) > 10


def test_a_dead_letter_leaves_nothing_for_the_garbage_collector():
    """A worker collects so rarely that hundreds of megabytes of input would wait for it."""
    partition, bad = partition_with(SALE, 1), [b"{", b"[]", b"{}", b'{"stream": "s", "price": 1, "ts": "x"}']
    gc.collect()
    for value in bad:
        partition.process(iter([Record(0, MONDAY, None, value)]), 1)
    assert (len(partition.dead_letters), gc.collect()) == (4, 0)
