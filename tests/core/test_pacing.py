import random

import pytest

from stream_alloc.backtest.run import Backtest
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Item
from tests.support.maths import DAY, MONDAY, One, bounds_and_rest, fractional_optimum, ipinyou, over_a_day, ramp

PACED = {"pace": True, "period": "day", "emit": "actions"}


def earned(items, times, share, low, high, heaviest=300):
    amount = sum(weight for _, weight in items) // share
    budget = One("knapsack", amount=amount, low=low, high=high, max_weight=heaviest, **PACED)
    gained = sum(
        value
        for (value, weight), ts in zip(items, times, strict=True)
        if budget.offer(value=value, weight=weight, ts=ts)
    )
    return gained / fractional_optimum(items, amount)


def generated(seed, count):
    chance = random.Random(seed)
    return [
        (weight * min(100, max(1, chance.lognormvariate(2, 0.8))), weight)
        for weight in chance.choices(range(1, 21), k=count)
    ]


@pytest.mark.parametrize("peak", [None, 0, 0.25, 0.5, 0.75])
def test_ipinyou(peak):
    low, high, items = bounds_and_rest(ipinyou())
    ratios = [earned(items, over_a_day(len(items), peak), share, low, high) for share in (32, 8, 2)]
    assert min(ratios) >= (0.94 if peak is None else 0.93)
    assert peak is not None or sum(ratios) / 3 >= 0.975


@pytest.mark.parametrize(
    "times",
    [
        over_a_day(20_000),
        over_a_day(20_000, peak=0.6),
        [ts - ts % 900_000 for ts in over_a_day(20_000)],
        [MONDAY + (ts - MONDAY) * 7 // 8 + (DAY // 8 if ts > MONDAY + DAY // 2 else 0) for ts in over_a_day(20_000)],
    ],
    ids=["even", "rise and fall", "bursts of equal times", "three hours of silence"],
)
def test_uneven_traffic(times):
    assert earned(generated(1, len(times)), times, 8, 1, 100, heaviest=20) > 0.95


def test_what_is_learnt_carries_into_the_next_window():
    """Traffic that stops at noon can't be foreseen on the first day."""
    budget, ratios = One("knapsack", amount=10_000, low=1, high=100, max_weight=20, **PACED), []
    for day in range(2):
        items = generated(day, 8000)
        for at, (value, weight) in enumerate(items):
            budget.offer(value=value, weight=weight, ts=MONDAY + day * DAY + at * DAY // 16_000)
        ratios.append(budget.status["alg"] / fractional_optimum(items, 10_000))
    assert ratios[0] < 0.8
    assert ratios[1] > 0.95


def test_unguarded_pacing_passes_max_ratio_where_the_guard_holds():
    """Poor items all day, and the good ones once a pacer has spent nearly everything."""
    items = [(1.0, 1.0)] * 20_000 + [(density, 1.0) for density in ramp(1, 400, 4)[1:] for _ in range(1000)]
    times = over_a_day(20_000) + [MONDAY + DAY - 1] * 4000
    table = {"kind": "knapsack", "amount": 1000, "low": 1, "high": 400, "max_weight": 1, "max_ratio": 14, **PACED}
    test = Backtest([parse_budget("b", table)], None, trace=False)
    test.run((Item("b", None, ts, *item) for item, ts in zip(items, times, strict=True)), MONDAY, lambda: None)
    [result] = test.results()
    assert result["opt"] == pytest.approx(400_000)
    assert result["baselines"]["unguarded_pacing"] < 1 / 14 <= result["ratio"]
