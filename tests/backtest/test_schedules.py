"""What `fit` chooses for a trade, and what the backtest says of it in money."""

import random
import re
import tomllib
from datetime import UTC, datetime

import pytest

from stream_alloc import Allocator
from stream_alloc.backtest.run import Backtest
from stream_alloc.backtest.summary import window_notes
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.fit.blocks import Wanted
from stream_alloc.fit.budgets import fit
from stream_alloc.fit.trials import Result, Trial
from tests.orders.desk import HOUR
from tests.orders.test_schedules import cheap_at_night
from tests.support.deployment import run
from tests.support.maths import DAY, MONDAY, NOW


def events(prices):
    return [parse_event({"stream": "b", "ts": ts, "price": price}, None, NOW) for ts, price in prices]


def fitted(prices, period, kind="buy", **more):
    text, warnings = fit(events(prices), Wanted(kind, "1000", period, "UTC", **more))
    return tomllib.loads(text)["budgets"]["b"], text, warnings


def tried(table, prices):
    test = Backtest([parse_budget("b", table)], None, trace=False)
    test.run(events(prices), prices[0][0], lambda: None)
    return test.results()[0]


def walk(times, seed=1):
    chance, price = random.Random(seed), 100.0
    return [(ts, price := round(price * chance.gauss(1, 0.002), 4)) for ts in times]


def weekdays(days):
    return [MONDAY + day * DAY for day in range(days) if day % 7 < 5]


def test_prices_with_a_daily_shape_get_the_learnt_schedule():
    prices = [(ts, cheap_at_night(ts)) for ts in range(MONDAY, MONDAY + 14 * DAY, HOUR)]
    table, text, warnings = fitted(prices, "day")
    assert (table["schedule"], table["negative_prices"], warnings) == ("learnt", True, [])
    assert not {"low", "range_pct", "finish_before", "max_jump_pct"} & table.keys()
    assert re.search(r"last 6 days.*\n.*even slices: .*\n.*learnt schedule: \+1\d\d\.\d+%.*\n# So the learnt", text)


def test_daily_rates_get_even_slices_that_close_in_their_own_month():
    prices = walk(weekdays(400))
    table, text, _ = fitted(prices, "month", "sell")
    assert (table["schedule"], table["every"], table["closed_days"]) == ("even", "1d", ["sat", "sun"])
    assert "the plain rule: " in text
    assert "So even slices, since no way clearly gains" in text
    del table["max_jump_pct"], table["max_gap_pct"]
    windows = tried(table, prices)["windows"][:-1]
    assert {(each["utilization"], float(each["closed_late"])) for each in windows} == {(1, 0)}
    late = tried({key: table[key] for key in table.keys() - {"schedule", "every"}}, prices)
    assert re.search(r"13 windows closed late.* 2027-01-01 traded", " ".join(window_notes(late)))


def test_a_market_with_opening_hours_gets_them():
    table, _, _ = fitted(walk([day + hour * HOUR for day in weekdays(7) for hour in range(9, 16)]), "day")
    assert (table["hours"], "finish_before" in table) == ("09:00-16:00", False)


def test_a_budget_that_loses_to_equal_slices_says_so(monkeypatch):
    monkeypatch.setattr(Trial, "result", lambda self, table: Result(-0.02, 0.001))
    table, _, warnings = fitted(walk(weekdays(100)), "week")
    assert table["schedule"] == "even"
    assert "loses 2.00% to equal slices" in warnings[0]


@pytest.mark.parametrize("period", [None, "week"])
def test_a_fitted_budget_holds_at_a_price_in_other_units(period):
    table, _, warnings = fitted(
        [(ts, 4.2 * price) for ts, price in walk(weekdays(30))] + [(MONDAY + 31 * DAY, 0)], period
    )
    assert "1 price of 0 or under left out" in warnings[0]
    allocator = Allocator(
        {
            "b": {key: table[key] for key in table.keys() - {"starts", "ends"}}
            | ({} if period else {"ends": MONDAY + 9 * DAY})
        }
    )
    offers = [
        allocator.offer({"stream": "b", "price": price}, now=MONDAY + at * DAY)
        for at, price in enumerate((440, 441, 4.41, 4.43))
    ]
    assert [each[0]["reason"] for each in offers[2:]] == ["unconfirmed"] * 2


def test_savings_are_in_money_over_the_whole_window():
    days = [[10 + abs(hour - 3) for hour in range(24)], [10 + abs(hour - 20) for hour in range(24)]]
    prices = [(MONDAY + at * HOUR, price) for at, price in enumerate(days[0] + days[1])]
    table = {"kind": "buy", "amount": 2, "low": 1, "high": 11, "period": "day", "finish_before": "12h"}
    result = tried(table, prices)
    assert result["windows"][1]["savings"] == pytest.approx(
        {"worth": 2 * sum(days[1]) / 24, "equal_slices": 2 * (sum(days[1]) / 24 - 18), "last_best_slots": 2 * (27 - 18)}
    )
    assert "prices left the bounds in 2 windows of 2" in " ".join(window_notes(result))


@pytest.mark.slow
def test_the_commands_take_money_and_draw_prices_under_zero(tmp_path):
    rows = "".join(
        f"{datetime.fromtimestamp(ts / 1000, UTC):%F %T},{cheap_at_night(ts)}\n"
        for ts in range(MONDAY, MONDAY + 3 * DAY, HOUR)
    )
    (tmp_path / "p.csv").write_text("time,price\n" + rows)
    for flags in ((), ("--amount-in", "quote")):
        (tmp_path / "b.toml").write_text(
            run("fit", tmp_path / "p.csv", "--kind", "buy", "--period", "day", *flags).stdout
        )
        shown = run("backtest", tmp_path / "p.csv", "--budgets", tmp_path / "b.toml", "--report", tmp_path / "r.html")
        assert "money in equal slices" in shown.stdout
        assert ("would be dead-lettered" in shown.stderr) == bool(flags)
    assert 'amount_in = "quote"' in (tmp_path / "b.toml").read_text()
