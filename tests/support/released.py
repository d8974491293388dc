"""A broad seeded workload, through the public API alone, so that any release can play it.

PYTHONPATH=CHECKOUT_OF_A_RELEASE:. python -P -m tests.support.released > FILE
"""

import json
import lzma
import random
import sys
from pathlib import Path

from stream_alloc import Allocator
from tests.support.workload import disorderly_events, every_kind

FACTS = ("budget", "seq", "offset", "action", "reason", "amount", "spent", "remaining", "reserved", "window")


def budgets(chance):
    tables = {name: table for name, table in every_kind(chance.choice((30, 200, 900))).items() if "pace" not in table}
    common = {"amount": 500, "step": chance.choice(("0.01", "0.25", "1")), "low": 2, "high": 8}
    dated = {"starts": "2026-01-05T00:40", "ends": "2026-01-05T05:10", **common}
    skipping = {"period": "hour", "timezone": "Asia/Kathmandu", "out_of_range": "skip", **common}
    return tables | {
        "dated-sale": {"kind": "sell", "stream": "fx", "finish": True, **dated},
        "dated-purchase": {"kind": "buy", "stream": "fx", "finish_before": "1h", **dated},
        "skipping-sale": {"kind": "sell", "stream": "fx", "finish": True, **skipping},
        "dated-items": {"kind": "knapsack", "stream": "goods", **dated},
        "skipping-items": {"kind": "knapsack", "stream": "paced", "max_weight": 6, **skipping},
        "open-auction": {"kind": "auction", "stream": "paced-auction", "emit": "actions", **common},
    }


def decisions():
    for seed in range(12):
        chance = random.Random(seed)
        tables = budgets(chance)
        allocator = Allocator(tables)
        for event in disorderly_events(chance, 600, gap_ms=chance.choice((5_000, 60_000))):
            if chance.random() < 0.02:
                name = chance.choice(("sale", "items", "open-auction"))
                change = chance.choice(({"amount": 100}, {"amount": 2000}, {"paused": True}, {"high": 12}, {}))
                allocator.apply(name, tables[name] | change)
            for each in allocator.offer(event, now=4_000_000_000_000):
                yield [seed, *map(each.get, FACTS), f"{each['threshold'] or 0:.9g}"]


def events_after_the_sample():
    """To follow the events of samples/format-1.jsonl: answers to its ids, and then new ones."""
    rows = map(json.loads, (Path(__file__).parents[1] / "samples/format-1.jsonl").read_text().splitlines())
    events = [json.loads(row["value"]) for row in rows if row["topic"] == "events"]
    last = max(event.get("ts", 0) for event in events)
    again = [event | {"ts": last} for event in events if "weight" in event or event.get("type") == "auction"]
    wins = [event | {"type": "win", "cost": 0.25} for event in again if "type" in event]
    return [*wins, *again, *disorderly_events(random.Random(1), 400, 20_000, start=last)]


if __name__ == "__main__":
    sys.stdout.buffer.write(lzma.compress("\n".join(map(json.dumps, decisions())).encode()))
