"""Seeded markets with short, late and repeated fills, against books and an optimum of the test's own."""

import os
import random
from decimal import Decimal

import pytest

from tests.orders.desk import Desk, exact_optimum
from tests.support.maths import DAY, MONDAY

SEEDS = int(os.environ.get("STREAM_ALLOC_TEST_SEEDS", 40))
AMOUNT, TICKS, DEADLINE = 1000, 40, 25


def random_budget(chance, kind):
    high = chance.choice((1.1, 2, 10, 100))
    table = {"amount": AMOUNT, "high": high, "confirm": chance.random() < 0.8}
    optional = {"min_amount": (5, 60), "max_amount": (130, 400), "min_notional": (20, 100), "fee": (0.002, 0.1)}
    table |= {key: chance.choice(values) for key, values in optional.items() if chance.random() < 0.35}
    if chance.random() < 0.8 or not table["confirm"]:
        table["participation"] = chance.choice((0.5, 1))
    if kind == "buy" or chance.random() < 0.5:
        table |= {"finish": True, "ends": MONDAY + DAY + DEADLINE, "finish_before": "24h"}
    if kind == "sell" and chance.random() < 0.2:
        table["forecast"] = [high**0.4, high**0.6]
    return table


def random_ticks(chance, high, repeats):
    """A walk with a drift, or jumps. Some leave the bounds."""
    level, drift, noise = chance.random(), chance.choice((-0.04, 0, 0.04)), chance.choice((0.01, 0.1, 1))
    beyond, scale = chance.choice((0, 0, 0.3)), chance.choice((30, 200, 3000))
    price = None
    for _ in range(TICKS):
        if price is None or not repeats or chance.random() < 0.5:
            level = min(1 + beyond, max(-beyond, level + chance.gauss(drift, noise)))
            price = high**level * (1 if repeats else 1 + chance.uniform(-1e-9, 1e-9))
        yield price, 2 * chance.randint(0, scale)


class Books:
    """What the venue did, and what was to be had."""

    def __init__(self, chance, kind, table):
        self.chance, self.kind, self.table = chance, kind, table
        self.desk = Desk(kind, **table)
        self.quotes = {}  # by seq, the price and the size that is known to have been there
        self.fills = {}  # by seq, the highest total reported and its price
        self.open = {}  # by seq, the order's amount
        self.reports = []
        self.fill_rate, self.slips = chance.choice((0.2, 0.7, 1)), chance.random() < 0.3

    def tick(self, number, price, size):
        table = self.table
        decision = self.desk.quote(price, size, ts=MONDAY + number)
        seq, amount = decision["seq"], int(decision["amount"])
        size = min(size * table["participation"] if "participation" in table else AMOUNT, table.get("max_amount", 1e9))
        counts = number <= DEADLINE or not table.get("finish")
        if amount:
            assert table.get("min_amount", 1) <= amount <= size
            assert amount * Decimal(repr(price)) >= table.get("min_notional", 0)
        if amount and table["confirm"]:
            self.open[seq] = amount
            self._plan_reports(decision, amount, size if counts else 0)
        else:
            self.quotes[seq] = (price, size if counts else 0)
            self.fills[seq] = (amount, price)

    def _plan_reports(self, order, amount, size):
        chance = self.chance
        total = amount if chance.random() < self.fill_rate else chance.choice((0, chance.randint(0, amount)))
        price = order["price"] * (chance.uniform(0.95, 1.05) if self.slips else 1)
        reports = [(chance.randint(0, total), False) for _ in range(chance.randint(0, 2))] + [(total, True)]
        self.reports += [(order, size, filled, price, final) for filled, final in reports * chance.randint(1, 2)]

    def report(self):
        order, size, filled, price, final = self.reports.pop(self.chance.randrange(len(self.reports)))
        self.desk.fill(order, filled, price, final)
        seq = order["seq"]
        filled = max(filled, self.fills.get(seq, (0,))[0])
        whole = filled == int(order["amount"])
        self.fills[seq], self.quotes[seq] = (filled, price), (order["price"], size if whole else min(size, filled))
        if final or whole:
            self.open.pop(seq, None)

    def check(self, exact):
        table, status, sells = self.table, self.desk.status, self.kind == "sell"
        traded = sum(filled for filled, _ in self.fills.values())
        reserved = sum(amount - self.fills.get(seq, (0,))[0] for seq, amount in self.open.items())
        assert (int(status["spent"]), int(status["reserved"])) == (traded, reserved)
        assert traded + reserved <= AMOUNT
        bound = table["high"] if not sells else 1 if table.get("finish") else 0
        net = 1 + table.get("fee", 0) * (-1 if sells else 1)
        alg = net * (sum(filled * price for filled, price in self.fills.values()) + (AMOUNT - traded) * bound)
        assert status["alg"] == pytest.approx(alg)
        floor = status["ratio_floor"]
        assert floor is not None or not table.get("finish") or "past the deadline" in status["floor_note"], status[
            "floor_note"
        ]
        assert floor is None or status["ratio"] is None or status["ratio"] >= floor
        if exact:
            opt = net * exact_optimum(self.kind, self.quotes.values(), AMOUNT, bound)
            opt = (max if sells else min)(opt, alg)
            assert not floor or not opt or (alg / opt if sells else opt / alg) >= floor
            # Where any amount was to be had, even beyond the bound, OPT is the best such price.
            endless = [price for price, size in self.quotes.values() if size >= AMOUNT]
            beyond = endless and (max(endless) < bound if sells else min(endless) > bound)
            assert beyond or status["opt"] == pytest.approx(opt, rel=1e-4)


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("kind", ["sell", "buy"])
def test_the_books_agree_and_the_ratio_keeps_its_floor(kind, repeats):
    for seed in range(SEEDS):
        chance = random.Random(f"{kind} {repeats} {seed}")
        books = Books(chance, kind, random_budget(chance, kind))
        promptness = chance.choice((0.2, 0.6, 0.95))
        try:
            for number, (price, size) in enumerate(random_ticks(chance, books.table["high"], repeats)):
                books.tick(number, price, size)
                books.check(exact=not repeats)
                while books.reports and (chance.random() < promptness or number == TICKS - 1):
                    books.report()
                    books.check(exact=not repeats)
        except AssertionError as error:
            error.add_note(f"seed {seed}: {books.table}")
            raise


@pytest.mark.parametrize("kind", ["sell", "buy"])
def test_whole_fills_leave_no_rest_that_is_too_small(kind):
    for seed in range(SEEDS):
        chance = random.Random(seed)
        table = random_budget(chance, "buy") | {"confirm": False, "min_amount": chance.choice((5, 60, 110))}
        books = Books(chance, kind, table)
        for number, (price, size) in enumerate(random_ticks(chance, table["high"], repeats=True)):
            books.tick(number, min(table["high"], max(1, price)), size)
            worth_at_low = table.get("min_notional", 0) if number < DEADLINE else 0
            assert not 0 < books.desk.money[2] < max(table["min_amount"], worth_at_low), seed
        for number in range(TICKS, TICKS + 10):
            books.tick(number, table["high"] + number / 1e9, 2 * AMOUNT)
        assert books.desk.money == (AMOUNT, 0, 0), (seed, table)
