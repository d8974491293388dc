"""Bidders and one budget, a fixed delay apart, in simulated time. Kafka plays no part.

python -m tests.bidder.day [LEASE_TIME]      # leases against events on the iPinYou log
"""

import heapq
import itertools
import random
import sys
from collections import Counter
from decimal import Decimal

import msgspec

from stream_alloc import Allocator
from stream_alloc.bidder.leased_budget import LeasedBudget, Wires
from stream_alloc.core.records.decisions import LeaseDecision
from stream_alloc.core.records.definitions import parse_budget
from tests.support.maths import MONDAY, One, bounds_and_rest, fractional_optimum, ipinyou, over_a_day


class Day:
    """Times are seconds from MONDAY. `delay` is from a request to its answer."""

    def __init__(self, table, bidders=1, delay=0.1):
        self.table = {"kind": "auction", **table}
        self.allocator = Allocator({"b": self.table})
        self.delay, self.now = delay, 0.0
        self.sent, self.notices = [], []
        self.bill, self.earned = Decimal(0), 0.0
        self._agenda, self._order = [], itertools.count()
        self.leased_budgets = [self.new_leased(f"p{number}") for number in range(bidders)]
        self.run_until(2 * delay)

    def new_leased(self, holder):
        def send(event):
            self.sent.append(event)
            self.after(self.delay / 2, self._decide, leased, msgspec.json.encode(event))

        budget = parse_budget("b", self.table)
        leased = LeasedBudget(budget, holder, Wires(send, lambda: self._plan(leased)))
        self._plan(leased)
        return leased

    def after(self, seconds, action, *arguments):
        heapq.heappush(self._agenda, (self.now + seconds, next(self._order), action, arguments))

    def run_until(self, time):
        while self._agenda and self._agenda[0][0] <= time:
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            action(*arguments)
        self.now = max(self.now, time)

    def wait(self, seconds):
        self.run_until(self.now + seconds)

    def auction(self, leased, key, value, price, tells_price=True):
        """The outcome comes one delay after the bid."""
        bid = leased.bid(key, value, 0.0, self.now)
        told = price if tells_price else None
        if bid is not None and bid >= price:
            cost = bid if self.table.get("pricing") == "first" else Decimal(price)
            self.bill, self.earned = self.bill + cost, self.earned + value
            self.after(self.delay, lambda: leased.win(key, cost, told and Decimal(told), self.now))
        elif bid is not None:
            self.after(self.delay, lambda: leased.loss(key, told and Decimal(told), self.now))
        return bid

    def keyword(self, leased, key, query, clicked_after):
        """A loss is told at once. An ad that is shown is clicked after so many seconds, or with None never."""
        bid = leased.bid(key, query.value, 0.0, self.now, query.rate)
        if bid is not None and bid < query.price:
            self.after(self.delay, lambda: leased.loss(key, query.price, self.now))
        elif bid is not None and clicked_after is not None:
            self.bill, self.earned = self.bill + Decimal(str(query.price)), self.earned + query.value
            self.after(clicked_after, lambda: leased.win(key, query.price, None, self.now))

    def leave(self):
        for leased in self.leased_budgets:
            leased.leave(self.now)
        self.wait(4 * self.delay)

    def change(self, **keys):
        self.table |= keys
        self.allocator.apply("b", self.table)

    @property
    def status(self):
        return self.allocator.status()[0]

    def _plan(self, leased):
        if leased.due < float("inf"):
            self.after(max(1e-6, leased.due - self.now), self._tend, leased, leased.due)

    def _tend(self, leased, due):
        if due == leased.due:
            leased.tend(self.now)
            self._plan(leased)

    def _decide(self, leased, record):
        assert len(record) <= 65_536
        for decision in self.allocator.offer(msgspec.json.decode(record), now=MONDAY + int(self.now * 1000)):
            answer = msgspec.convert(decision, LeaseDecision, str_keys=True)
            self.after(self.delay / 2, lambda answer=answer: leased.hear(answer, self.now))
        self.notices += self.allocator.notices()


def leased(table, items, times, tells_price=True):
    """Three bidders, with 70%, 25% and 5% of the auctions."""
    day, chance = Day(table, bidders=3), random.Random(1)
    for key, ((value, price), ts) in enumerate(zip(items, times, strict=True)):
        day.run_until(min(86_399, (ts - MONDAY) / 1000))
        day.auction(chance.choices(day.leased_budgets, (70, 25, 5))[0], str(key), value, price, tells_price)
    day.leave()
    return day


def asked_each_time(table, items, times, tells_price=True):
    """The value that the same budget earns by events, each settled before the next."""
    budget = One("auction", **{key: each for key, each in table.items() if key not in ("max_lease", "lease_time")})
    earned = 0.0
    for key, ((value, price), ts) in enumerate(zip(items, times, strict=True)):
        decision = budget.one(type="auction", id=key, value=value, ts=ts)
        if decision["action"] == "bid":
            outcome = {"type": "loss", "min_to_win": price if tells_price else None}
            if float(decision["amount"]) >= price:
                outcome |= {"type": "win", "cost": decision["amount"] if table.get("pricing") == "first" else price}
                earned += value
            budget.offer(id=key, ts=ts, **outcome)
    return earned


def ipinyou_day(share, lease_time, peak=None):
    """A budget of 1/`share` of what everything costs, with leases of at most 1% of it."""
    low, high, items = bounds_and_rest(ipinyou())
    amount = sum(price for _, price in items) // share
    table = {"amount": amount, "step": 1, "low": low, "high": high, "max_weight": 300, "pace": True, "period": "day"}
    table |= {"emit": "all", "max_lease": amount // 100, "lease_time": lease_time}
    return table, items, over_a_day(len(items), peak)


if __name__ == "__main__":
    print("| Budget | Leases | Passes for want of one | Leased / events | Leased / OPT | Floor |\n" + "|---" * 6 + "|")
    for share in (32, 8, 2):
        table, items, times = ipinyou_day(share, sys.argv[1] if len(sys.argv) > 1 else "60s")
        day = leased(table, items, times)
        counts = sum((Counter(leased.counts) for leased in day.leased_budgets), Counter())
        print(
            f"| 1/{share} | {counts['leases']:,} | {counts['no_lease'] + counts['no_money']:,} "
            f"| {day.earned / asked_each_time(table, items, times):.3f} "
            f"| {day.earned / fractional_optimum(items, table['amount']):.3f} | {day.status['ratio_floor']:.3f} |",
            flush=True,
        )
