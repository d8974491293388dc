"""Exchanges that are paid per click or sell several slots, and the best that could be done in them."""

import heapq
import itertools
import math
import random
from typing import NamedTuple

from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Auction, Loss, Win
from tests.support.maths import DAY, MONDAY, fractional_optimum

MINUTE = 60_000
ADS = {"amount": 6.25, "low": 0.5, "high": 50, "max_weight": 0.02, "pace": True}
SLOT_SHARES = (1.0, 0.8, 0.48)


class Query(NamedTuple):
    """The value and the price are for one click."""

    ts: int
    value: float
    price: float
    rate: float


def ads(chance, count, span=DAY, start=MONDAY):
    """The time, value and price of display auctions."""
    for at in range(count):
        quality = chance.gauss(0, 0.6)
        price = 0.002 * math.exp(quality / 2 + chance.gauss(0, 0.6))
        yield start + at * span // count, 0.006 * math.exp(quality), round(price, 6)


def with_rates(chance, offers, rate):
    """Offers of value and price, evenly over a day, each with a click rate from half to one and a half times `rate`."""
    return [
        Query(MONDAY + at * DAY // len(offers), value, price, round(rate * chance.uniform(0.5, 1.5), 4))
        for at, (value, price) in enumerate(offers)
    ]


def expected_optimum(queries, amount):
    return fractional_optimum([(each.rate * each.value, each.rate * each.price) for each in queries], amount)


class ClickDay:
    """One campaign's only window. A shown ad may be clicked up to ten minutes later, or nothing is said of it."""

    def __init__(self, table, queries, seed, *, tells_losses, likelier=1.0):
        self._router, self._due, chance = Router(), [], random.Random(seed)
        window = {"starts": MONDAY, "ends": MONDAY + DAY}
        self._router.apply(parse_budget("b", {"kind": "auction", "emit": "actions", **window, **table}))
        self._offsets = itertools.count()
        self.bill = self.earned = self.clicks = 0
        self.expected = 0.0  # what the ads that were shown earn on average
        for key, (ts, value, price, rate) in enumerate(queries):
            self._click_until(ts)
            auction = Auction("b", key, ts, value)
            auction.click_rate = rate
            bid = self._send(auction)
            if bid is not None and bid >= price:
                self.expected += rate * value
                if chance.random() < likelier * rate:
                    heapq.heappush(self._due, (ts + chance.randrange(10 * MINUTE), key, price))
                    self.bill, self.earned, self.clicks = self.bill + price, self.earned + value, self.clicks + 1
            elif bid is not None and tells_losses:
                self._send(Loss("b", key, ts, price))
        self._click_until(math.inf)
        self._send(Loss("b", "none", MONDAY + 2 * DAY, None))  # times every bid out
        [self.status] = self._router.status()

    def _click_until(self, now):
        while self._due and self._due[0][0] <= now:
            ts, key, price = heapq.heappop(self._due)
            self._send(Win("b", key, ts, price))

    def _send(self, event):
        """Returns the amount of its decision, if it has one."""
        self._router.decide(event, next(self._offsets), event.ts)  # one offset may time out only so many bids
        decisions = self._router.context.decisions
        return float(decisions.pop().amount) if decisions else None


def best_multiplier(auctions, amount):
    """The value of the one multiple of value that, bid in every auction of (value, prices), just spends `amount`."""
    steps = []
    for value, prices in auctions:
        gained = paid = 0.0
        for share, price in reversed(list(zip(SLOT_SHARES, prices, strict=False))) if value else ():
            steps.append((price / value, share * value - gained, share * price - paid))
            gained, paid = share * value, share * price
    total = 0.0
    for _, value, cost in sorted(steps):
        if cost > amount:
            return total + value * amount / cost
        total, amount = total + value, amount - cost
    return total


def slots_optimum(auctions, amount):
    """The fractional optimum that may choose any one of each auction's (value, cost) slots: the least of its duals."""

    def dual(price):
        return price * amount + sum(max(0, *(value - price * cost for value, cost in slots)) for slots in auctions)

    left, right = 0.0, max(value / cost for slots in auctions for value, cost in slots)
    for _ in range(60):
        third = (right - left) / 3
        left, right = (left, right - third) if dual(left + third) < dual(right - third) else (left + third, right)
    return dual(left)
