"""Inputs on which the first release moved the wrong money, each with the right result."""

from collections.abc import Callable
from typing import NamedTuple

import pytest

from tests.model.periods import moment

WEEKLY = {
    "kind": "sell", "amount": "250000", "step": "0.01", "range_pct": 3, "period": "week",
    "timezone": "America/New_York", "finish": True, "finish_before": "57h", "out_of_range": "skip", "max_age": "10s",
}  # fmt: skip
DAILY = {"kind": "knapsack", "amount": "100", "step": "0.01", "low": 1, "high": 10, "period": "day"}
AUCTION = {"kind": "auction", "amount": "100", "step": "0.01"}
MAY_25, JUNE_1, JUNE_8, AUGUST_31 = (f"2026-{day}T00:00:00-04:00" for day in ("05-25", "06-01", "06-08", "08-31"))
# A week's first price lies mid-range, where the curve asks for 0.32194271 of the amount.
OPENING, CLOSING = "80485.67", "169514.33"


class Result(NamedTuple):
    decisions: list
    notices: list
    status: dict
    dead_letters: list  # their reasons

    @property
    def sales(self):
        return [(each["window"], each["amount"], each["price"]) for each in self.decisions if each["action"] == "sell"]


class Case(NamedTuple):
    """A budget, events, changes of its keys (None deletes it), and more events."""

    table: dict
    before: list
    check: Callable
    changes: tuple = ()
    after: tuple = ()

    def tables(self):
        """After each change."""
        for change in self.changes:
            yield change and {key: value for key, value in (self.table | change).items() if value is not None}


def at(time, **fields):
    return {"ts": moment(f"2026-{time}", "America/New_York")} | fields


FIRST_WEEK = [at("06-01T09:00", price=150), at("06-05T15:00", price=150.5)]
FIRST_SALES = [(JUNE_1, OPENING, 150), (JUNE_1, CLOSING, 150.5)]
WILD = at("06-08T00:00", id="wild", price=15.0)
LAST_FRIDAY = at("05-29T16:59", price=150)
TWENTY_DAYS = [at(f"06-{day:02}T09:00", value=1000, weight=100) for day in range(1, 21)]


def auctions():
    for number in range(300):
        yield at("06-01T09:00", type="auction", id=number, value=2 if number < 200 else 20)
        if number < 100:
            yield at("06-01T09:00", type="win", id=number, cost=1)


def sells_only_in_the_new_week(result):
    assert result.sales == [*FIRST_SALES, (JUNE_8, "321942.71", 149)]


def charges_no_overrun(result):
    assert result.sales == [*FIRST_SALES, (JUNE_8, "32194.27", 149)]
    assert result.status["overrun_all_windows"] == "0.00"


def holds_and_trades_the_week(result):
    assert [each["reason"] for each in result.decisions if each["id"] == "wild"] == ["out_of_range"] * 2
    assert result.sales == [*FIRST_SALES, (JUNE_8, OPENING, 150.2), (JUNE_8, CLOSING, 150.4)]


def closes_june_unsold(result):
    assert result.sales == [(JUNE_1, OPENING, 150), (AUGUST_31, OPENING, 151)]
    [closed] = [each for each in result.notices if each["type"] == "window_closed"]
    assert closed["window"] == JUNE_1
    assert f"{CLOSING} unsold" in closed["note"]


def counts_the_twenty_days(result):
    assert [each["reason"] for each in result.decisions[20:]] == ["does_not_fit"]
    assert (result.status["spent"], result.status["remaining"]) == ("2000.00", "1000.00")


def is_a_dead_letter(result):
    assert result.dead_letters == ["bad_time"]
    assert result.sales == [(JUNE_8, OPENING, 149)]


def holds_before_the_start(result):
    assert [(each["action"], each["reason"]) for each in result.decisions] == [("hold", "before_window")]


def sells_the_earlier_week(result):
    assert result.sales == [(MAY_25, "250000.00", 150)]


def counts_what_is_beyond_the_bounds(result):
    assert [each["amount"] for each in result.decisions if each["action"] == "bid"] == ["1.00"] * 100
    assert result.status["alg"] == 200
    assert result.status["opt"] >= 2000
    assert result.status["ratio_floor"] <= result.status["ratio"] <= 0.1


def counts_the_lost_auction(result):
    assert result.status["opt"] == pytest.approx(2.1)


def buys_nothing(result):
    assert [each["action"] for each in result.decisions] == ["hold"]


AGELESS = {key: value for key, value in WEEKLY.items() if key != "max_age"}
NEXT_MONDAY, SEPTEMBER = [at("06-08T09:00", price=149)], [at("09-01T09:00", price=151)]
TOO_MUCH = [at("06-21T09:00", value=20_000, weight="1000.01")]
CASES = {
    "raised": Case(WEEKLY, FIRST_WEEK, sells_only_in_the_new_week, [{"amount": "1000000"}], NEXT_MONDAY),
    "lowered": Case(WEEKLY, FIRST_WEEK, charges_no_overrun, [{"amount": "100000"}], NEXT_MONDAY),
    "wild-tick": Case(
        WEEKLY,
        [*FIRST_WEEK, WILD, WILD, at("06-08T09:00", price=150.2), at("06-12T15:00", price=150.4)],
        holds_and_trades_the_week,
    ),
    "paused": Case(WEEKLY, FIRST_WEEK[:1], closes_june_unsold, [{"paused": True}, {"paused": False}], SEPTEMBER),
    "deleted": Case(WEEKLY, FIRST_WEEK[:1], closes_june_unsold, [None, {"paused": False}], SEPTEMBER),
    "monthly": Case(DAILY, TWENTY_DAYS, counts_the_twenty_days, [{"amount": "3000", "period": "month"}], TOO_MUCH),
    "no-period": Case(DAILY, TWENTY_DAYS, counts_the_twenty_days, [{"amount": "3000", "period": None}], TOO_MUCH),
    "unset-clock": Case(AGELESS, [{"ts": 0, "price": 150}, *NEXT_MONDAY], is_a_dead_letter),
    "starts-now": Case(AGELESS | {"starts": "now"}, [LAST_FRIDAY], holds_before_the_start),
    "no-start": Case(AGELESS, [LAST_FRIDAY], sells_the_earlier_week),
    "beyond-bounds": Case(
        AUCTION | {"low": 1, "high": 2, "max_weight": 1}, list(auctions()), counts_what_is_beyond_the_bounds
    ),
    "bare-loss": Case(
        AUCTION | {"low": 0.3, "high": 0.7, "max_weight": 3},
        [at("06-01T09:00", type="auction", id=1, value=2.1), at("06-01T09:00", type="loss", id=1)],
        counts_the_lost_auction,
    ),
    "endless-purchase": Case(
        {"kind": "buy", "amount": "100", "low": 140, "high": 160}, [at("06-01T09:00", price=158)], buys_nothing
    ),
}
