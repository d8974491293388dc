import json
import math
import random
from html.parser import HTMLParser

import pytest

from tests.support.deployment import run, to_toml
from tests.support.maths import MONDAY, fractional_optimum


@pytest.fixture
def backtest(tmp_path):
    def backtest(text, budgets, *flags, **options):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        (tmp_path / "b.toml").write_text(budgets if isinstance(budgets, str) else to_toml(budgets), encoding="utf-8")
        return run("backtest", tmp_path / "in.csv", "--budgets", tmp_path / "b.toml", *flags, **options)

    return backtest


def item_rows(count):
    chance = random.Random(3)
    items = [(round(weight * 10 ** chance.random(), 3), weight) for weight in chance.choices(range(1, 10), k=count)]
    return items, "ts,value,cost\n" + "".join(
        f"{MONDAY + at * 86_400_000 // count},{v},{w}\n" for at, (v, w) in enumerate(items)
    )


def test_trades_beside_their_baselines_window_by_window(backtest):
    text = "date,price\n2024-01-01,2\n2024-01-02,8\n2024-01-03,n/a\n2024-02-01,5\n2024-02-02,4\n"
    table = {"stream": "s", "amount": 100, "low": 1, "high": 10, "period": "month", "finish": True}
    printed = json.loads(
        backtest(text, {"buy": {"kind": "buy", **table}, "sell": {"kind": "sell", **table}}, "--json").stdout
    )
    assert printed["rows"] == {"read": 4, "skipped": 1}
    buy, sell = (each["windows"][0] for each in printed["budgets"])
    share = math.log(7 / 1.101003) / 2.101003
    assert (sell["alg"], sell["opt"]) == pytest.approx((100 * (8 * share + 5 * (1 - share)), 800), rel=1e-6)
    assert sell["baselines"] == pytest.approx(
        {"all_at_once": 2 / 8, "twap": 5 / 8, "deadline": 5 / 8, "paper": sell["ratio"]}
    )
    assert buy["baselines"] == pytest.approx(
        {"all_at_once": 1, "twap": 2 / 5, "deadline": 2 / 5, "paper": buy["ratio"]}
    )
    assert printed["budgets"][1]["baselines"]["twap"] == pytest.approx(4.5 / 5)


def test_items_as_a_knapsack_as_auctions_and_paced(backtest):
    items, text = item_rows(4000)
    table = {
        "kind": "knapsack",
        "stream": "s",
        "amount": 2000,
        "step": 1,
        "low": 1,
        "high": 10,
        "max_weight": 9,
        "period": "day",
    }
    budgets = {"auction": table | {"kind": "auction"}, "paced": table | {"pace": True}, "plain": table}
    auction, paced, plain = json.loads(backtest(text, budgets, "--json").stdout)["budgets"]
    left, first_come = 2000, 0
    for value, weight in items:
        if weight <= left:
            left, first_come = left - weight, first_come + value
    assert plain["baselines"]["first_come"] == pytest.approx(first_come / fractional_optimum(items, 2000), rel=0.01)
    assert (auction["alg"], auction["opt"]) == pytest.approx((plain["alg"], plain["opt"]))
    assert paced["baselines"]["paper"] == pytest.approx(plain["ratio"])
    assert min(paced["ratio"], paced["baselines"]["unguarded_pacing"]) > 0.95


def test_the_report_is_light_self_contained_and_shows_names_as_text(backtest, tmp_path):
    name = "<img src=x onerror=alert(1)>[red]"
    text = "ts,price\n" + "".join(f"{MONDAY + at * 1000},{5 + 4 * math.sin(at / 9000):.4f}\n" for at in range(100_000))
    result = backtest(
        text, {name: {"kind": "sell", "amount": 100, "low": 1, "high": 10}}, "--report", tmp_path / "r.html"
    )
    assert name in result.stdout
    tags, page = [], (tmp_path / "r.html").read_text(encoding="utf-8")
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.extend([tag, *dict(attributes)])
    parser.feed(page)
    assert tags.count("svg") == 3
    assert not {"img", "script", "link", "src", "href"} & set(tags)
    assert len(page) < 100_000


def test_mistakes_are_named(backtest, tmp_path):
    budgets = {"b": {"kind": "sell", "amount": 1, "low": 1, "high": 2}}
    assert "no offer reached 'b'" in backtest("symbol,price\nother,1\n", budgets).stderr
    assert "would be overwritten" in backtest("price\n1\n", budgets, "--report", tmp_path / "in.csv", expect=2).stderr
    assert "no row could be read" in backtest("price\n-1\n", budgets, expect=2).stderr
    assert "curly quotes" in backtest("price\n1\n", "[budgets.b]\nkind = “sell”\n", expect=2).stderr
    dated, local = '{"date": "2024-01-15", "close": 1}', {"period": "day", "timezone": "Asia/Tokyo"}
    assert "ended before the file begins" in backtest(dated, {"b": budgets["b"] | {"ends": "2023-02-01"}}).stderr
    assert "--timezone Asia/Tokyo" in backtest(dated, {"b": budgets["b"] | local}).stderr
    assert "--timezone" not in backtest(f"ts,price\n{MONDAY},1\n", {"b": budgets["b"] | local}).stderr


def test_the_files_own_fills_and_the_flags_reach_the_market(backtest, tmp_path):
    quote = {"stream": "s", "ts": MONDAY, "price": 10}
    fill = {"type": "fill", "stream": "s", "ts": MONDAY, "budget": "b", "order": 1, "filled": 60, "price": 9.9}
    sale = {"b": {"kind": "sell", "stream": "s", "amount": 100, "low": 1, "high": 10, "confirm": True, "fee": 0.01}}
    printed = backtest(f"{json.dumps(quote)}\n{json.dumps(fill)}\n", sale).stdout
    assert ["all", "1", "9.9", "10", "-100.0", "-100.0", "-100.0", "-100.0"] in map(str.split, printed.splitlines())
    assert "fees of 5.94" in printed
    assert "1 order got no final fill" in backtest(json.dumps(quote), sale, "--own-fills").stdout
