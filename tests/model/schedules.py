"""A schedule under its guard, as docs/reference/schedules.md tells it: slot by slot, with nothing summed up.

It knows one window, with a price at some of its open minutes, and orders that are filled whole.
"""

from datetime import datetime
from decimal import Decimal
from math import inf, log
from zoneinfo import ZoneInfo

from tests.model.periods import MINUTE, WEEKDAYS


def open_slots(start, end, every, table):
    """For each slot that is open at all, its number and each open minute's time and weight."""
    opens, closes = table.get("hours", "00:00-24:00").split("-")
    shape = table["schedule"] if isinstance(table["schedule"], list) else [1] * 24
    slots = {}
    for time in range(start, end, 15 * MINUTE):
        local = datetime.fromtimestamp(time / 1000, ZoneInfo(table.get("timezone", "UTC")))
        clock = f"{local:%H:%M}"
        in_hours = opens <= clock < closes if opens < closes else not closes <= clock < opens
        if in_hours and WEEKDAYS[local.weekday()] not in table.get("closed_days", ()):
            weight = shape[(24 * local.weekday() + local.hour) % len(shape)]
            slots.setdefault((time - start) // every, []).append((time, weight))
    return list(slots.values())


def cheapest(prices, amount, rate, high):
    """Hindsight's purchases so far, as pairs of price and amount. What no slot has offered yet is at `high`."""
    bought = []
    for price in [*sorted(prices), *[high] * int(amount / rate + 1)]:
        bought.append((price, min(rate, amount - rate * len(bought))))
    return [(price, size) for price, size in bought if size > 0]


def exposure(prices, rest, slots_left, amount, rate, low, high):
    """G, less the cost so far."""
    settled, displaceable, room = 0, [], slots_left * rate
    for price, size in reversed(cheapest(prices, amount, rate, high)):
        displaceable.append((price, min(size, room)))
        settled, room = settled + price * max(0, size - room), max(0, room - size)

    def reserve(level):
        return sum(size * log((high - low) / (high - min(price, level))) for price, size in displaceable if size)

    level = high
    if rest < slots_left * rate - 1e-12:
        level = search(lambda level: reserve(level) <= rest, low, high)
    return rest * high - settled - sum(size * min(price, level) for price, size in displaceable)


def search(holds, good, bad):
    for _ in range(40):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


class Schedule:
    """Inside, every trade is a purchase at `cost`."""

    def __init__(self, table, slots):
        self.table, self.slots, self.step = table, slots, Decimal(table["step"])
        self.amount = float(table["amount"])
        self.rate = min(self.amount, float(table.get("max_amount", inf)))
        self.low, self.high = sorted(self.cost(table[key]) for key in ("low", "high"))
        self.promise = table.get("max_regret", 0.6) * self.amount * (self.high - self.low)
        self.prices, self.traded, self.paid = [], Decimal(0), 0.0

    def cost(self, price):
        buys = self.table["kind"] == "buy"
        if self.table.get("amount_in") == "quote":
            price, buys = 1 / price, not buys
        return price if buys else -price

    def amount_at(self, number, price):
        """What to trade at the first price of that open slot, and whether the guard has set it."""
        self.prices.append(cost := self.cost(price))
        weights = [sum(weight for _, weight in slot) for slot in self.slots]
        if not any(weights):
            weights = [len(slot) for slot in self.slots]
        steps = int(Decimal(self.table["amount"]) / self.step * sum(weights[: number + 1]) // sum(weights))
        rest, later = self.amount - float(self.traded), len(self.slots) - number - 1
        most = min(self.rate, rest)
        least = min(most, max(0, rest - later * self.rate))
        proposal = max(least, min(most, float(steps * self.step - self.traded)))

        def after(size):
            threat = exposure(self.prices, rest - size, later, self.amount, self.rate, self.low, self.high)
            return self.paid + size * cost + threat

        if least == most or after(proposal) <= self.promise * (1 + 1e-9):
            return proposal, False
        safest = search(lambda size: after(size + 1e-7) < after(size), min(most, least + 1e-9), most)
        if after(safest) > self.promise:
            return min(safest, least, key=after), True
        return search(lambda size: after(size) <= self.promise, safest, proposal), True

    def book(self, amount, price):
        self.traded += amount
        self.paid += float(amount) * self.cost(price)

    def regret(self):
        best = sum(price * size for price, size in cheapest(self.prices, self.amount, self.rate, self.high))
        return self.paid + (self.amount - float(self.traded)) * self.high - best
