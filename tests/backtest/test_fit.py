import json
import math
import random
import re
import tomllib

import pytest

from stream_alloc import Allocator
from tests.support import pacing
from tests.support.deployment import run
from tests.support.maths import DAY, MONDAY


def fitted(text, *flags):
    result = run("fit", "-", "--stream", 'a "b"\\', *flags, input=text)
    [table] = tomllib.loads(result.stdout)["budgets"].values()
    return table, result


def offers(times):
    items = pacing.shoppers(1, len(times))
    return items, "ts,value,cost\n" + "".join(f"{ts},{v:.4f},{w}\n" for ts, (v, w) in zip(times, items, strict=True))


def density_under(items, weight):
    for value, cost in sorted(items, key=lambda item: -item[0] / item[1]):
        if (weight := weight - cost) <= 0:
            return value / cost
    return None


def test_without_a_period_the_bounds_are_quantiles_and_the_hints_work():
    items, text = offers(pacing.by_the_hour([200] * 24))
    table, result = fitted(text)
    densities = sorted(value / weight for value, weight in items)
    assert (table["low"], table["high"]) == pytest.approx((densities[48], densities[4795]), rel=0.002)
    paced = re.sub(r"# (period|pace|max_ratio) =", r"\1 =", result.stdout)
    assert "planned_utilization" in Allocator.from_toml(paced).status()[0]


def test_a_paced_budget_has_bounds_for_its_amount_and_the_days_shape():
    counts = [50] * 12 + [150] * 12
    items, text = offers(pacing.by_the_hour(counts * 2))
    table, result = fitted(text, "--kind", "auction", "--amount", "150", "--period", "day")
    assert (table["low"], table["high"]) == pytest.approx(
        (density_under(items, 900), density_under(items, 6)), rel=0.01
    )
    assert (table["traffic"], table["max_weight"], table["pace"]) == (counts, "2", True)
    assert re.search(r"guarantee costs 0\.\d+ of OPT, and \d+\.\d% of the money is left unspent", result.stdout)
    assert pacing.day(pacing.Exchange(table | {"stream": "b"}), 0, 2, counts) > 0.95


def test_a_short_history_is_scaled_and_says_so():
    items, text = offers(pacing.by_the_hour([500] * 6))
    table, result = fitted(text, "--kind", "knapsack", "--amount", "400", "--period", "day")
    assert table["low"] == pytest.approx(density_under(items, 300), rel=0.01)
    assert "traffic" not in table
    assert "cover 6 hours" in result.stderr


def test_wide_bounds_get_a_warning_and_a_forecast_that_gains(tmp_path):
    _, result = fitted("price\n100\n1\n50\n")
    assert f"floor of {1 / (1 + math.log(100)):.3f}" in result.stdout
    assert "too wide" in result.stderr
    (tmp_path / "b.toml").write_text(re.sub(r"# (forecast|max_ratio) =", r"\1 =", result.stdout))
    printed = run("backtest", "-", "--budgets", tmp_path / "b.toml", "--json", input="price\n50\n").stdout
    assert json.loads(printed)["budgets"][0]["ratio"] > 0.5


@pytest.mark.parametrize("last", [100, 102.5, 105])
def test_no_suggested_forecast_is_worse_than_selling_blindly(last):
    _, result = fitted(f"price\n100\n105\n{last}\n")
    assert all(float(ratio) < 1.05 for ratio in re.findall(r"max_ratio = (\S+)", result.stdout))
    assert all(float(right) > 0.963 for right in re.findall(r"floor (\S+) if right", result.stdout))


def test_a_purchase_gets_a_deadline():
    table, _ = fitted("price\n100\n105\n", "--kind", "buy")
    assert table["starts"] == "now"
    assert Allocator({"b": table}).status()[0]["ends"]


def test_a_trade_for_each_period_covers_the_widest_move():
    chance = random.Random(1)
    weeks = [[100, *(chance.uniform(99, 101) for _ in range(5)), last] for last in (104, 100)]
    text = "ts,price\n" + "".join(f"{MONDAY + at * DAY},{price:.2f}\n" for at, price in enumerate(weeks[0] + weeks[1]))
    table, _ = fitted(text, "--period", "week")
    assert table["range_pct"] == pytest.approx(5, abs=0.11)
    assert (table["starts"], table["finish"], table["finish_before"]) == ("now", True, "9h")
    assert table["max_jump_pct"] >= 5
    assert not {"out_of_range", "closed_days"} & table.keys()


def test_a_purchase_on_a_market_that_rests_gets_closed_days_and_a_cap():
    days = [day for day in range(21) if day % 7 < 5]
    text = "ts,price\n" + "".join(f"{MONDAY + day * DAY},{100 + day % 2}\n" for day in days)
    table, _ = fitted(text, "--period", "week", "--kind", "buy", "--amount", "10")
    assert table["closed_days"] == ["sat", "sun"]
    assert 1010 <= float(table["max_cost"]) <= 1030
