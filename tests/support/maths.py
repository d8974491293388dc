"""Independent computations that the product is held to."""

import bisect
import itertools
import math

import pytest

from stream_alloc import Allocator
from stream_alloc.core.rules import pacing
from tests.support.shared import shared_file

NOW = 4_000_000_000_000
DAY = 86_400_000
MONDAY = 1_767_571_200_000  # 2026-01-05T00:00Z


patches_the_core = pytest.mark.skipif(not pacing.__file__.endswith(".py"), reason="compiled code can't be patched")


def fractional_optimum(items, capacity):
    """Of (value, weight) pairs."""
    total = sum(value for value, weight in items if not weight)
    for value, weight in sorted((item for item in items if item[1]), key=lambda item: -item[0] / item[1]):
        if weight > capacity:
            return total + value * capacity / weight
        capacity -= weight
        total += value
    return total


def ramp(low, high, count):
    return [low * (high / low) ** (at / count) for at in range(count)] + [high]


def ipinyou():
    lines = shared_file("auctions/ipinyou_2997_test.theta.txt").read_text().splitlines()
    return [(float(value), int(price)) for _, price, value in map(str.split, lines) if int(price)]


def bounds_and_rest(items):
    """Bounds from the 1% and 99.9% quantiles of the first fifth, and the other four."""
    fifth = len(items) // 5
    densities = sorted(value / weight for value, weight in items[:fifth])
    return densities[int(0.01 * fifth)], densities[int(0.999 * fifth)], items[fifth:]


def over_a_day(count, peak=None):
    """Even times, or three times as dense at `peak` (a share of the day) as half a day from it."""
    if peak is None:
        return [MONDAY + at * DAY // count for at in range(count)]
    mass = list(itertools.accumulate(2 + math.cos(2 * math.pi * (at / count - peak)) for at in range(count)))
    return [MONDAY + bisect.bisect(mass, mass[-1] * at / count) * DAY // count for at in range(count)]


class One:
    """One budget, in-process."""

    def __init__(self, kind, **table):
        self.table = {"kind": kind, **table}
        self.allocator = Allocator({"b": self.table})

    def offer(self, now=NOW, **event):
        return self.allocator.offer({"stream": "b", "ts": MONDAY, **event}, now=now)

    def one(self, **event):
        [decision] = self.offer(**event)
        return decision

    def change(self, **keys):
        self.table = {key: value for key, value in (self.table | keys).items() if value is not None}
        self.allocator.apply("b", self.table)

    def auction(self, identity, value, cost, **event):
        """An auction, settled at once. Returns whether it was won."""
        decision = self.one(type="auction", id=identity, value=value, **event)
        won = decision["action"] == "bid" and float(decision["amount"]) >= cost
        if decision["action"] == "bid":
            paid = decision["amount"] if won and self.table.get("pricing") == "first" else cost
            self.offer(type="win" if won else "loss", id=identity, cost=paid, min_to_win=cost, **event)
        return won

    @property
    def status(self):
        return self.allocator.status()[0]
