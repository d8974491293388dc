"""amount_in = "quote": every amount is money, and the venue's figures are quantities."""

import random
from decimal import Decimal

import pytest

from stream_alloc import BudgetError
from stream_alloc.monitoring.problems import problems_of
from tests.orders.desk import HOUR, LiveDesk, said
from tests.support.maths import DAY

MONEY = {
    "amount_in": "quote",
    "amount": 10_000,
    "step": "0.01",
    "low": 50,
    "high": 100,
    "period": "day",
    "ledger": True,
}


@pytest.mark.parametrize(("kind", "inside"), [("buy", "sell"), ("sell", "buy")])
def test_inside_it_is_the_opposite_trade_at_one_over_the_price(kind, inside):
    desk = LiveDesk(kind, **MONEY, finish_before="1h", quantity_step="1e-12")
    twin = LiveDesk(
        inside,
        **MONEY | {"amount_in": None, "low": 1 / 100, "high": 1 / 50},
        finish=True,
        finish_before="1h",
        max_amount=10_000,
    )
    for hour, price in enumerate((70, 60, 85, 55, 90, *[75] * 19)):
        ours, theirs = desk.at(hour * HOUR, price), twin.at(hour * HOUR, 1 / price)
        assert (ours["amount"], ours["price"], ours["threshold"]) == (
            theirs["amount"],
            price,
            pytest.approx(1 / theirs["threshold"]),
        )
        assert float(ours["quantity"]) == pytest.approx(float(ours["amount"]) / price)
    for key in ("alg", "opt", "ratio", "ratio_floor"):
        assert desk.status[key] == pytest.approx(twin.status[key])
    assert (desk.status["bounds"], desk.status["best_price"]) == ([50, 100], 55 if kind == "buy" else 90)


@pytest.mark.parametrize("seed", range(12))
def test_it_never_pays_more_and_its_postings_are_the_venues_trades(seed):
    chance = random.Random(seed)
    kind, lot, slippage = chance.choice(("buy", "sell")), chance.choice(("1", "0.001")), chance.choice((0, 0.01))
    desk = LiveDesk(
        kind, **MONEY, schedule="even", confirm=True, quantity_step=lot, slippage=slippage, min_notional=100
    )
    money = quantity = 0
    postings = []
    for hour in range(24):
        order = desk.at(hour * HOUR, round(chance.uniform(70, 80), 2))
        if ordered := Decimal(order["quantity"]):
            assert 100 <= ordered * Decimal(str(order["limit"])) <= Decimal(order["amount"])
            price = Decimal(str(chance.choice((order["price"], order["limit"]))))
            filled = ordered if hour > 20 else chance.choice((ordered, ordered, ordered // 2))
            if filled > 1:
                assert desk.fill(order, 1, str(price), final=False)["reason"] == "part_filled"
                postings += desk.allocator.postings()
            assert desk.fill(order, str(filled), str(price))["reason"] == (
                "filled" if filled == ordered else "released"
            )
            postings += desk.allocator.postings()
            assert desk.fill(order, str(filled), str(price))["reason"] == "duplicate"
            money, quantity = money + filled * price, quantity + filled
    status = desk.status
    assert money <= Decimal(status["spent"]) <= min(10_000, money + Decimal("0.24"))
    assert (status["phase"], Decimal(status["quantity"]), problems_of(status, desk.now)) == ("finished", quantity, {})
    assert [sum(Decimal(each[key]) for each in postings) for key in ("amount", "quantity")] == [
        Decimal(status["spent"]),
        quantity,
    ]
    assert status["ratio_floor"] <= status["ratio"]
    desk.at(DAY, 75)
    assert desk.allocator.notices()[0]["note"] is None


def test_a_size_is_a_quantity_and_a_fill_beyond_the_limit_is_named():
    desk = LiveDesk("buy", **MONEY, confirm=True, participation=0.5, slippage=0.01)
    order = desk.at(0, 50, size=20)
    assert [order[key] for key in ("amount", "quantity", "limit", "limited_by")] == [
        "505.00",
        "10.00000000",
        50.5,
        "size",
    ]
    assert said(desk.fill(order, 10, 51)) == ("above_order", 510)


def test_a_corrected_price_changes_the_money_and_not_the_quantity():
    desk = LiveDesk("buy", **MONEY, confirm=True, max_amount=500, quantity_step=1)
    order = desk.at(0, 50)
    desk.fill(order, 10)
    corrected = desk.fill(order, 10, 49)
    assert [corrected[key] for key in ("reason", "refund", "spent")] == ["corrected", "10.00", "490.00"]
    rows = [(each["amount"], each["quantity"], each["price"]) for each in desk.allocator.postings()]
    assert rows == [("-500.00", "-10", 50), ("490.00", "10", 49)]
    assert desk.fill(order, 10, 50)["reason"] == "duplicate"
    assert desk.report(type="adjust", id="void", ref="1", amount="-490", price=49)["quantity"] == "10"
    assert desk.allocator.postings()[0]["quantity"] == "-10"
    assert desk.fill(order, 10, 48)["reason"] == "duplicate"
    assert (desk.status["spent"], desk.status["quantity"]) == ("0.00", "0")


def test_a_ledger_never_changes_what_it_counts():
    with pytest.raises(BudgetError, match="amount_in is 'quote' and can't become 'base'"):
        LiveDesk("buy", **MONEY).change(amount_in=None)


def test_a_later_report_gives_nothing_back_of_what_was_voided():
    desk = LiveDesk("buy", **MONEY, confirm=True)
    order = desk.at(0, 50)
    desk.fill(order, 10, final=False)
    desk.report(type="adjust", id="bust", ref=order["seq"], amount="-500", price=50)
    assert desk.fill(order, 11, price=40)["spent"] == "0.00"  # 60 less than was booked, and voided
