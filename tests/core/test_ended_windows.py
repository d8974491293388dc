"""Two side roads by which a window that is over could trade more: `total`, and a change of calendar."""

import pytest

from tests.support.maths import DAY, MONDAY, One

HOUR = DAY // 24
TUESDAY, WEDNESDAY = MONDAY + DAY, MONDAY + 2 * DAY
SALE = {"amount": 100, "step": "1", "low": 1, "high": 10, "finish": True, "period": "day"}


def sales(decisions):
    return [(each["window"][:10], each["reason"], each["amount"]) for each in decisions if each["action"] == "sell"]


def with_mondays_order_holding_the_total(delay):
    budget = One("sell", confirm=True, total=100, **SALE)
    assert budget.one(price=10, now=MONDAY + delay)["amount"] == "100"
    assert budget.one(price=1, ts=TUESDAY, now=TUESDAY + delay)["reason"] == "exhausted"
    return budget


def fill_short(budget, *, ts, now):
    budget.offer(type="fill", budget="b", order=1, filled=40, price=10, final=True, ts=ts, now=now)


@pytest.mark.parametrize("applied_again", [False, True])
@pytest.mark.parametrize(
    ("delay", "ts"),
    [(0, WEDNESDAY), (0, TUESDAY + HOUR), (30 * DAY, WEDNESDAY)],
    ids=["in real time", "arriving late", "in a replay"],
)
def test_total_that_is_freed_after_the_end_goes_to_the_next_window(delay, ts, applied_again):
    budget = with_mondays_order_holding_the_total(delay)
    fill_short(budget, ts=ts, now=WEDNESDAY + delay)
    if applied_again:
        budget.change()
    assert sales(budget.offer(price=1, ts=WEDNESDAY, now=WEDNESDAY + delay)) == []
    assert (budget.status["window"][:10], budget.status["amount"]) == ("2026-01-07", "60")


@pytest.mark.parametrize("delay", [0, 30 * DAY])
def test_total_that_is_freed_in_time_is_finished_in_its_window(delay):
    budget = with_mondays_order_holding_the_total(delay)
    fill_short(budget, ts=WEDNESDAY - 1, now=WEDNESDAY - 1 + delay)
    assert sales(budget.offer(price=1, ts=WEDNESDAY, now=WEDNESDAY + delay)) == [("2026-01-06", "deadline", "60")]


def test_applying_a_budget_again_does_not_bring_freed_total_to_an_ended_window():
    budget = One("sell", confirm=True, total=100, **SALE | {"finish": False})
    budget.offer(price=10, now=MONDAY)
    budget.offer(price=1, ts=TUESDAY, now=TUESDAY)
    fill_short(budget, ts=WEDNESDAY, now=WEDNESDAY)
    assert sales(budget.offer(price=10, ts=TUESDAY + HOUR, now=WEDNESDAY)) == []
    budget.change()
    assert sales(budget.offer(price=10, ts=TUESDAY + HOUR, now=WEDNESDAY)) == []


def test_a_new_calendar_does_not_sell_what_a_closed_window_left_unsold():
    friday = MONDAY + 4 * DAY
    budget = One("sell", **SALE)
    assert sales(budget.offer(price=1, ts=friday, now=friday)) == []
    budget.change(paused=True, starts=friday + 2 * DAY)
    budget.offer(price=1, ts=friday + DAY, now=friday + DAY)
    assert budget.status["phase"] == "closed"
    budget.change(paused=False, starts=None, period="week", finish_before="3d")
    assert budget.one(price=1, ts=friday + DAY, now=friday + DAY)["reason"] == "finished"
