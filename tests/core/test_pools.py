"""Pools. Expected values are sums of what the test itself paid, or the nested optimum."""

import random
from decimal import Decimal

import pytest

from stream_alloc import Allocator, BudgetError, EventError
from tests.model.products import OnALog
from tests.support.maths import DAY, MONDAY, NOW
from tests.support.pacing import shoppers
from tests.support.pools import Account, nested_optimum

HOUR = DAY // 24
FLAT = {"stream": "s", "step": "0.01", "low": 1, "high": 1}  # a bid is its value
POOL = FLAT | {"kind": "pool", "amount": 100}
ADS = FLAT | {"kind": "auction", "amount": 80, "parent": "all"}


class Told:
    """Through a partition that is stored and restored before every step."""

    def __init__(self, **tables):
        self.log, self.tables, self.ts, self.notices = OnALog(), {}, MONDAY, []
        for name, table in tables.items():
            assert not self.change(name, **table)

    def change(self, name, **keys):
        table = {key: value for key, value in (self.tables.get(name, {}) | keys).items() if value is not None}
        self.log.restart()
        refusal = self.log.change(name, table, NOW)
        self.tables[name] = self.tables.get(name) if refusal else table
        return refusal

    def send(self, type, id, **fields):
        self.log.restart()
        decisions, notices = self.log.offer({"stream": "s", "type": type, "id": id, "ts": self.ts} | fields, NOW)
        self.notices += notices
        return decisions[-1]

    def bid(self, name, id, value):
        return self.send("auction", id, values={name: value})

    def buy(self, name, id, cost):
        assert Decimal(self.bid(name, id, cost)["amount"]) == cost
        self.send("win", id, cost=cost)

    def status(self, name="all"):
        return next(each for each in self.log.status() if each["budget"] == name)

    def money(self, name="all"):
        return tuple(float(self.status(name)[key]) for key in ("spent", "reserved"))


def test_campaigns_spend_and_reserve_within_the_pool():
    told = Told(all=POOL, a=ADS, b=ADS)
    told.buy("a", 1, 70)
    cut = told.bid("b", 2, 50)
    assert (cut["amount"], cut["limited_by"], told.money()) == ("30.00", "pool", (70, 30))
    assert told.bid("a", 3, 5)["reason"] == "pool_exhausted"
    told.send("win", 2, cost=12)
    assert (told.money(), told.money("b"), told.status()["alg"], told.status()["seq"]) == ((82, 0), (12, 0), 120, 0)
    assert told.bid("a", 4, 50)["limited_by"] == "amount"


def test_the_higher_threshold_holds_and_the_stricter_counts_the_refusal():
    items = ADS | {"kind": "knapsack", "high": 10}
    told = Told(all=POOL | {"low": 3, "high": 10}, a=items)
    refused = told.send("item", 1, value=20, weight=10)
    assert (refused["reason"], refused["threshold"], refused["set_by"]) == ("below_threshold", 3, "pool")
    assert (told.status()["opt"], told.status("a")["opt"]) == (pytest.approx(20), 0)
    assert told.status("a")["opt_note"] == "OPT leaves out 1 offer worth 20 that its pool did not allow"
    told.send("item", 2, value=5, weight=10)
    assert "1 offer worth 5 that its campaigns would not take" in told.status()["opt_note"]
    assert told.send("item", 3, value=40, weight=10)["action"] == "accept"
    assert told.money() == (10, 0)


def test_a_monthly_pool_over_daily_campaigns_and_the_reverse():
    told = Told(all=POOL | {"period": "month"}, a=ADS | {"period": "day"})
    told.buy("a", 1, 60)
    told.ts += DAY
    assert told.bid("a", 2, 60)["amount"] == "40.00"
    told = Told(all=POOL | {"period": "day", "amount": 30}, a=ADS | {"period": "month", "bid_timeout": "1d"})
    told.ts += 23 * HOUR
    told.bid("a", 1, 30)
    told.ts += 2 * HOUR
    told.buy("a", 2, 30)
    told.send("win", 1, cost=25)
    results = [(each["type"], each["spent"]) for each in told.notices if each["budget"] == "all"]
    assert results == [("window_closed", "0.00"), ("window_amended", "25.00")]
    assert (told.money(), told.status()["spent_all_windows"]) == ((30, 0), "55.00")


def test_an_idle_campaigns_bids_time_out_by_its_siblings_events_but_not_for_lagging():
    told = Told(all=POOL, a=ADS, b=ADS)
    told.bid("a", 1, 80)
    told.ts += 61_000
    assert told.bid("b", 2, 80)["amount"] == "80.00"
    assert [(each["type"], each["budget"]) for each in told.notices] == [("bid_expired", "a")]
    told.ts += HOUR
    told.buy("b", 3, 1)
    told.send("auction", 4, values={"a": 5}, ts=MONDAY + 1000)
    told.buy("b", 5, 1)
    assert told.send("win", 4, cost=5, ts=MONDAY + 2000)["reason"] == "won"


def test_joining_brings_what_lies_in_the_pools_window_and_leaving_takes_nothing_out():
    told = Told(all=POOL | {"period": "day"}, a=ADS | {"parent": None, "amount": 500})
    told.buy("a", 1, 50)
    told.ts += DAY
    told.buy("a", 2, 20)
    told.bid("a", 3, 10)
    assert not told.change("a", parent="all")
    assert told.money() == (20, 10)
    assert "open bids" in told.change("a", parent=None)
    told.send("win", 3)
    assert not told.change("a", parent=None)
    told.buy("a", 4, 7)
    told.send("win", 3, cost=6)  # its bill
    assert told.money() == (26, 0)
    assert not told.change("a", parent="all")
    assert (told.money(), told.status()["ratio_floor"]) == ((33, 0), None)
    assert not told.change("other", **POOL)
    assert not told.change("a", parent="other")
    told.buy("a", 5, 1)
    assert (told.money(), told.money("other"), told.money("a")) == ((33, 0), (1, 0), (84, 0))


def test_a_join_that_cant_be_exact_is_refused():
    told = Told(a=ADS | {"parent": None})
    told.buy("a", 1, 5)
    told.ts += 2000
    told.buy("a", 2, 5)
    told.change("all", **POOL, starts=MONDAY + 1000)
    assert "is not known" in told.change("a", parent="all")


def test_a_pool_outlives_its_campaigns_and_keeps_its_money():
    told = Told(all=POOL, a=ADS)
    told.bid("a", 1, 30)
    assert "is the parent of 'a'" in told.log.change("all", None, NOW)
    assert not told.log.change("a", None, NOW)
    assert not told.log.change("all", None, NOW)
    told.send("win", 1, cost=30)
    assert "does not exist" in told.change("a")
    assert not told.change("all")
    assert told.money() == (30, 0)


def test_a_paused_pool_stops_its_campaigns_and_a_new_calendar_keeps_its_money():
    told = Told(all=POOL | {"period": "day"}, a=ADS)
    told.buy("a", 1, 40)
    told.bid("a", 2, 30)
    told.change("all", paused=True, period="week")
    assert (told.bid("a", 3, 1)["reason"], told.money()) == ("paused", (40, 30))
    told.send("win", 2, cost=20)
    assert told.money() == (60, 0)


def test_adjustments_reach_the_pool_and_cant_take_it_below_nothing():
    allocator = Allocator({"a": ADS | {"period": "month"}, "all": POOL | {"period": "day"}})

    def send(day, **event):
        return allocator.offer({"stream": "s", "ts": MONDAY + day * DAY} | event, now=NOW)

    send(0, type="adjust", id="x", budget="a", amount="30", value=60)
    send(1, type="adjust", id="y", budget="a", amount="10")
    with pytest.raises(EventError, match="its pool's window"):
        send(1, type="adjust", id="z", budget="a", amount="-20")
    send(1, type="adjust", id="z", budget="a", amount="-20", at=MONDAY)
    assert [(each["spent"], each["spent_all_windows"]) for each in allocator.status()] == [
        ("20.00", "20.00"),
        ("10.00", "20.00"),
    ]
    with pytest.raises(EventError, match="adjust the campaign"):
        send(1, type="adjust", id="p", budget="all", amount="1")


def test_leases_and_clicks_reserve_in_the_pool_whose_step_may_be_finer():
    pool = POOL | {"step": "0.000001", "low": 2, "high": 2, "max_weight": 5, "amount": 30}
    told = Told(all=pool, a=ADS | {"max_lease": 40}, b=ADS | {"click_rate": 0.01})
    told.bid("b", 1, 10)
    assert told.money() == told.money("b") == (0, 1.05)  # 0.05, and twice the root of 0.25
    lease = told.send("lease", "l", budget="a", amount=40)
    assert (lease["amount"], lease["threshold"], lease["bidding"]["max_bid"]) == ("28.95", 2, "5.00")
    assert told.send("lease", "m", budget="a", amount=40)["reason"] == "pool_exhausted"
    told.send("usage", "l", budget="a", spent=9, value=27, final=True, seen=[[9, 27]])
    told.send("win", 1, cost=4)
    assert (told.money(), told.status()["alg"]) == ((13, 0), 37)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"a": ADS}, "does not exist"),
        ({"a": ADS, "all": ADS | {"parent": "a"}}, "does not exist"),
        ({"all": FLAT | {"kind": "auction", "amount": 1}, "a": ADS}, "must be a pool"),
        ({"a": ADS, "all": POOL | {"stream": "t"}}, "same stream"),
        ({"a": ADS, "all": POOL | {"step": 1}}, "must be a multiple"),
        ({"all": POOL | {"parent": "all"}}, "parent does not apply"),
        ({"all": POOL | {"target": 1}}, "target does not apply"),
    ],
)
def test_what_cant_be_a_pool_is_refused(tables, message):
    with pytest.raises(BudgetError, match=message):
        Allocator(tables)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "tells"), [("knapsack", True), ("auction", True), ("auction", False)])
def test_a_paced_account_comes_near_the_nested_optimum(kind, tells):
    chance, amounts = random.Random(1), {"good": 100, "fair": 250, "poor": 250}
    offers = []
    for _ in range(4000):
        name, cost = chance.choice(list(amounts)), round(chance.uniform(0.2, 1), 2)
        offers.append((name, cost * chance.lognormvariate({"good": 1.7, "fair": 1.2, "poor": 0.7}[name], 0.4), cost))
    common = {"step": "0.01", "low": 1, "high": 15, "max_weight": 1}
    account = Account(
        kind, {name: common | {"amount": each} for name, each in amounts.items()}, common | {"amount": 300}
    )
    assert account.play(offers, tells) > 0.95 * nested_optimum(offers, amounts, 300)
    assert sum(account.paid.values()) == pytest.approx(float(account.status["all"]["spent"]))
    assert sum(account.paid.values()) <= 300 + 1e-6


def test_a_restart_changes_no_decision_of_a_paced_account():
    paced = {"high": 12, "max_weight": 2, "pace": True, "period": "day", "amount": 20}
    ads = ADS | paced | {"bid_timeout": "1h"}
    tables = {"all": POOL | paced | {"max_overrun": 1}, "a": ads, "b": ads | {"click_rate": 0.2}}
    restarted, steady = Told(**tables), Told(**tables)
    steady.log.restart = lambda: None
    for at, (value, cost) in enumerate(shoppers(1, 120)):
        restarted.ts = steady.ts = MONDAY + at * DAY // 100
        bids = [told.bid("ab"[at % 2], at, value) for told in (restarted, steady)]
        assert bids[0] == bids[1]
        for told in (restarted, steady) if float(bids[0]["amount"]) >= cost and at % 3 else ():
            told.send("win", at, cost=cost)
    assert (restarted.log.status(), restarted.notices) == (steady.log.status(), steady.notices)


def test_an_earlier_pools_clock_times_no_bid_out():
    told = Told(all=POOL, other=POOL, a=ADS, b=ADS)
    told.log.restart = lambda: None
    told.buy("a", 1, 5)
    told.change("a", parent="other")
    told.bid("a", 2, 5)
    told.ts += HOUR
    told.buy("b", 3, 5)
    assert told.money("other") == (0, 5)
