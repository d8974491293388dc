"""Budgets and seeded events for the benchmarks. A `start` numbers the events, so that no id comes twice."""

import random

from stream_alloc import Allocator
from tests.support.maths import MONDAY

BUDGETS = 1000
LOW, HIGH = 1, 20


def amount_for(events, budgets):
    """About an eighth of the weight that a budget is offered."""
    return max(4, events // budgets // 8)


def knapsacks(count, amount, **keys):
    table = {"kind": "knapsack", "amount": amount, "step": "0.01", "low": LOW, "high": HIGH, **keys}
    return {f"campaign-{number}": table for number in range(count)}


def items(count, budgets, start=0):
    chance = random.Random(start)
    for number in range(start, start + count):
        weight = chance.randint(5, 195) / 100
        density = min(HIGH, max(LOW, chance.lognormvariate(1.2, 0.6)))
        stream = f"campaign-{chance.randrange(budgets)}"
        yield {"stream": stream, "id": f"q{number}", "value": round(weight * density, 4), "weight": weight}


def auctions(count, budgets, start=0):
    """Each followed by its outcome."""
    for item in items(count // 2, budgets, start):
        yield {"type": "auction", "stream": item["stream"], "id": item["id"], "value": item["value"]}
        won = item["value"] / item["weight"] > 7
        yield {
            "type": "win" if won else "loss",
            "stream": item["stream"],
            "id": item["id"],
            "cost": item["weight"] / (3 if won else 1),
        }


def through_a_day(total):
    """`auctions`, stamped so that `total` events fill one day, since a pacer goes by the time."""

    def stamped(count, budgets, start):
        for number, event in enumerate(auctions(count, budgets, start), start):
            yield event | {"ts": MONDAY + number * 86_400_000 // total}

    return stamped


def rival_campaigns(count):
    """Too rich to run low, so that the same share of them bids however many there are."""
    return knapsacks(count, 10**6, kind="auction", stream="web", max_weight=2)


def auctions_naming_ten(count, budgets, start=0):
    """For `rival_campaigns`. Each is followed by its outcome, and one in five is won."""
    chance, names = random.Random(start), [f"campaign-{number}" for number in range(budgets)]
    for number in range(start, start + count // 2):
        values = {name: chance.randint(50, 199) / 100 for name in chance.sample(names, 10)}
        yield {"type": "auction", "stream": "web", "id": f"q{number}", "values": values}
        yield {"type": "loss" if number % 5 else "win", "stream": "web", "id": f"q{number}", "cost": 0.4}


def sales(count, **keys):
    table = {"kind": "sell", "amount": 10**6, "step": "0.01", "low": LOW, "high": HIGH, **keys}
    return {f"sale-{number}": table for number in range(count)}


def prices(count, start=0):
    chance, price = random.Random(start), 5.0
    for number in range(start, start + count):
        price = min(HIGH, max(LOW, price * (1 + chance.gauss(0, 0.01))))
        yield {"stream": "fx", "id": number, "price": round(price, 4)}


class Venue:
    """Rising prices, so that each one draws an order, and after each a fill of the whole order."""

    def __init__(self, budgets, total):
        self._budgets = budgets
        self._total = total
        self._allocator = None

    def events(self, count, start):
        # A fill must name its order, which the same rules in this process tell us ahead of the worker.
        self._allocator = allocator = self._allocator or Allocator(self._budgets)
        names = list(self._budgets)
        for number in range(start // 2, (start + count) // 2):
            name, price = names[number % len(names)], round(5 + 14 * 2 * number / self._total, 4)
            quote = {"stream": name, "id": f"q{number}", "price": price}
            [order] = allocator.offer(quote)
            assert order["action"] == "sell", order
            fill = {"type": "fill", "stream": name, "budget": name, "order": order["seq"], "filled": order["amount"]}
            fill |= {"price": price, "final": True}
            allocator.offer(fill)
            yield quote
            yield fill
