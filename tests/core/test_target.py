"""`target`: no window ends with less value than that for each unit spent."""

import random
from collections import defaultdict

import pytest

from stream_alloc import BudgetError
from stream_alloc.core.rules.pacing import Pacer
from tests.support import pacing
from tests.support.maths import MONDAY, One, fractional_optimum, over_a_day, patches_the_core
from tests.support.pacing import PACED, Exchange

TABLE = {"amount": 100, "step": "0.01", "low": 0.2, "high": 8, "max_weight": 2, "target": 2}
HOURLY = TABLE | {"pace": True, "period": "hour"}


class Adversary:
    """Settles bids and leases late, in any order, and mostly at the worst that they allow. It keeps its own books."""

    def __init__(self, seed, kind, **keys):
        self.chance, self.now, self.open = random.Random(seed), MONDAY, []
        self.target = self.chance.choice((0.7, 1, 2, 3.3))
        self.budget = One(kind, **HOURLY | keys | {"target": self.target, "step": self.chance.choice(("0.01", "0.25"))})
        self.gained, self.spent, self.under_target = defaultdict(float), defaultdict(float), 0

    def send(self, **event):
        return self.budget.one(ts=self.now, now=self.now, **event)

    def book(self, decision, value, cost):
        window = decision["window"]
        self.gained[window] += value
        self.spent[window] += cost
        self.under_target += value < 0.99 * self.target * cost
        assert self.gained[window] >= self.target * self.spent[window] * (1 - 1e-9)

    def move(self, key):
        chance, table = self.chance, self.budget.table
        self.now += chance.randrange(30_000)
        value = chance.lognormvariate(-0.3, 1) * self.target
        if table["kind"] == "knapsack":
            decision = self.send(value=value, weight=round(chance.uniform(0.01, 2), 2))
            if decision["action"] == "accept":
                self.book(decision, value, float(decision["amount"]))
        elif self.open and chance.random() < 0.45:
            self.settle(*self.open.pop(chance.randrange(len(self.open))))
        else:
            leases = "max_lease" in table and chance.random() < 0.3
            request = {"type": "lease", "budget": "b", "amount": 4} if leases else {"type": "auction", "value": value}
            decision = self.send(id=key, **request)
            if decision["action"] != "pass":
                self.open.append((decision, 0.0, 0.0))

    def settle(self, decision, value, spent):
        chance, most, good = self.chance, float(decision["amount"]), self.chance.random() < 0.3
        if decision["action"] == "lease":
            cost = chance.choice((0, 0.25, most - spent)) if most - spent >= 0.25 else 0
            more, final = cost * (8 if good else decision["threshold"]), chance.random() < 0.6
            report = {"spent": f"{spent + cost:.2f}", "value": value + more, "final": final}
            self.send(type="usage", budget="b", id=decision["id"], offers=round(100 * (spent + cost)), **report)
            self.book(decision, more, cost)
            self.open += [] if final else [(decision, value + more, spent + cost)]
        elif chance.random() < 0.2:
            self.send(type="loss", id=decision["id"])
        else:
            cost = min(0.25, most) if good and self.budget.table.get("pricing") != "first" else most
            assert self.send(type="win", id=decision["id"], cost=cost)["reason"] == "won"
            self.book(decision, decision["value"], cost)


WAYS = {
    "items": {"kind": "knapsack"},
    "bids": {"kind": "auction", "bid_timeout": "24h"},
    "bids and leases": {"kind": "auction", "bid_timeout": "24h", "max_lease": 4},
    "first prices": {"kind": "auction", "bid_timeout": "24h", "max_lease": 4, "pricing": "first"},
}


def attack(way, seeds):
    """Returns how often something under the target was bought."""
    adversaries = [Adversary(seed, **WAYS[way]) for seed in seeds]
    for adversary in adversaries:
        for key in range(500):
            adversary.move(key)
        while adversary.open:
            adversary.settle(*adversary.open.pop())
    return sum(adversary.under_target for adversary in adversaries)


@pytest.mark.parametrize("way", WAYS)
def test_no_order_of_outcomes_takes_a_window_under_its_target(way):
    assert attack(way, range(2)) > 0


@patches_the_core
@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 150), marks=pytest.mark.long)], ids=["few", "many"])
@pytest.mark.parametrize("way", WAYS)
def test_nor_does_a_pacer_that_would_take_anything(way, seeds, monkeypatch):
    monkeypatch.setattr(Pacer, "threshold", lambda _: 0.2)
    assert attack(way, seeds) > 20


@patches_the_core
def test_open_bids_share_the_surplus_and_a_loss_gives_it_back(monkeypatch):
    monkeypatch.setattr(Pacer, "threshold", lambda _: 0.2)
    budget = One("auction", **HOURLY)
    budget.auction("good", 4, 0.5)  # 4 would justify 2, so 1.50 is spare
    bids = [budget.one(type="auction", id=key, value=0.2)["amount"] for key in "abc"]
    assert bids == ["1.00", "0.70", "0.10"]  # value / low; 0.10 and the 0.60 that is left; value / target
    budget.offer(type="loss", id="a")
    assert budget.one(type="auction", id="d", value=0.4)["amount"] == "1.10"


@pytest.mark.parametrize("kind", ["knapsack", "auction"])
def test_without_pace_it_decides_as_a_raised_low_does(kind):
    with_target, raised = One(kind, **TABLE), One(kind, **TABLE | {"low": 2})
    raised.change(target=None)
    for key, (value, cost) in enumerate(pacing.shoppers(1, 400)):
        if kind == "auction":
            assert with_target.auction(key, value / 2, cost) == raised.auction(key, value / 2, cost)
        else:
            assert with_target.one(value=value / 2, weight=cost) == raised.one(value=value / 2, weight=cost)
    assert with_target.status["spent"] == raised.status["spent"] != "0.00"


def test_opt_takes_only_what_meets_the_target_and_status_gives_the_return():
    budget = One("knapsack", **TABLE)
    assert budget.status["return_on_spend"] is None
    for value, weight in ((3, 1), (1.9, 1), (5, 2)):
        budget.offer(value=value, weight=weight)
    assert (budget.status["opt"], budget.status["return_on_spend"]) == (pytest.approx(8), pytest.approx(8 / 3))


def test_a_target_that_no_offer_within_the_bounds_can_better_is_refused():
    with pytest.raises(BudgetError, match="target must be under high"):
        One("knapsack", **TABLE | {"target": 8})


@pytest.mark.parametrize(("kind", "tells"), [("knapsack", True), ("auction", False)])
def test_the_surplus_goes_to_the_best_offers_under_the_target(kind, tells):
    table = {"kind": kind, "amount": 1500, "step": "0.01", "low": 1, "high": 20, "max_weight": 2.5, "target": 5}
    items, exchange = pacing.shoppers(1, 4000), Exchange(table | PACED, tells)
    best = pacing.best_on_target(items, 1500, 5)
    assert fractional_optimum([item for item in items if item[0] >= 5 * item[1]], 1500) < 0.6 * best
    gained = exchange.play(items[:3000], over_a_day(4000)[:3000])
    assert "return the target" in exchange.status["shortfall_note"]
    gained += exchange.play(items[3000:], over_a_day(4000)[3000:])
    assert gained >= 0.95 * best
    assert exchange.status["ratio"] >= exchange.status["ratio_floor"]
