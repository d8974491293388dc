"""A decision names what set it and what cut it."""

import pytest

from tests.orders.desk import Desk
from tests.support.maths import MONDAY, One, patches_the_core


def test_a_max_cost_that_changes_no_order_leaves_the_floor():
    limited, free = (Desk("buy", low=10, high=100, max_amount=1, **keys) for keys in ({"max_cost": 1100}, {}))
    for price in (15, *[10] * 99):
        assert limited.one(price=price)["amount"] == free.one(price=price)["amount"]
    assert limited.status["ratio_floor"] == free.status["ratio_floor"] > 0


@pytest.mark.parametrize(
    ("keys", "amount", "limited_by"),
    [
        ({"confirm": True}, "100", None),
        ({"max_amount": 30}, "30", "max_amount"),
        ({"participation": 0.5}, "20", "size"),
        ({"participation": 0.5, "max_cost": 199}, "19", "max_cost"),
        ({"max_amount": 95, "min_amount": 10}, "90", "min_amount"),
    ],
)
def test_an_order_names_what_cut_it(keys, amount, limited_by):
    desk = Desk("buy", low=10, high=100, **keys)
    order = desk.quote(10, size=40)
    assert (order["amount"], order.get("limited_by"), order.get("set_by")) == (amount, limited_by, None)
    assert (desk.status["ratio_floor"] is None) == (limited_by == "max_cost")


@pytest.mark.parametrize(
    ("keys", "amount", "limited_by"),
    [
        ({}, "8", None),
        ({"max_weight": 5}, "5", "max_weight"),
        ({"amount": 6}, "6", "amount"),
        ({"period": "day", "total": 7}, "7", "total"),
    ],
)
def test_a_bid_names_what_cut_it(keys, amount, limited_by):
    bid = One("auction", **{"amount": 100, "step": 1, "low": 1, "high": 10} | keys).one(type="auction", id=1, value=8)
    assert (bid["amount"], bid.get("limited_by")) == (amount, limited_by)


@patches_the_core
def test_a_paced_item_names_what_set_its_threshold(monkeypatch):
    """The pacer asks for 5. An item of 9 is taken by that, but to refuse one of 4 at once would break max_ratio."""
    monkeypatch.setattr("stream_alloc.core.rules.pacing.Pacer.threshold", lambda pacer: 5.0)
    table = {"amount": 1000, "step": 1, "low": 1, "high": 10, "max_weight": 10, "pace": True, "ends": MONDAY + 10**7}
    assert One("knapsack", **table).one(value=90, weight=10)["set_by"] == "pacer"
    assert One("knapsack", **table).one(value=40, weight=10)["set_by"] == "guard"
    assert One("knapsack", **table, target=6).one(value=90, weight=10)["set_by"] == "target"
