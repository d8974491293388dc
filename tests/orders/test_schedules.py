"""What a schedule does with time, limits and surprises. tests/model/test_schedules.py holds its guard to the model."""

import json
import random
from decimal import Decimal
from math import cos, pi

import pytest

from benchmarks import schedules as measured
from stream_alloc import Allocator, BudgetError, EventError
from stream_alloc.core.records.commands import Command
from tests.orders import adversary
from tests.orders.desk import HOUR, LiveDesk, said
from tests.support.maths import DAY, MONDAY
from tests.support.recording import Player
from tests.support.shared import shared_file

DAILY = {"amount": 240, "period": "day", "schedule": "even", "low": 90, "high": 110}


def amounts(desk, hours, price=100):
    return [int(desk.at(hour * HOUR, price)["amount"]) for hour in hours]


@pytest.mark.parametrize("kind", ["sell", "buy"])
def test_with_no_guard_even_slices_are_a_twap_to_the_step(kind):
    desk, chance = LiveDesk(kind, **DAILY | {"amount": 1_000_003, "max_regret": 1}), random.Random(1)
    prices = [chance.choice((90, 110, 80, 101)) for _ in range(24)]
    decisions = [desk.at(hour * HOUR + 5000, price) for hour, price in enumerate(prices)]
    assert [int(each["spent"]) for each in decisions] == [1_000_003 * (hour + 1) // 24 for hour in range(24)]
    assert {(each["reason"], each["set_by"], each["threshold"]) for each in decisions} == {
        ("on_schedule", "schedule", None)
    }
    status = desk.status
    assert (status["phase"], status["twap"], status["arrival_price"]) == ("finished", sum(prices) / 24, prices[0])


@pytest.mark.slow
def test_no_climb_takes_regret_past_its_limit():
    assert 0.999 < max(adversary.climb(seed, adversary.against_the_guard) for seed in range(20)) <= 1 + 1e-6
    assert 0.9 < max(adversary.climb(seed, adversary.against_a_budget, steps=30) for seed in range(12)) <= 1 + 1e-6
    assert adversary.climb(1, adversary.against_a_budget, slots=240, steps=1) <= 1


def test_only_open_time_counts_and_the_last_open_slot_finishes():
    desk = LiveDesk(
        **DAILY | {"amount": 450, "period": "week", "hours": "08:00-17:00"},
        closed_days=["sat", "sun"],
        timezone="Europe/Berlin",
    )
    decisions = {hour: said(desk.at((hour - 1) * HOUR, 100)) for hour in range(168)}
    assert {hour for hour, each in decisions.items() if each == ("on_schedule", 10)} == {
        24 * day + hour for day in range(5) for hour in range(8, 17)
    }
    assert set(decisions.values()) == {("on_schedule", 10), ("market_closed", 0)}
    assert desk.status["deadline"] == "2026-01-09T17:00:00+01:00"


def test_a_plain_deadline_moves_back_into_the_hours_and_so_does_the_twap():
    desk = LiveDesk(period="day", finish=True, finish_before="2h", hours="08:00-17:00")
    reasons = [desk.at(hour * HOUR, price)["reason"] for hour, price in ((7, 9), (8, 1), (14, 1.5), (15, 1.5), (20, 9))]
    assert reasons == ["market_closed", "below_threshold", "below_threshold", "deadline", "market_closed"]
    desk.at(DAY, 1)
    assert desk.allocator.notices()[0]["twap"] == pytest.approx((6 * 1 + 3 * 1.5) / 9)


def test_it_catches_up_within_its_rate_after_an_outage_and_a_reject():
    desk = LiveDesk(**DAILY, max_amount=25, confirm=True)
    order = desk.at(0, 100)
    desk.fill(order, 0)
    assert said(desk.at(60_000, 100)) == ("too_soon", 0)
    orders = [desk.at(hour * HOUR, 100) for hour in (1, 6, 7, 8, 9)]
    assert [int(each["amount"]) for each in orders] == [20, 25, 25, 20, 10]
    assert [each.get("limited_by") for each in orders] == [None, "max_amount", "max_amount", None, None]


def test_a_slot_tries_again_until_it_has_had_an_order():
    desk = LiveDesk(**DAILY, participation=1, min_amount=15, limit_price=95)
    ticks = [(0, 100, 50), (60, 94, 50), (61, 100, 0), (62, 100, 17), (63, 100, 50), (120, 100, 50), (180, 100, 50)]
    assert [said(desk.at(minute * 60_000, price, size=size)) for minute, price, size in ticks] == [
        ("below_minimum", 0), ("beyond_limit", 0), ("no_liquidity", 0), ("on_schedule", 17), ("too_soon", 0),
        ("below_minimum", 0), ("on_schedule", 23),
    ]  # fmt: skip


def test_an_adjustment_and_a_change_of_amount_move_what_is_due():
    desk = LiveDesk(**DAILY)
    assert amounts(desk, [0]) == [10]
    desk.report(type="adjust", id="phone", amount=25, price=100)
    assert said(desk.at(HOUR, 100)) == ("ahead_of_schedule", 0)
    assert amounts(desk, [2, 3]) == [0, 5]
    desk.report(type="adjust", id="void", amount=-10, price=100)
    assert amounts(desk, [4]) == [20]
    desk.change(amount=480)
    assert sum(amounts(desk, range(5, 24))) == 430
    assert (desk.status["regret"], desk.status["phase"]) == (0, "finished")


def test_a_running_budget_can_take_up_a_schedule_and_drop_it():
    desk = LiveDesk(**DAILY | {"schedule": None, "finish": True})
    assert amounts(desk, [0], 91) == [0]
    desk.change(schedule="even")
    assert amounts(desk, [1, 2]) == [20, 10]
    desk.change(schedule=None)
    assert amounts(desk, [3], 110) == [210]
    assert desk.status["floor_note"].startswith("schedule")


def test_rejects_raise_the_limit_to_what_can_still_be_promised():
    desk = LiveDesk("buy", **DAILY, confirm=True, max_regret=0.4)
    order = desk.at(0, 90)
    assert (order["set_by"], int(order["amount"])) == ("guard", 145)  # 60% of it, and a hair for float error
    desk.fill(order, 0)
    assert (desk.status["regret"], desk.status["regret_limit"]) == (240 * 20, 240 * 20)


def test_a_wild_price_makes_the_guard_trade_no_more_than_one_at_the_bound():
    desk = LiveDesk("buy", **DAILY)
    assert amounts(desk, [0], 1) == amounts(LiveDesk("buy", **DAILY), [0], 90) == [97]
    assert desk.status["regret"] == 143 * 109 <= desk.status["regret_limit"]


def test_a_late_closing_trade_takes_the_next_windows_first_slot():
    desk = LiveDesk(**DAILY, max_amount=30)
    amounts(desk, range(23))
    assert [said(each) for each in desk.offer(ts=MONDAY + DAY, price=100, now=MONDAY + DAY)] == [
        ("deadline", 10),
        ("too_soon", 0),
    ]
    assert amounts(desk, [25]) == [20]


def test_a_short_window_has_shorter_slots():
    desk = LiveDesk(**DAILY | {"period": None}, ends=MONDAY + 48 * 60_000)
    assert [int(desk.at(minute * 60_000, 100)["amount"]) for minute in range(48)] == [10, 0] * 24


def test_prices_of_zero_and_under_are_each_budgets_to_judge():
    plain = {"kind": "buy", "stream": "b", "amount": 1, "low": 1, "high": 10}
    desk = LiveDesk("buy", **DAILY | {"low": -10}, negative_prices=True, confirm=True, slippage=0.1, max_regret=1)
    desk.allocator.apply("plain", plain)
    for hour, price, limit in ((0, 0, 0), (1, -5, -4.5)):
        order, other = desk.offer(ts=MONDAY + hour * HOUR, price=price, now=MONDAY + hour * HOUR)
        assert (order["price"], order["limit"], order["amount"], other["reason"]) == (price, limit, "10", "no_quote")
        assert desk.fill(order, 10)["price"] == price
    desk.report(type="adjust", id="a", amount=10, price=-1)
    assert [desk.status[key] for key in ("average_price", "best_price", "ratio_floor")] == [-2, -5, None]
    desk.allocator.delete("b")
    for event in (
        {"price": 0},
        {"bid": -1, "ask": 0},
        {"type": "adjust", "budget": "plain", "id": "a", "amount": 1, "price": -1},
    ):
        with pytest.raises(EventError, match="only with negative_prices"):
            desk.offer(**event)


def cheap_at_night(ts):
    return round(20 - 30 * cos(2 * pi * (ts / HOUR % 24 - 3.4) / 24) + random.Random(ts).random(), 2)


def test_it_learns_the_good_hours_in_little_state_and_replays_the_same():
    table = {
        "kind": "buy",
        "stream": "b",
        "amount": 8,
        "max_amount": 1,
        "period": "day",
        "schedule": "learnt",
        "negative_prices": True,
    }
    steady, restarted, bought = Player(), Player(), []
    for player in (steady, restarted):
        player.play(MONDAY, Command("b", "b", 1, table).encode().decode())
    for hour, ts in enumerate(range(MONDAY, MONDAY + 17 * DAY, HOUR)):
        event = json.dumps({"stream": "b", "ts": ts, "price": cheap_at_night(ts)})
        made = steady.play(ts, event)
        assert restarted.play(ts, event) == made
        bought.append(float(made["decisions"][0]["amount"]))
        if hour == 23:
            assert [steady.status(ts)[0][key] for key in ("bounds", "ratio_floor", "regret_limit")] == [None] * 3
        if hour % 17 == 0:
            restarted = Player(restarted.store())
    assert bought[:24] == pytest.approx([1 / 3] * 24, abs=2e-6)
    assert bought[-24:] == [1] * 8 + [0] * 16
    earlier = [cheap_at_night(ts) for ts in range(MONDAY + 2 * DAY, MONDAY + 16 * DAY, HOUR)]
    assert steady.status(ts)[0]["bounds"] == [min(earlier), max(earlier)]
    steady.store()
    assert len(steady.stored[b"l/b"]) < 6000


@pytest.mark.slow
def test_on_power_it_gets_most_of_hindsights_saving():
    shared_file("power/gb_carbon_intensity.csv.gz")
    equal, yesterday, ours, best = measured.day_costs(measured.hourly_prices("gb_carbon_intensity")[: 24 * 120])
    assert ours < yesterday
    assert equal - ours > 0.6 * (equal - best)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"max_amount": 9}, "only 24 open slots"),
        ({"period": "month", "every": "1d", "closed_days": ["sat", "sun"], "max_amount": 11}, "only 20 open slots"),
        (
            {"period": None, "starts": MONDAY, "ends": MONDAY + DAY, "hours": "08:00-10:00", "max_amount": 100},
            "only 2 open",
        ),
        ({"period": None}, "needs a window"),
        ({"period": None, "starts": "2026-01-01", "ends": "2036-01-01"}, "five years"),
        ({"finish": False}, "always finishes"),
        ({"max_regret": 0.36}, "from 0.37"),
        ({"schedule": None, "max_regret": 0.6}, "needs a schedule"),
        ({"schedule": "twap"}, '"even", "learnt", or 24 numbers'),
        ({"low": 0}, "positive number"),
        ({"low": None, "high": None}, "low is required"),
        ({"negative_prices": True, "max_jump_pct": 5}, "needs prices above 0"),
        ({"negative_prices": True, "amount_in": "quote"}, "needs prices above 0"),
        ({"quantity_step": 1}, "needs amount_in"),
        ({"max_gap_pct": 20}, "needs a max_jump_pct"),
        *(
            ({"hours": hours}, "local hours such as")
            for hours in ("8-17", "08:00-08:00", "00:00-00:00", "08:00-12:00,11:00-13:00", 8)
        ),
    ],
)
def test_a_table_that_cannot_work_is_refused(keys, words):
    with pytest.raises(BudgetError, match=words):
        LiveDesk(**DAILY | keys)


def test_a_table_reads_back_as_it_was_written():
    text = (
        "[budgets.b]\nkind='buy'\namount=5\nlow=0\nhigh=9\nperiod='day'\nnegative_prices=true\nschedule=["
        + "1,0.5," * 12
        + "]"
    )
    [status] = Allocator.from_toml(text).status()
    assert (status["bounds"], Decimal(status["amount"])) == ([0, 9], 5)
