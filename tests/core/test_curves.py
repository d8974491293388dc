"""The published values of each rule, and the adversaries that reach each bound."""

import csv
import math
import random

import pytest

from stream_alloc import BudgetError
from tests.support.maths import DAY, MONDAY, One, fractional_optimum, ipinyou, ramp
from tests.support.shared import shared_file

# theta: alpha; sell with finish; buy; the paper's curve at 1%; a declared weight of 1%, and of 10%
RATIOS = {
    1.1: (1.095310, 1.035505, 1.035863, 1.107863, 1.106906, 1.223364),
    2: (1.693147, 1.278465, 1.302017, 1.729233, 1.716241, 1.954293),
    10: (3.302585, 2.101003, 2.553243, 3.464490, 3.374976, 4.172311),
    100: (5.605170, 3.628650, 7.398787, 6.095775, 5.795312, 8.095632),
}
BAND = {"forecast": [4.5, 5.5]}


@pytest.mark.parametrize("theta", RATIOS)
def test_the_floor_is_one_over_the_ratio(theta):
    bounds = {"amount": 1000, "low": 1, "high": theta}
    sale, paper = One("sell", **bounds), One("knapsack", **bounds)
    sale.offer(price=1)
    paper.offer(value=10, weight=10)
    budgets = [sale, One("sell", finish=True, **bounds), One("buy", **bounds), paper]
    budgets += [One("knapsack", max_weight=weight, **bounds) for weight in (10, 100)]
    assert [1 / each.status["ratio_floor"] for each in budgets] == pytest.approx(RATIOS[theta], abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "keys", "prices", "shares"),
    [
        ("sell", {}, [2, 1.5, 4, 4, 10], [0.512673, 0.512673, 0.722553, 0.722553, 1]),
        ("sell", {"finish": True}, [2, 1.5, 4, 4, 10], [0, 0, 0.477101, 0.477101, 1]),
        ("buy", {}, [5, 3, 4, 2, 1], [0, 0.358333, 0.358333, 0.699271, 1]),
        ("sell", {**BAND, "finish": True, "max_ratio": 3}, [1, 4, 4.5, 5, 5.5], [0, 0.135155, 0.796919, 0.904823, 1]),
        ("sell", {**BAND, "max_ratio": 4}, [1, 4, 4.5, 5, 5.5], [0.25, 0.596574, 0.895713, 0.950468, 1]),
        ("sell", {}, [0.99, 1, 50], [0, 1 / 3.302585, 1]),
    ],
)
def test_trades_follow_the_curve(kind, keys, prices, shares):
    budget = One(kind, amount=1000, low=1, high=10, **keys)
    assert [float(budget.one(price=price)["spent"]) / 1000 for price in prices] == pytest.approx(shares, abs=1e-6)


@pytest.mark.parametrize(("finish", "wrong", "right"), [(True, 3, 1.237511), (False, 4, 1.924211)])
def test_a_forecast_shows_both_ratios(finish, wrong, right):
    status = One("sell", amount=1, low=1, high=10, finish=finish, max_ratio=wrong, **BAND).status
    assert (1 / status["ratio_if_right"], 1 / status["ratio_if_wrong"]) == pytest.approx((right, wrong), abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "keys", "least"),
    [("sell", BAND, "3.302586"), ("knapsack", {"pace": True, "period": "day", "max_weight": 1}, "4.374977")],
)
def test_a_max_ratio_that_cannot_be_met_names_the_smallest_that_can(kind, keys, least):
    with pytest.raises(BudgetError, match=least[:-1]) as refusal:
        One(kind, amount=100, low=1, high=10, max_ratio=2, **keys)
    assert One(kind, amount=100, low=1, high=10, max_ratio=str(refusal.value).split()[-1], **keys).status["seq"] == 0


def test_the_threshold_is_the_one_that_the_event_met():
    budget = One("sell", amount="1000000", step="0.01", low=75, high=165)
    budget.offer(price=156.8566)
    decision = budget.one(price=157.21)
    alpha = 1 + math.log(165 / 75)
    assert decision["threshold"] == pytest.approx(156.8566, abs=1e-4)
    assert decision["spent"] == f"{math.floor((1 + math.log(157.21 / 75)) / alpha * 1e8) / 100:.2f}"


def test_the_ecb_figures():
    with shared_file("fx/ecb_eurofxref-hist.csv").open() as file:
        prices = [row["JPY"] for row in csv.DictReader(file) if row["Date"] < "2026"][::-1]
    budget = One("sell", amount=1, step="1e-12", low=80, high=200)
    sales = sum(budget.one(price=price)["action"] == "sell" for price in prices)
    status = budget.status
    assert (len(prices), sales) == (6913, 128)
    assert (status["utilization"], status["alg"], status["opt"]) == pytest.approx(
        (0.958667, 132.327169, 184.77), abs=1e-6
    )


@pytest.mark.parametrize("theta", RATIOS)
def test_creeping_prices_reach_the_bound_at_every_prefix(theta):
    budget = One("sell", amount=1000, low=1, high=theta)
    for price in ramp(1, theta, 2000):
        budget.offer(price=price)
        assert 0.99 < price * 1000 / budget.status["alg"] / RATIOS[theta][0] < 1 + 1e-6


@pytest.mark.parametrize("theta", RATIOS)
@pytest.mark.parametrize("kind", ["sell", "buy"])
def test_a_creep_and_a_crash_reach_the_deadline_bound(kind, theta):
    budget = One(kind, amount=1000, low=1, high=theta, finish=True, ends=MONDAY + DAY)
    prices = ramp(1, theta, 4000)[:: 1 if kind == "sell" else -1][:3900]
    total = sum(float(budget.one(price=price)["amount"]) * price for price in prices)
    total += float(budget.one(price=prices[0], ts=MONDAY + DAY)["amount"]) * prices[0]
    ratio = 1000 * prices[-1] / total if kind == "sell" else total / (1000 * prices[-1])
    assert 0.99 < ratio / RATIOS[theta][1 if kind == "sell" else 2] < 1 + 1e-6


@pytest.mark.parametrize("theta", [2, 10])
def test_a_knapsack_at_each_density_reaches_the_papers_bound(theta):
    budget, gained = One("knapsack", amount=1000, low=1, high=theta), 0
    for density in ramp(1, theta, 700):
        # Once one is refused, so are the rest of its thousand.
        while budget.one(value=density, weight=1)["action"] == "accept":
            gained += density
    assert 1000 * theta / gained == pytest.approx(RATIOS[theta][0], rel=0.01)


@pytest.mark.parametrize("theta", RATIOS)
@pytest.mark.parametrize(("weight", "column"), [(10, 4), (100, 5)])
def test_an_adversary_reaches_the_declared_weight_bound(theta, weight, column):
    ratio = RATIOS[theta][column]
    budget, gained = One("knapsack", amount=1000, low=1, high=theta, max_weight=weight), 0
    while gained < 1000 / ratio:
        gained += float(budget.one(value=0.5, weight=0.5)["amount"])
    while (threshold := budget.status["threshold"]) < theta:
        refused = threshold * (1 - 1e-9)
        assert budget.one(value=refused * weight, weight=weight)["action"] == "reject"
        assert 0.99 < 1000 * refused / gained / ratio < 1 + 1e-6
        assert budget.one(value=threshold * weight, weight=weight)["action"] == "accept"
        gained += threshold * weight
    assert budget.status["utilization"] > 1 - weight / 1000 - 0.001


def test_items_are_decided_as_the_paper_says():
    chance, used = random.Random(1), 0
    budget, alpha = One("knapsack", amount=500, step=1, low=1, high=20), 1 + math.log(20)
    for _ in range(2000):
        weight, density = chance.randint(1, 30), 20 ** chance.random()
        takes = density >= max(1, math.exp(alpha * used / 500 - 1)) and used + weight <= 500
        used += weight * takes
        assert budget.one(value=density * weight, weight=weight)["spent"] == str(used)


def _pisinger(name):
    lines = shared_file(f"knapsack/{name}").read_text().split()
    count, capacity = int(lines[0]), int(lines[1])
    return [(int(lines[at]), int(lines[at + 1])) for at in range(2, 2 + 2 * count, 2)], [capacity]


@pytest.mark.parametrize(
    "name",
    [
        *(f"knapPI_1_{count}_1000_1" for count in (100, 1000, 10000)),
        *("02StronglyCorrelated_n01000_R01000_s000.kp", "05SubsetSum_n01000_R01000_s000.kp", "ipinyou"),
    ],
)
def test_opt_is_an_upper_bound_within_one_percent(name):
    items, capacities = (ipinyou(), [269_000, 4_308_000]) if name == "ipinyou" else _pisinger(name)
    for capacity in capacities:
        exact = fractional_optimum([item for item in items if item[1] <= capacity], capacity)
        for low, high in ((1e-9, 1e9), (1, 1.5)):
            budget = One("knapsack", amount=capacity, low=low, high=high, emit="actions")
            for value, weight in items:
                budget.offer(value=value, weight=weight)
            assert exact <= budget.status["opt"] <= exact * 1.01
