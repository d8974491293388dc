"""The honest floor, `max_overrun`, `ratio_estimate`, and why a campaign underspent."""

import random
from decimal import Decimal
from statistics import fmean

import pytest

from stream_alloc import Allocator, BudgetError
from stream_alloc.monitoring.problems import problems_of
from tests.bidder.day import Day
from tests.support.adversary import trial
from tests.support.estimates import demo_keywords, short_day
from tests.support.maths import DAY, MONDAY, NOW, One
from tests.support.pacing import shoppers

GUIDE = {"click_rate": 0.04, "bid_timeout": "10m", "amount": 100, "low": 1.4, "high": 11, "max_weight": "2.50"}
GUIDE |= {"period": "day", "pace": True}


def settle_bare(budget, key, value, cost, ts):
    """Returns the value won."""
    decision = budget.one(type="auction", id=key, value=value, ts=ts)
    won = float(decision["amount"]) >= cost
    if decision["action"] == "bid":
        budget.offer(type="win" if won else "loss", id=key, ts=ts, **{"cost": cost} if won else {})
    return value * won


def test_bids_that_are_rounded_down_and_lost_do_not_lure_the_guard():
    budget = One("auction", amount=2, step="0.01", low=1, high=5, max_weight="0.05", period="day", pace=True)
    values = [0.05] * 1000 + [0.249] * 300
    gained = sum(settle_bare(budget, at, value, 0.05, MONDAY + at * DAY // 1300) for at, value in enumerate(values))
    assert gained / (40 * 0.249) >= 0.183


@pytest.mark.slow
def test_no_short_hostile_day_breaks_max_ratio():
    assert min(map(trial, range(600))) >= 1


def test_a_slot_with_no_cost_is_booked_at_its_share_of_the_bid():
    budget = One("auction", amount=100, step="0.01", low=1, high=10, pricing="slots", target=3)
    assert budget.one(type="auction", id=1, value=6)["amount"] == "2.00"
    assert budget.one(type="win", id=1, value=2.88)["amount"] == "0.96"
    assert budget.status["return_on_spend"] == pytest.approx(3)


# max_overrun


@pytest.mark.parametrize("holder", ["b", "all"])
@pytest.mark.parametrize(("max_overrun", "most"), [(0, 100), (0.25, 125), (None, None)])
def test_open_bids_that_are_all_clicked_stay_within_max_overrun(holder, max_overrun, most):
    pool = {"kind": "pool", "stream": "b", "amount": 100, "low": 1, "high": 11}
    tables = {"all": pool, "b": GUIDE | {"kind": "auction", "parent": "all"}}
    tables[holder] |= {} if max_overrun is None else {"max_overrun": max_overrun}
    allocator, chance, bids = Allocator(tables), random.Random(1), []

    def click():
        bid = bids.pop(chance.randrange(len(bids)))
        allocator.offer({"stream": "b", "type": "win", "id": bid["id"], "ts": MONDAY, "cost": bid["amount"]}, now=NOW)

    for key in range(300):
        [bid] = allocator.offer({"stream": "b", "type": "auction", "id": key, "ts": MONDAY, "value": 11}, now=NOW)
        bids += [bid] * (bid["action"] == "bid")
        if bids and chance.random() < 0.1:
            click()
    while bids:
        click()
    status = next(each for each in allocator.status() if each["budget"] == holder)
    assert float(status["spent"]) == most if most else float(status["spent"]) > 150
    assert not most or status["held_back_by"] == "max_overrun"


@pytest.mark.parametrize("bidders", [1, 3])
def test_leases_stay_within_it_too(bidders):
    table = GUIDE | {"step": "0.01", "max_lease": 10, "max_overrun": 0.25, "pace": False}
    day, chance, bids, paid = Day(table, bidders), random.Random(2), [], Decimal(0)
    for key in range(1500):
        day.wait(0.02)
        leased = chance.choice(day.leased_budgets)
        if amount := leased.bid(str(key), 11.0, 0, day.now):
            bids.append((leased, str(key), amount))
    for leased, key, amount in bids:
        leased.win(key, amount, None, day.now)
        paid += amount
    day.leave()
    assert 100 < paid == Decimal(day.status["spent"]) <= 125


def test_max_overrun_needs_a_click_rate():
    with pytest.raises(BudgetError, match="max_overrun needs click_rate"):
        One("auction", amount=1, low=1, high=2, max_overrun=0.1)


# ratio_estimate


def test_the_estimate_is_the_ratio_where_every_price_was_known():
    items, sale = One("knapsack", amount=10, low=1, high=20), One("sell", amount=10, low=1, high=20)
    for value, weight in shoppers(1, 100):
        items.offer(value=value, weight=weight)
        sale.offer(price=value)
    assert 0 < items.status["ratio_estimate"] == items.status["ratio"] < 1
    assert 0 < sale.status["ratio_estimate"] == sale.status["ratio"] < 1


def test_lost_value_is_spread_as_the_known_value_under_it():
    budget = One("auction", amount=1000, step="0.01", low=4, high=40)
    for key, (value, price) in enumerate([(40, 5), (30, 15), (10, 10), (400, None)]):
        budget.offer(type="auction", id=key, value=value)
        budget.offer(type="win" if key == 0 else "loss", id=key, cost=price)
    assert budget.status["ratio_estimate"] == pytest.approx(40 / 480)  # it all fits, at 2 and at 1
    for key in range(4, 10):
        budget.offer(type="auction", id=key, value=400)
        budget.offer(type="loss", id=key)
    # Three quarters of the 2,800 lie at 2, and fill what the win has left.
    assert budget.status["ratio_estimate"] == pytest.approx(40 / (40 + 995 * 2))
    assert budget.status["ratio"] == pytest.approx(40 / 2880)


@pytest.mark.slow
def test_the_demos_keywords():
    truth, bound, estimate = demo_keywords(0)
    assert bound < 0.71 < truth - 0.05 < estimate < truth + 0.05


@pytest.mark.slow
def test_short_days_of_a_real_log():
    days = [short_day("3386", seed) for seed in range(3)]
    assert fmean(abs(estimate - truth) for truth, _, estimate in days) < 0.03


# Why it underspent


def play_day(hours=24, tells=True, count=1500, **keys):
    """Shown ads are clicked at just their rate."""
    budget, shown = One("auction", **GUIDE | {"click_rate": 0.2} | keys), 0
    for at, (value, cost) in enumerate(shoppers(3, count)[: count * hours // 24]):
        ts = MONDAY + at * DAY // count
        bid = budget.one(type="auction", id=at, value=value, ts=ts)
        shown += float(bid["amount"]) >= cost
        if float(bid["amount"]) >= cost and shown % 5 == 0:
            budget.offer(type="win", id=at, cost=cost, ts=ts)
        elif bid["action"] == "bid" and float(bid["amount"]) < cost and tells:
            budget.offer(type="loss", id=at, cost=cost, ts=ts)
    return budget


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"target": 9}, "target"), ({"low": 7}, "low"), ({"max_weight": "0.25"}, "max_weight"), ({}, "amount")],
)
def test_status_and_the_closing_notice_name_the_cause(keys, cause):
    budget = play_day(22, amount=40, **keys)
    assert budget.status["held_back_by"] == cause
    assert cause in budget.status["shortfall_note"] if keys else not budget.status["shortfall_note"]
    budget.offer(type="auction", id="next", value=1, ts=MONDAY + DAY)
    assert budget.allocator.notices()[-1]["held_back_by"] == cause


def test_a_long_bid_timeout_is_seen_coming():
    keys = {"tells": False, "bid_timeout": "1d", "amount": 60}
    early, late = play_day(8, **keys).status, play_day(24, **keys).status
    assert late["utilization"] < 0.5
    assert early["expected_utilization"] == pytest.approx(late["utilization"], abs=0.15)
    assert "bid_timeout" in early["shortfall_note"]
    assert late["held_back_by"] == "bid_timeout"


def test_open_bids_that_hold_the_money_are_named_while_they_do():
    budget = One("auction", amount=100, step="0.01", low=1, high=17.2, max_weight="0.86", emit="actions")
    for at, value in enumerate([0.86] * 2500 + [14] * 200):
        for bid in budget.offer(type="auction", id=at, value=value, ts=MONDAY + 20 * at):
            if bid["amount"] == "0.86":
                budget.offer(type="win", id=at, cost="0.86", ts=MONDAY + 20 * at)
    assert budget.status["held_back_by"] == "bid_timeout"
    assert budget.status["held_back"]["bid_timeout"]["value"] > 200 * 14


def test_what_a_rival_took_is_said_to_be_left_out():
    table = {"kind": "auction", "stream": "s", "amount": 100, "low": 1, "high": 10}
    allocator = Allocator({"a": table, "b": table})
    for key in range(200):
        allocator.offer({"stream": "s", "type": "auction", "id": key, "values": {"a": 0.02, "b": 0.01}})
    status = allocator.status()[1]
    assert status["opt_note"] == "OPT leaves out 200 offers worth 2 that another campaign outbid it for"
    assert (status["held_back_by"], status["held_back"]["rival"]["offers"]) == ("rival", 200)


def test_a_total_that_is_used_up_is_a_problem_and_the_cause():
    budget = One("knapsack", amount=400, total=330, step="0.01", low=1, high=2, period="day")
    budget.offer(value=1000, weight=329.65)
    budget.offer(value=10, weight=1, ts=MONDAY + DAY)
    assert budget.status["held_back_by"] == "total"
    assert problems_of(budget.status, MONDAY + DAY) == {"total_spent": "has spent 329.65 of its total of 330.00"}
