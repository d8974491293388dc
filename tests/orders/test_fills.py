"""Every row of the table of fills in docs/reference/trade-rules.md."""

import math

import pytest

from stream_alloc import EventError
from tests.orders.desk import HOUR, Desk, LiveDesk, said
from tests.support.maths import DAY, MONDAY, NOW

ALPHA = 1 + math.log(10)


def with_order(kind="sell", **table):
    """An order of 40, at the best bound."""
    desk = Desk(kind, confirm=True, participation=1, **table)
    order = desk.quote(10 if kind == "sell" else 1, 40)
    assert (order["amount"], order["reserved"], order["limit"]) == ("40", "40", order["price"])
    return desk, order


@pytest.mark.parametrize("kind", ["sell", "buy"])
@pytest.mark.parametrize(
    ("reports", "answers", "money", "has_floor"),
    [
        ([(40, False)], [("filled", 40)], (40, 0, 60), True),
        ([(10, False), (25, False)], [("part_filled", 10), ("part_filled", 15)], (25, 15, 60), True),
        ([(10, False), (25, True)], [("part_filled", 10), ("released", 15)], (25, 0, 75), True),
        ([(0, True)], [("released", 0)], (0, 0, 100), True),
        ([(0, False)], [("duplicate", 0)], (0, 40, 60), True),
        ([(40, True), (40, True)], [("filled", 40), ("duplicate", 0)], (40, 0, 60), True),
        ([(25, False), (10, False)], [("part_filled", 25), ("duplicate", 0)], (25, 15, 60), True),
        ([(25, True), (10, False)], [("released", 25), ("duplicate", 0)], (25, 0, 75), True),
        ([(25, False), (10, True)], [("part_filled", 25), ("released", 0)], (25, 0, 75), True),
        ([(45, False), (45, True)], [("above_order", 45), ("duplicate", 0)], (45, 0, 55), False),
        ([(40, True), (45, True)], [("filled", 40), ("above_order", 5)], (45, 0, 55), False),
        (
            [(9, True), (30, True), (30, True)],
            [("released", 9), ("late_fill", 21), ("duplicate", 0)],
            (30, 0, 70),
            False,
        ),
    ],
)
def test_reports_on_an_order(kind, reports, answers, money, has_floor):
    desk, order = with_order(kind)
    decisions = [desk.fill(order, filled, final=final) for filled, final in reports]
    assert [said(each) for each in decisions] == answers
    assert {(each["action"], each["order"]) for each in decisions} == {("settle", order["seq"])}
    assert desk.money == money
    assert desk.status["open_orders"] == (money[1] > 0)
    assert (desk.status["ratio_floor"] is not None) == has_floor


def test_an_unknown_order_is_booked_once():
    desk, _ = with_order()
    answers = [said(desk.fill({"seq": 99}, filled, 5)) for filled in (0, 70, 70, 75)]
    assert answers == [("unknown_order", 0), ("unknown_order", 70), ("duplicate", 0), ("unknown_order", 5)]
    assert desk.money == (75, 40, 0)
    assert desk.status["floor_note"] == "a fill came for an unknown order"


def test_fills_before_the_first_price_count_in_the_first_window():
    desk = Desk(confirm=True, period="day")
    for seq in (7, 8):
        desk.fill({"seq": seq}, 30, 5)
    assert desk.quote(10)["amount"] == "40"


def test_an_order_with_no_answer_is_overdue_and_never_released():
    desk, order = with_order(order_timeout="60s")
    notices = []
    for later in (60_000, 60_001, 30 * DAY):
        desk.quote(1, 1, ts=MONDAY + later)
        notices.append([(each["type"], each["order"], each["amount"]) for each in desk.allocator.notices()])
    assert notices == [[], [("order_overdue", order["seq"], "40")], []]
    assert (desk.money, desk.status["overdue_orders"]) == ((0, 40, 60), [order["seq"]])
    assert said(desk.fill(order, 40)) == ("filled", 40)
    assert desk.status["overdue_orders"] == []


def test_an_order_is_overdue_on_a_stream_that_has_stopped():
    desk, order = with_order()
    assert desk.status["overdue_orders"] == []
    desk.offer(stream="another", price=1, now=NOW + 60_001)
    assert desk.status["overdue_orders"] == [order["seq"]]


def test_what_is_not_filled_is_offered_again():
    desk, order = with_order()
    assert said(desk.quote(10, 40)) == ("no_liquidity", 0)
    desk.fill(order, 15)
    assert desk.status["opt"] == pytest.approx(150)
    again = desk.quote(10, 40)
    assert again["amount"] == "25"
    desk.fill(again, 25)
    assert desk.status["opt"] == pytest.approx(400)


def test_a_fill_counts_towards_opt_though_an_earlier_order_on_its_quote_is_rejected():
    desk, first = with_order()
    second = desk.quote(5, 100)
    desk.fill(first, 0)
    third = desk.quote(5, 100)
    desk.fill(second, 0)
    desk.fill(third, 30)
    assert (desk.status["alg"], desk.status["opt"]) == pytest.approx((150, 150))


def test_the_price_is_the_average_so_far_and_a_worse_one_lowers_the_floor():
    desk, order = with_order(fee=0.01)
    desk.fill(order, 10, 10, final=False)
    desk.fill(order, 40, 9)
    status = desk.status
    assert (status["average_price"], status["fees"], status["alg"]) == pytest.approx((9, 3.6, 356.4))
    assert status["ratio_floor"] == pytest.approx(0.9 / ALPHA)


def test_a_price_passed_while_money_was_reserved_lowers_the_floor():
    desk = Desk(confirm=True)
    order = desk.quote(10)
    assert said(desk.quote(8)) == ("exhausted", 0)
    desk.fill(order, 50)
    assert desk.status["ratio_floor"] == pytest.approx(math.exp(ALPHA / 2 - 1) / 8 / ALPHA)


def test_a_fill_goes_to_its_own_window_and_moves_no_clock():
    desk, order = with_order(period="day")
    desk.fill(order, 10, final=False, ts=MONDAY + 3 * DAY)
    assert desk.status["window"] == order["window"]
    desk.quote(0.5, 1, ts=MONDAY + DAY)
    decision = desk.fill(order, 30)
    assert (decision["window"], decision["spent"]) == (order["window"], "30")
    assert [each["type"] for each in desk.allocator.notices()] == ["window_amended"]
    assert (desk.money, desk.status["spent_all_windows"]) == ((0, 0, 100), "30")


def test_what_an_earlier_window_gives_back_counts_once_in_the_next():
    desk = Desk(confirm=True, participation=1, period="day")
    first = desk.quote(1, 50)
    assert first["amount"] == "30"
    desk.fill(desk.quote(1, 50, ts=MONDAY + DAY), 20)
    desk.fill(first, 0)
    desk.fill(desk.quote(1, 50, ts=MONDAY + DAY), 10)
    assert desk.status["opt"] == pytest.approx(50)


def test_a_closing_order_that_is_filled_short_after_its_window_says_what_is_left():
    desk = Desk(confirm=True, finish=True, period="day")
    desk.quote(1)
    closing, _ = desk.offer(price=1, ts=MONDAY + DAY)
    desk.fill(closing, 70)
    assert "closed with 30 unsold: an order was filled short" in str(desk.allocator.notices())


@pytest.mark.parametrize("change", [{"paused": True}, {"confirm": False}, None])
def test_a_fill_is_booked_after_a_pause_a_change_or_a_delete(change):
    desk, order = with_order()
    if change:
        desk.change(**change)
    else:
        desk.allocator.delete("b")
    assert said(desk.fill(order, 40)) == ("filled", 40)
    assert desk.money == (40, 0, 60)


def test_a_budget_without_confirm_takes_no_fill():
    desk = Desk()
    with pytest.raises(EventError, match="takes no fills"):
        desk.fill(desk.quote(2), 1)


def test_at_most_a_hundred_orders_are_open():
    desk = Desk(amount=1000, max_amount=1, confirm=True)
    orders = [desk.quote(10) for _ in range(101)]
    assert [each["reason"] for each in orders] == ["above_threshold"] * 100 + ["too_many_orders"]
    desk.fill(orders[0], 1)
    assert desk.quote(10)["amount"] == "1"


def test_a_closing_order_that_went_out_late_is_corrected_in_its_own_window_once_that_is_forgotten():
    desk = LiveDesk("sell", period="day", finish=True, confirm=True, ledger=True)
    desk.at(0, 1)
    tick = {"stream": "b", "ts": MONDAY + 25 * HOUR, "price": 1}
    order = desk.allocator.offer(tick, now=tick["ts"])[0]
    desk.now = tick["ts"]
    desk.fill(order, 100)
    [traded] = desk.allocator.postings()
    for days in (2, 3, 4):
        desk.allocator.offer(tick | {"ts": MONDAY + 24 * days * HOUR}, now=MONDAY + 24 * days * HOUR)
    assert desk.fill(order, 100, price=2)["booked_to"] == traded["window"] == order["window"]
    assert [(each["window"], each["money"]) for each in desk.allocator.postings()] == [
        (order["window"], "-100.00"),
        (order["window"], "200.00"),
    ]
