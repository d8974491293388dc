"""Wild prices, outages and odd rests, and what a plain budget makes of them."""

import json

import pytest

from stream_alloc import Allocator
from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.deployment import advice
from stream_alloc.monitoring.problems import problems_of
from tests.orders.desk import HOUR, LiveDesk, said
from tests.support.maths import DAY, MONDAY
from tests.support.recording import Player

AROUND_THE_FIRST = {"amount": 5_000_000, "low": None, "high": None, "range_pct": 3, "finish": True}
FEBRUARY = 27 * DAY


def problems(desk):
    return list(problems_of(desk.status, desk.now))


def test_a_price_that_is_refused_sets_no_bounds():
    desk = LiveDesk(**AROUND_THE_FIRST, period="month", max_jump_pct=0.5, limit_price=0.8)
    decisions = [desk.at(second * 1000, price) for second, price in enumerate((0.09001, 0.09002, 0.9, 0.9001))]
    assert [each["reason"] for each in decisions] == ["unconfirmed", "beyond_limit", "unconfirmed", "above_threshold"]
    assert int(decisions[-1]["amount"]) < 2_000_000
    assert desk.status["bounds"] == pytest.approx([0.9001 * 0.97, 0.9001 * 1.03])


@pytest.mark.parametrize(
    "keys", [{"finish_before": "3d"}, {"closed_days": ["fri", "sat", "sun"], "finish_before": "1h"}]
)
def test_a_price_that_was_trusted_long_ago_vouches_for_nothing(keys):
    desk = LiveDesk(**AROUND_THE_FIRST, period="week", max_jump_pct=1, **keys)
    for time, price in ((0, 100), (1, 100.1), (4 * DAY - HOUR, 100), (4 * DAY, 100)):
        desk.at(time, price)
    for step in range(1, 13):
        assert desk.at(4 * DAY + step * HOUR, 100 + step / 2)["reason"] in ("finished", "market_closed")
    assert [desk.at(7 * DAY + at, price)["reason"] for at, price in enumerate((100, 106))] == [
        "unconfirmed",
        "above_threshold",
    ]


def test_a_rate_holds_at_the_deadline_and_apply_warns_if_it_cannot_finish():
    desk = LiveDesk(**AROUND_THE_FIRST, period="day", finish_before="2h", max_amount=100_000, every="5m")
    decisions = [desk.at(22 * HOUR + minute * 60_000, 100) for minute in range(120)]
    assert [said(each) for each in decisions] == [("deadline", 100_000), *[("too_soon", 0)] * 4] * 24
    assert desk.status["shortfall_cause"] == "rate"

    def warnings(**keys):
        return " ".join(advice.warnings(parse_budget("b", desk.table | keys)))

    assert "only 2,400,000" in warnings()
    assert "only" not in warnings(every="2m")
    holiday = {
        "schedule": "even",
        "every": "1d",
        "period": "week",
        "max_amount": 10**6,
        "closed_days": ["sat", "sun", "2026-04-03"],
    }
    assert "from 2026-03-30" in warnings(**holiday)


@pytest.mark.parametrize("late", [True, False])
def test_without_finish_late_an_outage_leaves_the_rest_with_an_alert(late):
    desk = LiveDesk(**AROUND_THE_FIRST, period="month", finish_before="9h", finish_late=late)
    desk.at(FEBRUARY - 10 * HOUR, 100)
    desk.now = MONDAY + FEBRUARY + 2 * DAY
    assert problems(desk) == ["missed_deadline"]
    reasons = [each["reason"] for each in desk.offer(ts=desk.now, price=100, now=desk.now)]
    assert (reasons, problems(desk)) == (
        (["deadline", "above_threshold"], []) if late else (["above_threshold"], ["missed_deadline"])
    )


def test_a_closing_quote_beyond_the_limit_hides_no_later_one():
    desk = LiveDesk(
        amount=1000,
        step="0.01",
        low=100,
        high=200,
        confirm=True,
        limit_price=110,
        finish=True,
        period="day",
        finish_before="2h",
    )
    for hour, price in ((0, 150), (22, 105), (23, 200)):
        if float((order := desk.at(hour * HOUR, price))["amount"]):
            desk.fill(order, order["amount"])
    assert (desk.status["best_price"], round(desk.status["ratio"], 3)) == (200, 0.886)


def test_no_rule_that_finishes_has_a_floor_under_the_ratio_of_its_bounds():
    desk = LiveDesk(low=140, high=170, finish=True, period="day", forecast=[155, 160])
    desk.at(0, 150)
    assert [desk.status[key] for key in ("ratio_floor", "ratio_if_wrong")] == pytest.approx([140 / 170] * 2)


@pytest.mark.parametrize("kind", ["buy", "sell"])
@pytest.mark.parametrize("ends", [{"ends": MONDAY + DAY}, {"period": "day", "finish_before": "1h"}])
def test_dust_is_finished_scales_the_floor_and_wakes_nobody(kind, ends):
    def status_after_leaving(dust):
        desk = LiveDesk(kind, amount=10_000, min_amount=10, confirm=True, finish=True, **ends)
        desk.fill(desk.at(DAY if "ends" in ends else 23 * HOUR, 5), 10_000 - dust)
        desk.now += 2 * HOUR
        return desk.status, problems(desk)

    (whole, _), (dusty, woken) = status_after_leaving(0), status_after_leaving(9)
    assert (dusty["phase"], dusty["unsold"], woken) == ("finished", "0", [])
    assert 0.25 < dusty["ratio_floor"] <= min(dusty["ratio"], whole["ratio_floor"] * 0.9991 + 1e-12)
    assert status_after_leaving(10)[1] == ["missed_deadline"]


@pytest.mark.parametrize(
    ("kind", "bounds", "prices"), [("buy", (380, 460), (440, 441, 4.41, 4.43)), ("sell", (1.5, 3), (2, 2.01, 20, 20.1))]
)
def test_no_second_price_confirms_a_gap_until_the_budget_is_changed(kind, bounds, prices):
    desk = LiveDesk(kind, low=bounds[0], high=bounds[1], max_jump_pct=1, max_gap_pct=20)
    decisions = [said(desk.at(minute * 60_000, price)) for minute, price in enumerate(prices)]
    assert (decisions[2:], problems(desk)) == ([("unconfirmed", 0)] * 2, ["unconfirmed_price"])
    desk.change(low=prices[2] * 0.9, high=prices[2] * 1.1)
    assert desk.at(HOUR, prices[2])["reason"] != "unconfirmed"


@pytest.mark.parametrize("ask", ["0", "-1", "NaN", '"NaN"'])
def test_a_side_that_is_no_price_is_absent(ask):
    player = Player()
    for kind in ("sell", "buy"):
        player.play(
            MONDAY,
            Command(kind, "s", 1, {"kind": kind, "stream": "s", "amount": 1, "low": 100, "high": 110})
            .encode()
            .decode(),
        )
    decisions = player.play(MONDAY, f'{{"stream": "s", "bid": 109, "ask": {ask}}}')["decisions"]
    assert [(each["reason"], each["price"]) for each in decisions] == [("above_threshold", 109), ("no_quote", None)]
    [letter] = player.play(MONDAY, json.dumps({"stream": "s", "bid": 0, "ask": -1}))["dead_letters"]
    assert letter["reason"] == "bad_number"


@pytest.mark.parametrize("arrived", [MONDAY, MONDAY + 2 * HOUR])
def test_a_sale_that_has_ended_unsold_shows_neither_ratio_nor_floor(arrived):
    allocator = Allocator({})
    allocator.offer({"stream": "b", "price": 1}, now=arrived)
    allocator.apply(
        "b", {"kind": "sell", "amount": 100, "low": 100, "high": 200, "finish": True, "ends": MONDAY + HOUR}
    )
    allocator.offer({"stream": "b", "price": 110, "ts": MONDAY}, now=arrived)
    allocator.offer({"stream": "other", "price": 1}, now=MONDAY + 2 * HOUR)
    assert [allocator.status()[0][key] for key in ("ratio", "ratio_floor")] == [None, None]


def test_messages_say_what_is_meant():
    desk = LiveDesk("buy", **AROUND_THE_FIRST | {"amount": 4_000_400}, period="day")
    desk.at(0, 100)
    desk.now += DAY
    assert "is not bought past the deadline" in desk.status["shortfall_note"]
    assert advice.in_money(parse_budget("b", desk.table)) == [
        "each day it may buy 4,000,400 units, at up to 3% above the first price, and more at the deadline"
    ]
    [line] = advice.in_money(parse_budget("b", desk.table | {"amount_in": "quote"}))
    assert line == "each day it may pay 4,000,400 before fees, in the price's currency"
