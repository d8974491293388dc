"""Reports that come late, twice or at odds with one another. The values are worked by hand."""

from decimal import Decimal

import pytest

from stream_alloc import Allocator
from stream_alloc.core import limits
from tests.orders.desk import Desk, said
from tests.support.maths import DAY, MONDAY, One


@pytest.mark.parametrize(("filled", "price"), [(50, 8), (50, 12), (51, 1)])
def test_a_report_for_a_forgotten_window_gives_the_present_one_no_more_to_pay(filled, price):
    desk = Desk("buy", low=10, high=100, period="day", confirm=True, max_cost=500)
    order = desk.quote(10)
    desk.fill(order, 50)
    for day in (1, 2, 3):
        desk.offer(price=100, ts=MONDAY + day * DAY)
    desk.fill(order, filled, price, ts=MONDAY + 3 * DAY)
    assert said(desk.quote(10, ts=MONDAY + 3 * DAY)) == ("below_threshold", 50)
    if filled == 50:
        assert desk.status["alg"] == 100 * 100  # nothing is bought yet, so all counts at high


def test_each_corrected_price_is_published_and_an_old_report_undoes_nothing():
    desk = Desk(low=10, high=100, confirm=True, emit="actions")
    order = desk.quote(100)
    desk.fill(order, 100, 100)
    for price in (90, 95):
        corrected = desk.fill(order, 100, price)
        assert (*said(corrected), corrected["price"]) == ("corrected", 0, price)
    for price in (100, 90, 95):
        assert desk.offer(type="fill", budget="b", order=order["seq"], filled=100, price=price, final=True) == []
        assert desk.status["alg"] == 9500


def campaign(**keys):
    return One("auction", **{"amount": 100, "step": "0.01", "low": 1, "high": 10, "max_weight": 5} | keys)


@pytest.mark.parametrize("final", [False, True])
def test_a_lease_has_spent_at_least_its_assumed_wins(final):
    budget, about = campaign(max_lease=20), {"budget": "b", "id": "lease"}
    budget.one(type="lease", amount=20, **about)
    for key in "xy":
        budget.one(type="usage", spent="0.50", wins={key: "5.00"}, assumed_wins=[key], final=final, **about)
    assert budget.status["spent"] == "10.00"
    for key in "xy":
        assert budget.one(type="win", id=key, cost="0.49")["refund"] == "4.51"
    assert budget.status["spent"] == "0.98"


@pytest.mark.parametrize("before", [[], [{"type": "loss"}], [{"type": "win"}], [{"type": "win", "cost": 1}]])
def test_a_win_that_names_a_budget_is_never_charged_to_another(before):
    allocator = Allocator({name: campaign(stream="s").table for name in "ab"})
    about = {"stream": "s", "id": "x"}
    for event in ({"type": "auction", "values": {"a": 3, "b": 2}}, *before):
        allocator.offer(about | event)
    of_a, win = allocator.status()[0], about | {"type": "win", "budget": "b", "cost": "0.50"}
    answers = [each for event in (win, win, win | {"type": "loss"}) for each in allocator.offer(event)]
    assert [(each["budget"], *said(each)) for each in answers] == [
        ("b", "unknown_id", Decimal("0.50")),
        ("b", "duplicate", 0),
        ("b", "duplicate", 0),
    ]
    assert allocator.status()[0] == of_a


def test_a_bill_finds_its_win_however_many_ids_have_spent_since():
    budget = campaign(max_weight=4)
    budget.allocator.apply("items", {"kind": "knapsack", "amount": 10**9, "low": 1, "high": 10})
    budget.one(type="auction", id="x", value=9)
    budget.one(type="win", id="x")
    for cost, reason in ((None, "duplicate"), (3, "billed"), (3, "duplicate")):
        for number in range(limits.SPENT_IDS):
            budget.allocator._router.accounts["items"].ledger.remember_spent(str(number))
        assert budget.one(type="win", id="x", cost=cost)["reason"] == reason
    assert budget.status["spent"] == "3.00"
