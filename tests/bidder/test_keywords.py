"""Leases that have ended, and bidders that pay per click, for slots, or before they know the price."""

import math
import random
from decimal import Decimal

import pytest

from tests.bidder.day import Day
from tests.bidder.test_leased_budget import one_bidder
from tests.bidder.test_leases import Leasing, pick
from tests.support.keywords import ADS, ads, with_rates
from tests.support.maths import MONDAY, One


def test_an_ended_lease_holds_only_its_open_bids_whatever_the_order_of_reports():
    budget = Leasing()
    budget.lease("l")
    reports = [("1", "3"), ("1", "3"), ("2", "0.5"), ("1", "3"), ("2", "all of it")]
    answers = [pick(budget.usage("l", spent, still_held=held), "reason", "reserved") for spent, held in reports]
    assert answers == [("used", "3.00"), ("duplicate", "3.00"), ("used", "0.50"), *[("duplicate", "0.50")] * 2]
    assert pick(budget.usage("l", "2.6"), "reason", "reserved", "spent") == ("above_lease", "0.00", "2.60")


@pytest.mark.slow
def test_two_bidders_that_hear_of_no_loss_spend_an_hourly_budget():
    day, chance = Day(ADS | {"period": "hour", "max_lease": 0.2}, bidders=2), random.Random(1)
    for key, (ts, value, price) in enumerate(ads(chance, 40_000, 3_600_000)):
        day.run_until((ts - MONDAY) / 1000)
        leased = day.leased_budgets[key % 2]
        if (bid := leased.bid(str(key), value, 0.0, day.now)) and bid >= price:
            leased.win(str(key), price, None, day.now)
    day.run_until(3599.99)
    assert day.status["utilization"] >= 0.98


def test_a_bidders_open_bids_share_one_reserve_across_leases():
    day, leased = one_bidder(click_rate=0.04, bid_timeout="10m", high=2)
    for key in range(100):
        assert leased.bid(str(key), 2.0, 0, day.now, 0.01 if key % 2 else 0.0) == 1
        day.wait(0.5)
    leased.leave(day.now)
    day.wait(1)
    assert day.status["open_leases"] > 20
    assert float(day.status["reserved"]) == pytest.approx(2.5 + 2 * math.sqrt(2.5), abs=0.011)
    leased.win("7", 0.4, None, day.now)
    day.wait(610)
    assert pick(day.status, "spent", "reserved", "open_leases", "alg") == ("0.40", "0.00", 0, 2)
    assert day.status["opt"] == pytest.approx(2 + 2 * 2.49)


def test_clicks_beyond_a_lease_are_no_broken_report():
    day, leased = one_bidder(click_rate=0.01, max_lease=5, high=2)
    for key in "abcdefgh":
        assert leased.bid(key, 2.0, 0, day.now) == 1
    for key in "abcdefgh":
        leased.win(key, 1.0, None, day.now)
    day.leave()
    assert pick(day.status, "spent", "reserved", "floor_note") == ("8.00", "0.00", None)


@pytest.mark.parametrize("keys", [{"pricing": "slots"}, {"click_rate": 0.1}, {"pricing": "slots", "click_rate": 0.1}])
def test_a_bidder_weighs_auctions_as_the_worker_does(keys):
    (day, leased), chance = one_bidder(high=2, **keys), random.Random(2)
    worker = One(**day.table)
    for key in map(str, range(40)):
        value, share, price = chance.choice((1, 3, 5)), chance.choice((1, 0.5)), chance.choice((0.2, 1.0, 1.8))
        bid = leased.bid(key, float(value), 0, day.now, 0.3)
        assert bid == Decimal(worker.one(type="auction", id=key, value=value, click_rate=0.3)["amount"])
        if bid >= price and chance.random() < 0.6:
            leased.win(key, share * price, 0.2, day.now, share * value)
            worker.one(type="win", id=key, cost=share * price, min_to_win=0.2, value=share * value)
        else:
            told = chance.choice((None, price))
            leased.loss(key, told, day.now)
            worker.one(type="loss", id=key, min_to_win=told)
    day.leave()
    figures = ("alg", "opt", "unknown_costs", "win_rate")
    assert pick(day.status, *figures) == pytest.approx(pick(worker.status, *figures))
    assert day.status["spent"] == worker.status["spent"]


@pytest.mark.parametrize("wait", [0, 30])
def test_a_bill_reaches_the_worker_through_a_bidder_once(wait):
    day, leased = one_bidder()
    leased.bid("a", 3.0, 0, day.now)
    leased.win("a", None, None, day.now)
    day.wait(wait)
    for cost in (0.4, 0.1):
        leased.win("a", cost, None, day.now)
    day.leave()
    assert pick(day.status, "spent", "reserved", "assumed_costs") == ("0.40", "0.00", 0)


def a_day_of_clicks(auctions, seed):
    chance = random.Random(seed)
    offers = [(20 * value, round(20 * price, 4)) for _, value, price in ads(chance, auctions)]
    table = ADS | {"step": "0.0001", "max_weight": 0.4, "click_rate": 0.05, "bid_timeout": "10m", "period": "day"}
    day = Day(table | {"amount": 6.25, "max_lease": 0.5, "lease_time": "2m"}, bidders=2)
    for key, query in enumerate(with_rates(chance, offers, 0.05)):
        day.run_until((query.ts - MONDAY) / 1000)
        clicked_after = chance.uniform(0, 590) if chance.random() < query.rate else None
        day.keyword(day.leased_budgets[key % 2], str(key), query, clicked_after)
    day.leave()
    day.wait(700)
    return day


@pytest.mark.long
def test_two_bidders_spend_a_day_that_is_paid_per_click():
    day = a_day_of_clicks(20_000, 1)
    assert Decimal(day.status["spent_all_windows"]) == day.bill
    assert 0.9 <= day.bill / Decimal("6.25") <= 1.01
