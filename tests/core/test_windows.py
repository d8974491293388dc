from datetime import datetime

import pytest

from stream_alloc import EventError
from tests.support.maths import DAY, MONDAY, One

SALE = {"amount": 100, "step": "0.01", "low": 1, "high": 10}


def at(text):
    return int(datetime.fromisoformat(text).timestamp() * 1000)


def facts(decisions, *keys):
    return [tuple(decision[key] for key in keys) for decision in decisions]


@pytest.mark.parametrize(
    ("period", "zone", "moment", "starts", "ends"),
    [
        ("day", "Europe/Berlin", "2026-03-29T12:00Z", "2026-03-28T23:00Z", "2026-03-29T22:00Z"),
        ("day", "America/New_York", "2026-11-01T12:00Z", "2026-11-01T04:00Z", "2026-11-02T05:00Z"),
        ("day", "America/Sao_Paulo", "2018-11-04T12:00Z", "2018-11-04T03:00Z", "2018-11-05T02:00Z"),  # no midnight
        ("day", "America/Havana", "2025-11-02T05:30Z", "2025-11-02T04:00Z", "2025-11-03T05:00Z"),  # two midnights
        ("day", "Pacific/Apia", "2011-12-30T09:00Z", "2011-12-29T10:00Z", "2011-12-30T10:00Z"),  # a day left out
        ("hour", "America/New_York", "2026-11-01T05:30Z", "2026-11-01T05:00Z", "2026-11-01T06:00Z"),
        ("hour", "America/New_York", "2026-11-01T06:30Z", "2026-11-01T06:00Z", "2026-11-01T07:00Z"),
        ("hour", "Asia/Kathmandu", "2026-01-01T00:00Z", "2025-12-31T23:15Z", "2026-01-01T00:15Z"),
        ("week", "UTC", "2026-01-04T23:59Z", "2025-12-29T00:00Z", "2026-01-05T00:00Z"),
        ("month", "Europe/London", "2024-03-31T12:00Z", "2024-03-01T00:00Z", "2024-03-31T23:00Z"),
        ("year", "Asia/Tokyo", "1965-12-31T15:00Z", "1965-12-31T15:00Z", "1966-12-31T15:00Z"),
    ],
)
def test_periods_follow_the_local_calendar(period, zone, moment, starts, ends):
    budget = One("sell", period=period, timezone=zone, **SALE)
    budget.offer(price=2, ts=at(moment))
    assert (at(budget.status["starts"]), at(budget.status["ends"])) == (at(starts), at(ends))


def test_a_gap_of_many_periods_closes_one_window_and_opens_one():
    budget = One("knapsack", period="day", **SALE)
    budget.offer(value=60, weight=30)
    decision = budget.one(value=10, weight=10, ts=MONDAY + 400 * DAY)
    assert facts([decision], "seq", "spent", "window") == [(2, "10.00", "2027-02-09T00:00:00Z")]
    notices = facts(budget.allocator.notices(), "type", "window", "spent", "alg", "ratio")
    assert notices == [("window_closed", "2026-01-05T00:00:00Z", "30.00", 60, pytest.approx(1))]
    assert budget.status["spent_all_windows"] == "40.00"
    assert budget.one(value=10, weight=1, ts=MONDAY)["reason"] == "window_closed"


def test_events_outside_the_window_spend_nothing_and_are_no_part_of_opt():
    budget = One("sell", starts=MONDAY, ends=MONDAY + DAY, **SALE)
    offers = [(9, MONDAY - 1), (2, MONDAY), (9, MONDAY + DAY), (9, MONDAY + 5)]
    reasons = [budget.one(price=price, ts=ts)["reason"] for price, ts in offers]
    assert reasons == ["before_window", "above_threshold", "window_closed", "window_closed"]
    assert facts([budget.status], "opt", "state") == [(200, "closed")]


def test_a_date_means_midnight_in_the_budgets_zone():
    assert (
        One("sell", ends="2026-07-01", timezone="Europe/Berlin", **SALE).status["ends"] == "2026-07-01T00:00:00+02:00"
    )


def test_the_first_price_of_the_next_period_finishes_one_window_and_opens_the_next():
    budget = One("sell", amount=100, step="0.01", range_pct=20, period="day", finish=True)
    budget.offer(price=100)
    left = budget.status["remaining"]
    closing, opening = budget.offer(price=90, ts=MONDAY + DAY)
    assert facts([closing], "reason", "amount", "window") == [("deadline", left, "2026-01-05T00:00:00Z")]
    assert opening["window"] == "2026-01-06T00:00:00Z"
    assert float(budget.one(price=108, ts=MONDAY + DAY)["remaining"]) == 0


def test_finish_before_trades_while_the_market_is_open_and_later_prices_do_not_count():
    budget = One("buy", ends=MONDAY + DAY, finish_before="1h", **SALE)
    assert budget.one(price=9, ts=MONDAY + DAY - 3_600_001)["action"] == "hold"
    assert facts(budget.offer(price=8, ts=MONDAY + DAY - 3_600_000), "action", "amount") == [("buy", "100.00")]
    assert budget.one(price=1, ts=MONDAY + DAY - 5)["reason"] == "finished"
    assert facts([budget.status], "alg", "opt", "ratio") == [(800, 800, 1)]


def test_a_stale_paused_or_bad_price_does_not_finish():
    budget, end = (
        One("sell", ends=MONDAY, finish=True, max_age="5s", out_of_range="skip", emit="actions", **SALE),
        MONDAY,
    )
    assert budget.one(price=3, ts=end, now=end + 5001)["reason"] == "stale"
    assert budget.offer(price=3000, ts=end, now=end) == []
    budget.change(paused=True)
    assert budget.offer(price=3, ts=end, now=end) == []
    budget.change(paused=False)
    assert facts(budget.offer(price=3, ts=end, now=end + 5000), "amount", "seq") == [("100.00", 2)]


def test_a_period_that_saw_only_an_old_price_is_not_finished_by_the_next():
    budget, today = One("buy", period="day", max_age="10s", **SALE), MONDAY + 300 * DAY
    assert budget.one(price=9, now=today)["reason"] == "stale"
    assert budget.one(price=9, ts=today, now=today)["action"] == "hold"
    assert budget.status["spent_all_windows"] == "0.00"


def test_under_skip_a_wild_tick_sells_nothing_even_as_a_windows_first():
    budget = One("sell", amount=100, range_pct=10, period="day", out_of_range="skip")
    offers = [(100, 0), (100_000, 0), (0.1, 1), (101, 1), (200, 2), (201, 2)]
    reasons = [budget.one(price=price, ts=MONDAY + day * DAY)["reason"] for price, day in offers]
    assert reasons[:3] == ["above_threshold", "out_of_range", "out_of_range"]
    assert reasons[3:] == ["above_threshold", "out_of_range", "above_threshold"]


def test_a_sale_takes_the_bid_and_a_purchase_the_ask():
    assert One("sell", **SALE).one(bid="2", ask="3")["price"] == 2
    assert One("buy", **SALE).one(bid="2", ask="3")["price"] == 3
    with pytest.raises(EventError, match="price and ask are missing"):
        One("buy", **SALE).offer(bid=2)


def test_a_fast_clock_closes_no_window():
    budget = One("sell", period="hour", **SALE)
    assert budget.one(price=2, ts=MONDAY + 3_600_000, now=MONDAY + 10)["ts"] == MONDAY + 10


class TestLiveChanges:
    def test_a_top_up_keeps_what_is_spent_and_voids_the_floor_for_one_window(self):
        budget = One("sell", period="day", **SALE)
        budget.offer(price=10)
        budget.change(amount=150)
        assert facts(budget.offer(price=10), "amount", "spent") == [("50.00", "150.00")]
        assert facts([budget.status], "ratio_floor", "floor_note") == [(None, "amount changed during the window")]
        budget.offer(price=2, ts=MONDAY + DAY)
        assert budget.status["ratio_floor"] == pytest.approx(1 / 3.302585 - 0.01 / 150)

    @pytest.mark.parametrize(("kind", "offer"), [("sell", {"price": 10}), ("knapsack", {"value": 1000, "weight": 100})])
    def test_lowering_below_what_is_spent_shows_an_overrun(self, kind, offer):
        budget = One(kind, **SALE)
        budget.offer(**offer)
        budget.change(amount=40)
        assert budget.one(**offer)["amount"] == "0.00"
        assert facts([budget.status], "spent", "remaining", "overrun") == [("100.00", "0.00", "60.00")]

    def test_pausing_keeps_the_floor(self):
        budget = One("knapsack", **SALE)
        budget.offer(value=5, weight=1)
        floor = budget.status["ratio_floor"]
        budget.change(paused=True)
        assert budget.one(value=10, weight=1)["reason"] == "paused"
        assert facts([budget.status], "ratio_floor", "state") == [(floor, "paused")]

    def test_a_deleted_name_comes_back_with_its_seq_its_spend_and_its_ids(self):
        budget = One("knapsack", **SALE)
        budget.offer(id=7, value=50, weight=5)
        budget.allocator.delete("b")
        assert facts(budget.offer(value=50, weight=5), "budget", "seq", "reason") == [(None, None, "no_budget")]
        budget.change()
        assert facts(budget.offer(id="7", value=50, weight=5), "seq", "spent", "reason") == [(2, "5.00", "duplicate")]

    @pytest.mark.parametrize(("before", "after"), [("day", "hour"), ("hour", "day"), (None, "day"), ("day", None)])
    def test_a_new_period_does_not_hand_out_the_amount_again(self, before, after):
        budget = One("sell", **SALE, **({"period": before} if before else {}))
        budget.offer(price=10, ts=MONDAY + 7_300_000)
        budget.change(period=after)
        assert facts(budget.offer(price=10, ts=MONDAY + 7_400_000), "amount", "spent") == [("0.00", "100.00")]

    def test_nothing_is_traded_before_a_postponed_start(self):
        budget = One("buy", period="day", **SALE)
        budget.offer(price=9)
        budget.change(starts=MONDAY + 10 * DAY)
        assert facts(budget.offer(price=9, ts=MONDAY + DAY), "action", "reason") == [("hold", "before_window")]

    def test_a_later_end_reopens_the_window_with_its_spend(self):
        budget = One("knapsack", ends=MONDAY + 1, **SALE)
        budget.offer(value=50, weight=5)
        assert budget.one(value=50, weight=5, ts=MONDAY + 2)["reason"] == "window_closed"
        budget.change(ends=MONDAY + DAY)
        assert budget.one(value=50, weight=5, ts=MONDAY + 3)["spent"] == "10.00"
