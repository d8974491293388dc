"""Sizes and limits on an order."""

import itertools
import math
from decimal import Decimal

import pytest

from stream_alloc.core.rules.orders import order_size, tradable
from tests.orders.desk import Desk, said
from tests.support.maths import DAY, MONDAY

CLOSING = {"finish": True, "ends": MONDAY + DAY, "finish_before": "24h"}


def test_the_worked_example():
    desk = Desk(amount=1, step="1e-9", participation=1)
    prints = [(2, 0.2), (2, 0.2), (4, 1), (10, 0.1), (3, 1)]
    shares = [float(desk.one(price=price, size=size)["spent"]) for price, size in prints]
    assert shares == pytest.approx([0.2, 0.4, 0.722553, 0.822553, 0.822553], abs=1e-6)
    assert (desk.status["alg"], desk.status["opt"]) == pytest.approx((3.090214, 4.6), abs=1e-6)
    assert desk.status["ratio_floor"] == pytest.approx(1 / (1 + math.log(10)))


@pytest.mark.parametrize(("high", "ratio"), [(1.1, 1.0365), (2, 1.3454), (10, 3.3895)])
def test_a_sized_purchase_has_its_ratio_and_an_adversary_comes_close(high, ratio):
    def stopping_at(share):
        """Quotes at low, which are bought, and then any amount at the threshold, which is not."""
        desk = Desk("buy", amount=1, step="1e-9", high=high, participation=1)
        desk.one(price=1, size=share)
        desk.one(price=desk.status["threshold"], size=1)
        assert desk.status["ratio"] >= desk.status["ratio_floor"] == pytest.approx(1 / ratio, rel=1e-4)
        return 1 / desk.status["ratio"]

    assert max(stopping_at(share / 20) for share in range(1, 20)) > 0.9 * ratio


def test_a_quote_that_repeats_its_price_is_not_taken_twice():
    desk = Desk(participation=0.5)
    ticks = [(10, 20), (10, 20), (10, 30), (10, 8), (9.9, 20)]
    assert [said(desk.quote(*tick))[1] for tick in ticks] == [10, 0, 5, 0, 10]
    assert desk.status["opt"] == pytest.approx(15 * 10 + 10 * 9.9)


def test_a_trade_between_two_quotes_does_not_renew_their_liquidity():
    desk = Desk(participation=1)
    desk.quote(10, 20)
    assert said(desk.one(price=10, size=3)) == ("above_threshold", 3)
    assert said(desk.quote(10, 20)) == ("no_liquidity", 0)
    assert desk.status["opt"] == pytest.approx(230)


def test_each_side_has_its_own_size():
    tick = {"bid": 10, "bid_size": 7, "ask": 1, "ask_size": 9}
    assert [said(Desk(kind, participation=1).one(**tick))[1] for kind in ("sell", "buy")] == [7, 9]


@pytest.mark.parametrize("size", [None, "many", -1])
def test_a_tick_with_no_readable_size_is_held_only_where_sizes_count(size):
    assert said(Desk(participation=1).quote(10, size)) == ("no_size", 0)
    assert said(Desk().quote(10, size)) == ("above_threshold", 100)


def test_a_tick_that_is_delivered_twice_trades_once():
    desk = Desk(max_amount=10)
    assert [said(desk.one(price=10, id=id))[1] for id in ("a", "a", "b")] == [10, 0, 10]


def test_order_size_against_a_search():
    for least, most in itertools.combinations_with_replacement(range(1, 7), 2):
        sums = {0}
        for total in range(1, 20):
            sums |= {total} if any(total - size in sums for size in range(least, most + 1)) else set()
        for free, wanted in itertools.product(range(20), range(1, 9)):
            fits = [size for size in range(least, min(most, wanted) + 1) if free - size in sums]
            found = order_size(wanted, free, most=most, least=least, least_later=least)
            assert found == max(fits, default=0)
            assert tradable(free, least=least, most=most) == max(each for each in sums if each <= free)


def test_an_order_shrinks_so_that_the_rest_can_be_traded():
    desk = Desk(participation=1, min_amount=10)
    assert [said(desk.one(price=10, size=size))[1] for size in (9, 95, 9, 10)] == [0, 90, 0, 10]


@pytest.mark.parametrize(("notional", "amount"), [("0.3", 3), ("0.30000000001", 0)])
def test_min_notional_is_exact(notional, amount):
    desk = Desk(low=0.05, high=0.1, participation=1, min_notional=notional)
    assert said(desk.one(price=0.1, size=3))[1] == amount


def test_a_closing_order_leaves_a_rest_that_outlasts_a_small_fall():
    desk = Desk(participation=1, min_notional=90, **CLOSING)
    assert [said(desk.quote(*tick))[1] for tick in [(10, 95), (9, 95)]] == [90, 10]


def test_min_notional_holds_at_the_limit_price():
    desk = Desk(participation=1, min_notional=50, slippage=0.01)
    assert said(desk.one(price=10, size=5)) == ("below_minimum", 0)
    assert desk.one(price=10, size=6)["limit"] == 9.9


@pytest.mark.parametrize("keys", [{"min_amount": 6}, {"min_notional": 60, "low": 9, **CLOSING}])
def test_a_short_fill_strands_no_more_than_it_must(keys):
    desk = Desk(amount=20, max_amount=10, confirm=True, **keys)
    desk.fill(desk.quote(10), 9)
    order = desk.quote(10)  # no orders from 6 to 10 add up to 11
    assert said(order)[1] == 10
    desk.fill(order, 10)
    assert said(desk.quote(10)) == ("finished" if "finish" in keys else "below_minimum", 0)


@pytest.mark.parametrize("kind", ["sell", "buy"])
def test_closing_takes_many_quotes_and_only_the_first_counts(kind):
    desk = Desk(kind, participation=1, **CLOSING)
    decisions = [said(desk.quote(price, 40)) for price in (5, 6, 4, 7)]
    assert decisions == [("deadline", 40), ("deadline", 40), ("deadline", 20), ("finished", 0)]
    # The first quote and the bound would give less, but OPT is never worse than ALG.
    assert (desk.status["alg"], desk.status["opt"], desk.status["best_price"]) == pytest.approx((520, 520, 5))


def test_a_window_that_ends_first_says_what_is_left():
    desk = Desk(participation=1, **CLOSING)
    desk.quote(5, 40)
    assert said(desk.quote(6, 100, ts=MONDAY + DAY)) == ("window_closed", 0)
    [notice] = desk.allocator.notices()
    assert "closed with 60 unsold: too little was on offer" in str(notice)
    assert desk.status["ratio_floor"] is None


@pytest.mark.parametrize("tick", [{"price": 10}, {"bid": 10}])
def test_a_tick_that_closes_one_window_and_opens_the_next_is_shared(tick):
    desk = Desk(participation=1, finish=True, period="day")
    desk.quote(1, 5)
    decisions = desk.offer(ts=MONDAY + DAY, size=130, **tick)
    assert [said(each) for each in decisions] == [("deadline", 100), ("above_threshold", 30)]
    assert desk.status["opt"] == pytest.approx(30 * 10 + 70 * 1)


@pytest.mark.parametrize(("kind", "net"), [("sell", 0.99), ("buy", 1.01)])
def test_a_fee_scales_both_results_and_changes_no_decision(kind, net):
    free, charged = Desk(kind, participation=1), Desk(kind, participation=1, fee=0.01)
    for tick in [(3, 20), (2, 30), (6, 25)]:
        assert charged.quote(*tick) == free.quote(*tick)
    for key, scale in {"alg": net, "opt": net, "ratio": 1, "ratio_floor": 1, "average_price": 1}.items():
        assert charged.status[key] == pytest.approx(free.status[key] * scale)
    assert charged.status["fees"] == pytest.approx(0.01 * free.status["average_price"] * float(free.money[0]))


def test_the_floor_allows_for_prices_passed_under_low():
    desk = Desk(participation=1)
    desk.quote(1, 10)
    desk.quote(0.5, 100)
    assert desk.money[0] == Decimal(10)
    assert desk.status["ratio"] == pytest.approx(10 / 55) == desk.status["ratio_floor"]
