"""Several slots at second prices."""

import math
import random

import pytest

from tests.support.keywords import slots_optimum
from tests.support.maths import One, ramp

TABLE = {"amount": 100, "step": "0.01", "low": 1, "high": 9, "max_weight": 9}


def campaign(**keys):
    return One("auction", **TABLE | {"pricing": "slots"} | keys)


def test_a_slot_earns_its_own_value_and_the_ratio_is_one_more():
    slots, second = campaign(), campaign(pricing="second")
    for budget in (slots, second):
        assert budget.one(type="auction", id=1, value=3.1)["amount"] == "3.10"
        budget.one(type="win", id=1, cost="0.31", min_to_win="0.12", value=5)
    assert slots.status["alg"] == 3.1
    assert 1 / slots.status["ratio_floor"] == pytest.approx(1 + 1 / second.status["ratio_floor"])
    slots.one(type="auction", id=2, value=3.1)
    won = slots.one(type="win", id=2, cost="0.31", min_to_win="0.12", value=1.9)
    assert (won["reason"], won["value"], slots.status["alg"]) == ("won", 1.9, 5.0)


def test_nothing_is_shaded():
    budget = campaign(pace=True, period="day")
    decision = budget.one(type="auction", id=1, value=3)
    assert float(decision["amount"]) == math.floor(300 / decision["threshold"] + 1e-9) / 100


@pytest.mark.parametrize(("cost", "reason"), [(1, "won"), (1.01, "above_bid")])
def test_a_slot_that_is_less_dense_than_the_threshold_is_above_the_bid(cost, reason):
    budget = campaign()
    budget.one(type="auction", id=1, value=8)
    assert budget.one(type="win", id=1, value=1, cost=cost)["reason"] == reason
    assert (budget.status["floor_note"] == "a win cost more than its bid") == (reason == "above_bid")


def test_a_better_slot_that_was_missed_counts_as_refused():
    """Or a hundredth of the best would stand against a floor of a quarter."""
    budget = campaign()
    budget.one(type="auction", id=1, value=5)
    budget.one(type="win", id=1, value=0.05, cost=0.01, min_to_win=1)
    assert budget.status["ratio"] == pytest.approx(0.01)
    assert budget.status["ratio_floor"] is None


def attack(seed, pace):
    """The best slot costs just the bid or just more, and the last next to nothing. Each is charged by its share."""
    chance, auctions = random.Random(seed), []
    budget, tricks = campaign(max_weight=2, pace=pace, period="day", step="0.0001"), chance.sample(range(4), 2)
    for level in ramp(1, chance.choice((3, 9, 20)), 10):
        for _ in range(chance.choice((10, 60))):
            key, value = len(auctions), level * chance.choice((0.3, 1, 1.9))
            bid = float(budget.one(type="auction", id=key, value=value)["amount"])
            top = max(bid, value / 9)
            first, last = ((top, 0.01), (top + 0.01, 0.01), (top + 0.01, top), (top + 0.02, top + 0.01))[
                chance.choice(tricks)
            ]
            slots = [(1, first), (0.75, chance.choice((first, last))), (chance.choice((0.5, 0.01)), last)]
            auctions.append([(share * value, share * price) for share, price in slots if price <= 2] or [(0, 1)])
            told = {"min_to_win": last} if seed % 2 else {}
            if won := next((each for each in slots if each[1] <= bid), None):
                budget.one(type="win", id=key, value=won[0] * value, cost=won[0] * won[1], **told)
            elif bid:
                budget.one(type="loss", id=key, **told)
        yield budget.status, auctions


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(6, 200))])
def test_the_floor_holds_against_the_best_choice_of_slots(seed):
    results = list(attack(seed, pace=seed % 3 == 2))
    assert all(status["ratio"] >= (status["ratio_floor"] or 0) for status, _ in results if status["ratio"])
    status, auctions = results[-1]
    best = slots_optimum(auctions, 100)
    assert status["floor_note"] != "a win cost more than its bid"
    assert status["alg"] >= (status["ratio_floor"] or 0) * best
    if seed % 2 and status["unknown_costs"] == 0:
        assert status["opt"] >= best * (1 - 1e-3)
