"""The same notices from an exchange, sent to a worker as events and to a Bidder, give the same books."""

import random
from decimal import Decimal

import pytest

from tests.bidder.day import Day
from tests.support.maths import MONDAY, One

# So much money that the threshold stays at low, and both paths bid alike.
TABLE = {"amount": 10**6, "step": "0.01", "low": 1, "high": 10, "max_weight": 2, "bid_timeout": "10s"}


def story(chance):
    """(time, id, notice), with None for the auction itself. Notices come late, twice and in any order."""
    for number in range(25):
        start = 1 + chance.uniform(0, 30)
        yield start, str(number), None
        slot = chance.choice(({}, {}, {"value": 1.5}))
        cost = chance.choice(("0", "0.50", "0.50", "1.99", "2.50"))
        notices = ({"type": "loss"}, {"type": "win", **slot}, {"type": "win", "cost": cost, **slot})
        for notice in chance.choices(notices, k=chance.randrange(5)):
            yield start + chance.choice((0.5, 3, 20)) * chance.uniform(0.1, 1), str(number), notice
    yield from [(chance.uniform(1, 30), "unknown", {"type": "win", "cost": "0.70"})] * 2


def owed(events, pricing):
    """By the exchange's own books: an id's bill, or with none its bid, or its slot's share of that."""
    costs, bids = {}, {}
    for _, key, notice in events:
        if notice and notice["type"] == "win":
            costs[key] = costs.get(key) or notice.get("cost")
            bids.setdefault(key, "0.75" if pricing == "slots" and "value" in notice else "2.00")
    return sum(Decimal(cost or bids[key]) for key, cost in costs.items())


def through_a_worker(table, events):
    budget = One("auction", **table)
    for time, key, notice in events:
        budget.offer(id=key, ts=MONDAY + int(1000 * time), **notice or {"type": "auction", "value": 4})
    budget.offer(type="loss", id="long after", ts=MONDAY + 100_000)
    return budget.status


def through_a_bidder(table, events):
    day = Day(table | {"max_lease": 100, "lease_time": "9s"})
    [leased] = day.leased_budgets
    for time, key, notice in events:
        day.run_until(time)
        if notice is None:
            assert leased.bid(key, 4.0, 0, day.now) == 2
        elif notice["type"] == "loss":
            leased.loss(key, None, day.now)
        else:
            leased.win(key, notice.get("cost") and Decimal(notice["cost"]), None, day.now, notice.get("value"))
    day.wait(20)
    day.leave()
    return day.status


@pytest.mark.parametrize("pricing", ["second", "first", "slots"])
def test_both_paths_keep_the_same_books(pricing):
    for seed in range(40):
        events, table = sorted(story(random.Random(seed)), key=lambda each: each[0]), TABLE | {"pricing": pricing}
        worker, bidder = through_a_worker(table, events), through_a_bidder(table, events)
        assert Decimal(worker["spent"]) == owed(events, pricing), seed
        for field in ("spent", "reserved", "remaining", "alg", "assumed_costs", "average_cost"):
            assert bidder[field] == worker[field], (seed, field)


@pytest.mark.parametrize(("wait", "slot"), [(15, None), (0, 1.5)])
def test_a_bill_replaces_the_bid_of_a_win_that_was_late_or_for_a_lower_slot(wait, slot):
    win = {"type": "win", "value": slot}
    events = [(1, "a", None), (2 + wait, "a", win), (3 + wait, "a", win | {"cost": "0.50"})]
    assert through_a_bidder(TABLE | {"pricing": "slots"}, events)["spent"] == "0.50"
