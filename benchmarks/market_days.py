"""One advertiser's days in AuctionNet's market, played through the public API alone, so that any release can play them.

python -m benchmarks.market_days FILE AMOUNT WAY [TARGET]      # prints each day's value and spend
"""

import csv
import gzip
import json
import sys
from itertools import groupby

from stream_alloc import Allocator

DAY = 86_400_000
LOW, HIGH = 0.25, 8.0
WAYS = ("items", "auctions", "bare losses")


def read_days(path):
    """For each day, its offers: time, value and cost."""
    with gzip.open(path, "rt") as file:
        offers = [(int(row["ts"]), float(row["value"]), float(row["min_to_win"])) for row in csv.DictReader(file)]
    return [list(day) for _, day in groupby(offers, lambda offer: offer[0] // DAY)]


def play(days, amount, way, target=None):
    table = {"kind": "knapsack" if way == "items" else "auction", "amount": amount, "low": LOW, "high": HIGH}
    table |= {"max_weight": 0.5, "period": "day", "pace": True, "emit": "actions"}
    allocator = Allocator({"b": table | ({"target": target} if target else {})})

    def takes(ts, key, value, cost):
        event = {"stream": "b", "ts": ts, "id": key}
        if way == "items":
            return bool(allocator.offer(event | {"value": value, "weight": cost}, now=ts))
        for bid in allocator.offer(event | {"type": "auction", "value": value}, now=ts):
            won = float(bid["amount"]) >= cost
            loss = {"type": "loss"} if way == "bare losses" else {"type": "loss", "min_to_win": cost}
            allocator.offer(event | ({"type": "win", "cost": cost} if won else loss), now=ts)
            return won
        return False

    for day in days:
        taken = [(value, cost) for at, (ts, value, cost) in enumerate(day) if takes(ts, f"{ts}-{at}", value, cost)]
        yield sum(value for value, _ in taken), sum(cost for _, cost in taken)


if __name__ == "__main__":
    path, amount, way, *target = sys.argv[1:]
    print(json.dumps(list(play(read_days(path), int(amount), way, *map(float, target)))))
