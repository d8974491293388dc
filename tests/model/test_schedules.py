"""Schedules against the model, across changes of the clocks, with outages and a restart at any time."""

import json
import random
from decimal import Decimal

import pytest

from stream_alloc.core.records.commands import Command
from tests.model.periods import HOUR, MINUTE, moment, period_around
from tests.model.schedules import Schedule, open_slots
from tests.support.recording import Player

DAYS = ("2026-03-27", "2026-03-29", "2026-10-25", "2026-11-02")


def drawn(chance):
    """A table, and its open slots."""
    period, every = chance.choice((("day", HOUR), ("day", 90 * MINUTE), ("week", 12 * HOUR)))
    table = {"kind": chance.choice(("sell", "buy")), "stream": "b", "amount": "1000", "step": "0.0001"}
    table |= {"period": period, "every": f"{every}ms", "timezone": chance.choice(("Europe/London", "Asia/Kolkata"))}
    table |= chance.choice(({"low": 90, "high": 110}, {"low": -20, "high": 60, "negative_prices": True}))
    table["schedule"] = chance.choice(("even", [chance.choice((0, 1, 5)) for _ in range(23)] + [1]))
    table["max_regret"] = chance.choice((0.37, 0.45, 0.6, 1))
    table |= chance.choice(({}, {"hours": "08:00-17:00"}, {"hours": "21:30-06:00"}))
    table |= {"closed_days": ["sat", "sun"]} if period == "week" else {}
    table |= chance.choice(({}, {"max_amount": "250"}, {"max_amount": "300"}))
    if table["low"] > 0 and chance.random() < 0.3:
        table |= {"amount_in": "quote", "quantity_step": "1e-10"}
    start, end = period_around(period, table["timezone"], moment(chance.choice(DAYS) + "T12:00:00Z"))
    return table, open_slots(start, end, every, table)


def play(seed):
    """Returns how often the guard overruled."""
    chance, player, overruled = random.Random(seed), Player(), 0
    table, slots = drawn(chance)
    model, price, drift = Schedule(table, slots), (table["low"] + table["high"]) / 2, chance.uniform(-4, 4)
    player.play(slots[0][0][0], Command("b", "b", 1, table).encode().decode())
    for number, slot in enumerate(slots):
        if chance.random() < 0.1 and number < len(slots) - 5:
            continue
        price = max(table["low"], min(table["high"], round(price + chance.gauss(drift, 5))))
        ts = chance.choice(slot)[0]
        [decision] = player.play(ts, json.dumps({"stream": "b", "ts": ts, "price": price}))["decisions"]
        amount, (expected, is_guarded) = Decimal(decision["amount"]), model.amount_at(number, price)
        assert float(amount) == pytest.approx(expected, abs=0.02 if is_guarded else 1e-7), (seed, number, table)
        if is_guarded and amount and number < len(slots) - 1:
            overruled += decision["set_by"] == "guard"
        model.book(amount, price)
        if amount and float(model.traded) < model.amount:
            [second] = player.play(ts, json.dumps({"stream": "b", "ts": ts, "price": price}))["decisions"]
            assert second["reason"] == "too_soon"
        if chance.random() < 0.2:
            player = Player(player.store())
        [status] = player.status(ts)
        assert status["regret"] == pytest.approx(model.regret(), abs=1e-6 * model.promise), (seed, number, table)
        assert status["regret_limit"] == pytest.approx(model.promise, rel=1e-5), (seed, number, table)
        assert (
            status["ratio_floor"] is None
            if table["low"] < 0
            else 90 / 110 - 1e-9 <= status["ratio_floor"] <= status["ratio"]
        )
    assert (status["phase"], Decimal(status["spent"])) == ("finished", 1000)
    return overruled


@pytest.mark.slow
def test_each_order_is_the_nearest_to_its_schedule_that_the_guard_allows():
    assert sum(play(seed) for seed in range(60)) > 30
