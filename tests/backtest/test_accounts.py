"""What a backtest says of more or less money, of rivals, of logged clicks and of pools."""

import pytest

from stream_alloc.backtest.market import Rules
from stream_alloc.backtest.run import Backtest
from stream_alloc.backtest.summary import heading, tables, window_notes
from stream_alloc.cli.backtest import _warnings
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Auction, Item, Loss, Win
from tests.support.maths import DAY, MONDAY, over_a_day
from tests.support.pacing import SHOES, shoppers


def run(tables, events, **rules):
    budgets = [parse_budget(name, table | {"stream": "s"}) for name, table in tables.items()]
    test = Backtest(budgets, None, trace=False, rules=Rules(**rules))
    test.run(events, MONDAY, lambda: None)
    results = test.results()
    return results, _warnings(test, budgets, results, MONDAY)


def rows(count=1000):
    return [Item("s", None, ts, *item) for item, ts in zip(shoppers(5, count), over_a_day(count), strict=True)]


@pytest.mark.slow
def test_more_or_less_money_earns_about_what_it_says():
    less, [result], more = (run({"a": SHOES | {"amount": amount}}, rows())[0] for amount in (120, 150, 180))
    [window] = result["windows"]
    assert window["alg_with_20_pct_less"] == pytest.approx(less[0]["alg"], rel=0.02)
    assert window["alg_with_20_pct_more"] == pytest.approx(more[0]["alg"], rel=0.02)
    assert window_notes(result)[-1].startswith("20% more money would have earned about")


def test_a_log_of_bare_losses_cant_tell_and_shows_the_bound_beside_the_estimate():
    events = [Auction("s", 0, MONDAY, 40.0), Win("s", 0, MONDAY, 1.0)]
    events += [each for at in range(1, 99) for each in (Auction("s", at, MONDAY, 2.0), Loss("s", at, MONDAY, None))]
    [result], _ = run({"a": {"kind": "auction", "amount": 20, "low": 1, "high": 50}}, events)
    assert "the log can't tell" in window_notes(result)[-1]
    assert tables(result, 1)[0][0][6:9] == ["ratio", "at least", "floor"]


def test_campaigns_that_outbid_each_other_are_remarked_on():
    _, warnings = run({"a": SHOES | {"amount": 100}, "b": SHOES | {"amount": 120}}, rows(50))
    assert any("bid against each other" in each for each in warnings)


def test_logged_clicks_are_not_drawn_again():
    events = [each for at in range(100) for each in (Auction("s", at, MONDAY, 20.0), Win("s", at, MONDAY, 0.5))]
    table = {"kind": "auction", "amount": 1000, "step": "0.01", "low": 1, "high": 20, "click_rate": 0.04}
    [result], _ = run({"a": table}, events, rebid=True)
    assert result["spent"] == "50.00"


def test_the_heading_gives_the_amount_that_was_set():
    table = {"kind": "knapsack", "amount": 100, "total": 130, "step": 1, "low": 1, "high": 2, "period": "day"}
    [result], _ = run({"a": table}, [Item("s", None, MONDAY + day * DAY, 500.0, 90.0) for day in range(2)])
    assert (result["amount"], heading(result)) == ("40", "knapsack 100, up to 130 in all, on s")


def test_a_pool_is_played_with_its_campaigns_under_every_rule():
    pool = {key: value for key, value in SHOES.items() if key != "emit"} | {"kind": "pool", "amount": 30}
    (campaign, shared), _ = run({"a": SHOES | {"parent": "all"}, "all": pool}, rows(300))
    assert 25 < float(campaign["spent"]) == float(shared["spent"]) <= 30
    assert campaign["held_back_by"] == "pool"
    assert 0 < shared["baselines"]["paper"] < shared["ratio"] <= 1
