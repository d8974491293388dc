"""Sizes, fees, fills, first prices, floors and campaigns, against sums by hand and plain simulations."""

import random

import pytest

from stream_alloc.backtest import run
from stream_alloc.backtest.lots import Lots
from stream_alloc.backtest.market import Rules
from stream_alloc.backtest.report.panels import panels
from stream_alloc.backtest.run import Backtest
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.parsing import parse_event
from tests.support.maths import MONDAY, fractional_optimum, patches_the_core

SALE = {"kind": "sell", "stream": "s", "amount": 100, "step": 1, "low": 1, "high": 10}
AUCTION = {"kind": "auction", "stream": "s", "amount": 20_000, "step": 1, "low": 1, "high": 10, "max_weight": 150}
PACED = AUCTION | {"pricing": "first", "pace": True, "ends": MONDAY + 3_000_000}


class Played:
    def __init__(self, tables, rows, **rules):
        self.decisions = []
        budgets = [parse_budget(name, table) for name, table in tables.items()]
        self.test = Backtest(budgets, self.decisions.extend, True, Rules(**rules))
        events = (parse_event({"stream": "s", **row}, None, MONDAY + at * 1000) for at, row in enumerate(rows))
        self.test.run(events, MONDAY, lambda: None)
        self.results = {each["budget"]: each for each in self.test.results()}

    def made(self, action, *fields):
        return [tuple(each[field] for field in fields) for each in self.decisions if each["action"] == action]


def quotes(*pairs):
    return [{"bid": price, "ask": price, "size": size} for price, size in pairs]


def auctions(count):
    chance = random.Random(5)
    weights = [chance.randint(10, 100) for _ in range(count)]
    return [{"value": round(weight * 10 ** chance.random(), 2), "weight": weight} for weight in weights]


@pytest.mark.parametrize("kind", ["sell", "buy"])
def test_baselines_keep_to_sizes_and_minimums_and_pay_the_fee(kind):
    # The second quote repeats the first, and the third is under the minimum.
    rows = quotes((2, 40), (2, 40), (9, 6), (4, 400), (8, 20), (6, 120))
    table = SALE | {"kind": kind, "participation": 0.5, "min_amount": 5, "fee": 0.01}
    result = Played({"b": table}, rows).results["b"]
    # Equal slices are 35 wherever that much is shown.
    notionals = {"all_at_once": 20 * 2 + 80 * 4, "twap": 20 * 2 + 35 * 4 + 10 * 8 + 35 * 6, "deadline": 120 + 80 + 360}
    best, sign = (27 + 80 + 360 + 27 * 4, 1) if kind == "sell" else (40 + 320, -1)
    assert result["opt"] == pytest.approx(best * (1 - sign * 0.01))
    for name, notional in notionals.items():
        assert result["baseline_trades"][name]["average_price"] == pytest.approx(notional / 100)
        assert result["baselines"][name] == pytest.approx((notional / best) ** sign)
        assert result["gaps_bp"][name] == pytest.approx(sign * (result["average_price"] * 100 / notional - 1) * 1e4)
    assert [result["baseline_trades"][name]["orders"] for name in notionals] == [2, 4, 3]


def test_without_limits_the_fee_changes_no_ratio():
    rows = [{"price": price} for price in (2, 8, 5)]
    result = Played({"b": SALE | {"fee": 0.1}}, rows).results["b"]
    assert [result["baselines"][name] for name in ("all_at_once", "twap")] == pytest.approx([2 / 8, 5 / 8])
    assert result["gaps_bp"]["best_price"] == pytest.approx((result["average_price"] / 8 - 1) * 1e4)


def test_schedules_in_bounded_memory_match_those_over_every_quote():
    chance, lots, amount, price, shown = random.Random(2), Lots(), 400_000, 100.0, []
    for _ in range(20_000):
        price *= 1 + chance.gauss(0, 1e-3)
        shown.append((price, chance.randint(1, 100)))
        lots.show(price, True, shown[-1][1], least=1, most=amount, amount=amount)
    left, notional = amount, 0.0
    for price, size in reversed(shown):
        left, notional = left - min(size, left), notional + price * min(size, left)
    assert lots.latest(amount).notional == pytest.approx(notional, rel=1e-6)
    left, notional = amount, 0.0
    for at, (price, size) in enumerate(sorted(shown, key=lambda quote: quote[1])):
        taken = min(size, left / (len(shown) - at))
        left, notional = left - taken, notional + price * taken
    assert lots.equal_slices(amount).notional == pytest.approx(notional, rel=1e-6)


@patches_the_core
def test_orders_are_filled_whole_unless_the_file_fills_that_budget(monkeypatch):
    fill = {"type": "fill", "budget": "own", "order": 1, "filled": 7, "price": 9.5, "final": True}
    tables = {"own": SALE | {"confirm": True, "max_amount": 30}, "whole": SALE | {"confirm": True, "max_amount": 30}}
    rows = [{"price": 10}, {"price": 10}, fill]
    own, whole = Played(tables, rows).results.values()
    assert (own["spent"], own["average_price"], own["open_orders"]) == ("7", 9.5, 1)
    assert (whole["spent"], whole["average_price"], whole["orders"]) == ("60", 10, 2)
    monkeypatch.setattr(run, "FILL_LOOKAHEAD", 2)
    late = Played(tables, rows)
    assert (late.results["own"]["spent"], late.test.market.ignored_fills) == ("60", 1)
    assert Played(tables, rows, own_fills=True).results["own"]["spent"] == "7"


@pytest.mark.parametrize(("pricing", "paid"), [("second", ["30", "50"]), ("first", ["100", "100"])])
def test_a_win_costs_the_bid_or_the_higher_of_price_and_floor(pricing, paid):
    rows = [{"value": 100, "weight": 30, "floor": floor} for floor in (None, 50, 101)] + [{"value": 100, "weight": 101}]
    played = Played({"b": AUCTION | {"pricing": pricing}}, rows)
    assert played.made("settle", "amount", "reason") == [(paid[0], "won"), (paid[1], "won"), ("0", "lost")]
    assert played.made("pass", "reason") == [("below_floor",)]
    assert (played.results["b"]["opt"], played.results["b"]["unknown_costs"]) == (pytest.approx(400), 0)


@pytest.mark.slow
def test_first_price_baselines_match_a_simulation_of_every_multiplier():
    rows = auctions(3000)

    def earned(multiplier):
        left, value = 20_000, 0.0
        for row in rows:
            bid = min(int(multiplier * row["value"]), 150, left)
            if bid >= row["weight"]:
                left, value = left - bid, value + row["value"]
        return value

    best = max(earned(0.1 * 1.005**power) for power in range(200))
    optimum = fractional_optimum([(row["value"], row["weight"]) for row in rows], 20_000)
    for bare in (False, True):
        result = Played({"b": PACED}, rows, bare_outcomes=bare).results["b"]
        assert result["opt"] == pytest.approx(optimum, rel=0.01)
        assert result["baselines"]["fixed_multiplier"] * result["opt"] == pytest.approx(best, rel=0.005)
        assert result["baselines"]["first_come"] * result["opt"] == pytest.approx(earned(1))
        assert result["ratio"] >= result["ratio_floor"]


@pytest.mark.slow
def test_bare_outcomes_tell_the_budget_nothing_but_who_won():
    rows = auctions(1000)
    bare = Played({"b": PACED}, rows, bare_outcomes=True)
    bids = {identity: int(amount) for identity, amount in bare.made("bid", "id", "amount")}
    # Other prices with the same winners.
    moved = [row | {"weight": 1 if bids.get(f"row-{at}", 0) >= row["weight"] else 999} for at, row in enumerate(rows)]
    assert Played({"b": PACED}, moved, bare_outcomes=True).decisions == bare.decisions
    assert Played({"b": PACED}, rows).decisions != bare.decisions


def test_campaigns_share_the_auctions_and_so_do_their_rivals():
    tables = {"paced": PACED, "plain": AUCTION | {"pricing": "first"}}
    played = Played(tables, auctions(1000))
    bids = played.made("bid", "id", "budget")
    assert len(dict(bids)) == len(bids)
    assert set(dict(bids).values()) == set(tables)
    unpaced = Played(tables | {"paced": PACED | {"pace": False}}, auctions(1000)).results["paced"]
    paced = played.results["paced"]
    assert paced["baselines"]["paper"] * paced["opt"] == pytest.approx(unpaced["alg"])
    assert "unguarded_pacing" not in played.results["plain"]["baselines"]


def test_rebid_takes_only_prices_from_the_files_outcomes():
    rows = [
        {"type": "auction", "id": 1, "values": {"a": 50, "b": 80}},
        {"type": "auction", "id": 2, "values": {"a": 40}},
        {"type": "auction", "id": 3, "value": 90},
        {"type": "loss", "id": 1, "cost": 60},
        {"type": "win", "id": 2, "cost": 70, "min_to_win": 45},
        {"type": "loss", "id": 3},
    ]
    played = Played({"a": AUCTION, "b": AUCTION}, rows, rebid=True)
    assert played.made("settle", "budget", "amount", "reason") == [("b", "60", "won"), ("a", "0", "lost")]
    assert played.test.market.unpriced_auctions() == 1


def test_a_budget_that_starts_now_starts_with_the_file():
    result = Played({"b": SALE | {"starts": "now"}}, [{"price": 10}]).results["b"]
    assert (result["spent"], result["starts"][:10]) == ("100", "2026-01-05")


def test_a_weekend_is_a_gap_and_the_ratio_fills_its_axis():
    hours = [hour for hour in range(24 * 12) if hour // 24 % 7 < 5]
    rows = [
        {"ts": MONDAY - 10**10 + hour * 3_600_000 + minute * 60_000, "price": 100 + hour / 300}
        for hour in hours
        for minute in range(0, 60, 5)
    ]
    played = Played({"b": SALE | {"amount": 10_000, "low": 99, "high": 102, "finish": True, "ends": MONDAY}}, rows)
    offers, used, ratio = (panel.chart.svg() for panel in panels(played.test.traces["b"].points(), trades=True))
    assert offers.count('class="offer"') == offers.count('class="threshold"') == used.count('class="used"') == 2
    assert "," not in used  # no sloping line
    assert ">0.995<" in ratio
    assert ">0<" not in ratio
