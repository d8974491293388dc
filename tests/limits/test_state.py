"""The limits of docs/operate/security.md on what budgets hold. Each is met, and then passed after a restore."""

import time
import uuid

import pytest

pytestmark = [pytest.mark.limits, pytest.mark.timeout(3600)]

KNAPSACK = {"kind": "knapsack", "stream": "s", "amount": 10**9, "step": 1, "low": 1, "high": 10}
CAMPAIGN = KNAPSACK | {"kind": "auction", "max_weight": 1, "max_lease": 1, "bid_timeout": "1h"}
SALE = {"kind": "sell", "stream": "s", "amount": 10**6, "low": 100, "high": 200, "emit": "actions"}
ORDERS = SALE | {"confirm": True, "max_amount": 1}
HOUR = 3_600_000


def named(table, count):
    return {str(uuid.UUID(int=number)): table for number in range(count)}


def test_a_thousand_knapsacks_that_accept_the_same_items(site, pod):
    site.apply(named(KNAPSACK, 1000), "--partitions", 1)
    pod.send({"stream": "s", "id": number, "value": 10, "weight": 1} for number in range(24))
    pod.decide()
    assert pod.reasons() == {"above_threshold": 24_000}


@pytest.mark.parametrize("prices", [4000, 40_000])
def test_a_backlog_that_trades_nothing_moves_no_partition(site, pod, prices):
    site.apply(named(SALE | {"max_age": "1h"}, 1000), "--partitions", 1)
    pod.send([{"stream": "s", "price": 50}] * prices)
    logs = pod.decide(workers=2)
    # The second to join causes one rebalance, which leaves the partition where it is.
    assert sum(log.count("partition 0 restored") for log in logs) == 1
    assert not any("taken over again" in log for log in logs)
    assert pod.reasons() == {}


def test_the_most_budgets_on_a_stream(site, pod):
    budgets = {name.ljust(200, "💶"): table for name, table in named(KNAPSACK, 10_000).items()}
    site.apply(budgets, "--partitions", 1)
    assert "already has 10000 budgets" in site.apply({"more": KNAPSACK}, expect=2).stderr
    for count in (26, 1):
        pod.send({"stream": "s", "id": number, "value": 10, "weight": 1} for number in range(count))
        pod.decide()
    assert pod.reasons() == {"above_threshold": 260_000, "duplicate": 10_000}


def test_the_most_open_bids_of_a_budget_with_the_longest_ids_and_their_expiry(site, pod):
    def send(ids, ts):
        auction = {"stream": "s", "type": "auction", "value": 10, "ts": ts}
        pod.send(auction | {"id": str(each).ljust(256, "x")} for each in ids)

    site.apply({"c" * 200: CAMPAIGN}, "--partitions", 1)
    earlier = int(time.time() * 1000) - 2 * HOUR
    send(range(100_000), earlier)
    pod.decide()
    send(["past"], earlier)
    send(range(-10, 0), earlier + 2 * HOUR)  # each finds 10,000 silent
    pod.decide()
    assert pod.reasons() == {"at_threshold": 100_010, "too_many_bids": 1}
    assert sum(b"bid_expired" in each.value() for each in site.scan("notices")) == 100_000


def test_the_most_leases_of_a_budget_each_keeping_its_own_window(site, pod):
    site.apply({"c": CAMPAIGN | {"period": "hour"}}, "--partitions", 1)
    lease, first = {"stream": "s", "type": "lease", "budget": "c", "amount": 1}, int(time.time() * 1000) - 10_002 * HOUR
    for hours in (range(10_000), [10_000]):
        pod.send(lease | {"id": str(hour), "ts": first + hour * HOUR} for hour in hours)
        pod.decide()
    assert pod.reasons() == {"granted": 10_000, "too_many_leases": 1}
    latest = {each.key(): each.value() for each in site.scan("state")}
    assert sum(len(key) + len(value) for key, value in latest.items() if value) < 6e6


def test_the_most_orders_of_the_most_budgets(site, pod):
    site.apply(named(ORDERS | {"emit": "all"}, 10_000), "--partitions", 1)
    for count in (100, 1):
        pod.send([{"stream": "s", "price": 200}] * count)
        pod.decide()
    assert pod.reasons() == {"above_threshold": 1_000_000, "too_many_orders": 10_000}


def test_the_most_open_holds_of_a_partition(site, pod):
    budgets = named(CAMPAIGN | {"emit": "actions"}, 11)
    names = list(budgets)
    site.apply(budgets | {names[10]: CAMPAIGN}, "--partitions", 1)
    auction = {"stream": "s", "type": "auction", "ts": int(time.time() * 1000)}
    pod.send(auction | {"id": str(uuid.UUID(int=n)), "values": {names[n % 10]: 10}} for n in range(1_000_000))
    pod.decide()
    pod.send([auction | {"id": "past", "values": {names[10]: 10}}])
    pod.decide()
    assert pod.reasons() == {"at_threshold": 1_000_000, "too_many_bids": 1}
