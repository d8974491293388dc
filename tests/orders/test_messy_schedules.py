"""Schedules among short fills, adjustments, late prices, outages, live changes and restarts: what must always hold."""

import json
import random
from decimal import Decimal

import pytest

from stream_alloc.core.records.commands import Command
from tests.orders.desk import HOUR
from tests.support.maths import MONDAY
from tests.support.recording import Player

CHOICES = {
    "schedule": ("even", "even", "learnt", "learnt", [1, 0, 3] * 8, None),
    "every": ("1h", "2h", "20m"),
    "amount": (1000, 600),
    "max_amount": (None, 300),
    "min_amount": (None, 40),
    "max_regret": (None, 0.4),
    "hours": (None, None, "06:00-20:00"),
    "finish_before": (None, "2h"),
    "finish_late": (None, False),
    "confirm": (None, True),
    "participation": (None, None, 0.5),
    "slippage": (None, 0.01),
    "fee": (None, 0.01),
    "paused": (None,) * 5 + (True,),
    "period": ("day",) * 5 + ("week", None),
    "total": (None, None, 2500),
    "limit_price": (None, None, 10),
}
BOUNDS = ({"low": 8, "high": 12}, {"range_pct": 20}, {"low": -5, "high": 12, "negative_prices": True}, {})


class Story:
    def __init__(self, seed):
        self.chance, self.now, self.revision = random.Random(seed), MONDAY, 0
        self.steady, self.restarted = Player(), Player()
        self.table = {"kind": self.chance.choice(("sell", "buy")), "stream": "b", "step": "0.01", "finish": True}
        self.table |= {"ledger": True, "ends": MONDAY + 96 * HOUR}
        self.table |= self.chance.choice(({}, {}, {"amount_in": "quote", "quantity_step": "0.1"}))
        self.table |= {key: self.chance.choice(values) for key, values in CHOICES.items()}
        self.bounds, self.orders, self.last_order = BOUNDS[0], [], None

    def play(self, value):
        made = self.steady.play(self.now, value)
        assert self.restarted.play(self.now, value) == made
        assert self.restarted.status(self.now) == self.steady.status(self.now)
        if self.chance.random() < 0.1:
            self.restarted = Player(self.restarted.store())
        for status in self.steady.status(self.now):
            assert status.get("regret_limit") is None or status["regret"] <= status["regret_limit"]
            assert (
                None in (status["ratio"], status["ratio_floor"]) or status["ratio_floor"] <= status["ratio"] + 1e-9
            ), status
        return made

    def change(self):
        key, self.revision = self.chance.choice(sorted(CHOICES)), self.revision + 1
        table, bounds = (
            self.table | {key: self.chance.choice(CHOICES[key])},
            self.chance.choice((*BOUNDS, *[self.bounds] * 9)),
        )
        given = {key: value for key, value in (table | bounds).items() if value is not None}
        if (
            self.play(Command("b", "b", self.revision, given).encode().decode())["notices"][-1]["type"]
            == "command_applied"
        ):
            self.table, self.bounds = table, bounds
            self.last_order = None if key in ("every", "period") else self.last_order

    def event(self, **fields):
        return self.play(json.dumps({"stream": "b", "ts": self.now} | fields))["decisions"]

    def price(self):
        price = round(self.chance.choice((self.chance.uniform(8, 12),) * 8 + (0, self.chance.uniform(-9, 30))), 2)
        ts = self.now - self.chance.choice((0,) * 9 + (3 * HOUR,))
        for decision in self.event(price=price, size=self.chance.choice((20, 5000)), ts=ts):
            if decision["action"] != "hold":
                assert Decimal(decision["amount"]) <= (self.table["max_amount"] or 1000)
                assert self.last_order != ts // 1_200_000 or not self.table["period"], "two orders in one slot"
                self.last_order = ts // 1_200_000
                self.orders += [decision] * ("reserved" in decision)

    def fill(self):
        order = self.orders.pop(0)
        filled = Decimal(order.get("quantity", order["amount"])) * self.chance.choice((1, 1, 1, 0, Decimal("0.5")))
        price = self.chance.choice((order["price"], order["limit"]))
        assert self.event(type="fill", budget="b", order=order["seq"], filled=str(filled), price=price, final=True)

    def run(self):
        for step in range(150):
            self.now += self.chance.choice((1, 10, 30, 60, 60, 200)) * 60_000 // 2
            draw = self.chance.random()
            if draw < 0.08 or not self.steady.status(self.now):
                self.change()
            elif draw < 0.11:
                self.event(type="adjust", budget="b", id=step, amount=self.chance.choice((50, -20)), price=10)
            else:
                self.price()
            while self.orders and self.chance.random() < 0.8:
                self.fill()


@pytest.mark.slow
def test_limits_and_bounds_hold_and_a_restart_changes_nothing():
    for seed in (*range(8), 23):
        Story(seed).run()
