import random

import pytest

from stream_alloc.backtest.run import Backtest
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Item
from tests.support import pacing
from tests.support.maths import DAY, MONDAY, One, fractional_optimum, over_a_day, ramp
from tests.support.pacing import HOUR, PACED, SHOES, Exchange


def generated(seed, count):
    chance = random.Random(seed)
    return [
        (weight * min(100, max(1, chance.lognormvariate(2, 0.8))), weight)
        for weight in chance.choices(range(1, 21), k=count)
    ]


@pytest.mark.parametrize(("name", "part"), [("2997", 32), ("2821", 2), ("3386", 8)])
def test_ipinyou(name, part):
    table, items = pacing.campaign(name, part)
    assert Exchange(table).share(items, over_a_day(len(items))) >= 0.94
    table, items = pacing.fitted_campaign(name, part)
    exchange = Exchange(table)
    assert exchange.share(items, over_a_day(len(items))) >= 0.955
    assert exchange.status["utilization"] >= 0.96


def test_a_log_with_its_real_hours():
    table, rows = pacing.campaign("2259", 8, starts=MONDAY, ends=MONDAY + 18 * HOUR)
    items, times, counts = pacing.within_their_hours(rows)
    del table["period"]
    assert Exchange(table).share(items, times) >= 0.88
    assert Exchange(table | {"traffic": counts}).share(items, times) >= 0.95


def test_the_second_week_of_a_real_weekly_shape():
    assert pacing.second_week(pacing.avito_weeks()[7]) >= 0.97


@pytest.mark.parametrize("case", pacing.HARD_DAYS)
@pytest.mark.slow
def test_hard_days(case):
    assert pacing.HARD_DAYS[case](1) >= 0.93


@pytest.mark.parametrize("pricing", ["second", "first"])
def test_no_auction_is_paid_more_than_it_is_worth_and_status_says_why_money_is_left(pricing):
    chance, exchange = random.Random(1), Exchange(SHOES | {"pricing": pricing})
    for day, count in enumerate((1000, 1000, 250)):
        items = [(chance.lognormvariate(-0.9, 0.6), cost) for _, cost in pacing.shoppers(day, count)]
        exchange.play(items, [day * DAY + ts for ts in over_a_day(1000)[:count]])
    assert len(exchange.paid) > 300
    assert all(paid <= value + 1e-9 for value, paid in exchange.paid)
    assert exchange.status["expected_utilization"] < 0.6
    assert "too few offers" in exchange.status["shortfall_note"]


def test_a_budget_on_course_expects_to_spend_its_amount():
    exchange = Exchange(SHOES)
    exchange.play(pacing.shoppers(1, 1000), over_a_day(4000)[:1000])
    assert (exchange.status["expected_utilization"], exchange.status["shortfall_note"]) == (
        pytest.approx(1, abs=0.03),
        None,
    )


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
@pytest.mark.slow
def test_uneven_traffic(times):
    items = generated(1, len(times))
    table = {"kind": "knapsack", "amount": sum(weight for _, weight in items) // 8, "low": 1, "high": 100}
    assert Exchange(table | {"max_weight": 20, **PACED}).share([(v, float(w)) for v, w in items], times) > 0.95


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


@pytest.mark.slow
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


@pytest.mark.parametrize("earlier_days", [0, 1])
@pytest.mark.parametrize("silent", [(6, 18), (6.3, 17.8)])
def test_an_outage_of_the_feed_sets_off_no_burst(earlier_days, silent):
    exchange, times = Exchange(SHOES | {"kind": "knapsack"}), over_a_day(4000)
    for number in range(earlier_days):
        pacing.day(exchange, number, seed=1)
    items, times = pacing.shoppers(2, 4000), [ts + earlier_days * DAY for ts in times]
    before, after, an_hour = (round(hours * 4000 / 24) for hours in (*silent, 1))
    exchange.play(items[:before], times[:before])
    used = exchange.status["utilization"]
    exchange.play(items[after : after + an_hour], times[after : after + an_hour])
    even_share = (1 - used) / (24 - silent[1])
    assert exchange.status["utilization"] - used == pytest.approx(even_share, rel=0.3)


@pytest.mark.parametrize("change", [{"timezone": "Atlantic/Azores"}, {"period": None, "ends": MONDAY + DAY}])
def test_a_new_calendar_in_the_evening_costs_the_evening_little(change):
    """The window that it opens has no floor, which a guard must not keep money for."""
    items, times = pacing.shoppers(1, 4000), over_a_day(4000)
    table = SHOES | {"kind": "knapsack", "high": 200}
    exchange = Exchange(table)
    exchange.play(items[:3000], times[:3000])
    best = fractional_optimum(items[3000:], float(exchange.status["remaining"]))
    exchange.table = {key: value for key, value in (table | change).items() if value is not None}
    exchange.change()
    share_of_the_rest = 6 / 7 if "timezone" in change else 1  # the new day lasts an hour longer
    assert exchange.play(items[3000:], times[3000:]) >= 0.95 * share_of_the_rest * best


@pytest.mark.parametrize("kind", ["knapsack", "auction"])
def test_applying_an_unchanged_table_changes_nothing(kind):
    table = {"amount": 200, "step": "0.01", "low": 1, "high": 10, "max_weight": 2, "period": "hour", "pace": True}
    chance, steady, reapplied = random.Random(1), One(kind, **table), One(kind, **table)
    for number in range(1500):
        cost = round(chance.uniform(0.1, 2), 2)
        offer = {"id": number, "ts": MONDAY + 4000 * number, "value": cost * chance.uniform(1, 10)}
        events = [{"weight": cost}] if kind == "knapsack" else [{"type": "auction"}, {"type": "win", "cost": 0.1}]
        if number % 50 == 7:
            reapplied.change()
        for event in events:
            assert reapplied.offer(**offer | event) == steady.offer(**offer | event)
