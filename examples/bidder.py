"""A bidder with many advertisers on one stream, which asks the worker who bids what, and a small exchange.

    python examples/bidder.py budgets > ads.toml
    stream-alloc apply ads.toml
    python examples/bidder.py run

The queries are generated. To use your own, add two files to both commands: a CSV with a header and the
columns advertiser, keyword, value and budget (on an advertiser's first row), and a query on each line.

`python examples/bidder.py log` prints a made-up day of search auctions, for `fit` and `backtest`.
"""

import asyncio
import csv
import json
import os
import random
import sys
import uuid
from collections import Counter, defaultdict
from decimal import Decimal
from pathlib import Path

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

BOOTSTRAP = os.environ.get("STREAM_ALLOC_BOOTSTRAP", "127.0.0.1:9092")
PREFIX = os.environ.get("STREAM_ALLOC_PREFIX", "alloc")
RESERVE_PRICE = Decimal("0.05")
STREAM = "queries"
AT_ONCE = 400  # queries whose bids are open together


def generated():
    chance, keywords = random.Random(1), ["boots", "sandals", "trainers", "slippers"]
    rows = [(f"shop-{shop}", word, f"{chance.uniform(0.2, 0.9):.2f}", "100") for shop in range(5) for word in keywords]
    return rows, chance.choices(keywords, k=2000)


def from_files(advertisers, queries):
    return list(csv.reader(Path(advertisers).read_text().splitlines()))[1:], Path(queries).read_text().splitlines()


def print_budgets(rows):
    best = max(Decimal(value) for _, _, value, _ in rows)
    for advertiser, amount in {row[0]: row[3] for row in rows if row[3]}.items():
        print(f'[budgets.{json.dumps("ads-" + advertiser)}]\nkind = "auction"\namount = "{amount}"\nstep = "0.01"')
        print(f'stream = "{STREAM}"\nlow = 1\nhigh = {best / RESERVE_PRICE}\nmax_weight = "{best}"\n')


def print_log():
    chance = random.Random(1)
    print("ts,value,cost,click_rate")
    for second in range(0, 86_400, 5):
        cost = min(2.5, chance.lognormvariate(-0.7, 0.5))
        value, rate = cost * chance.lognormvariate(0.8, 0.6), chance.uniform(0.01, 0.07)
        print(f"{1_767_571_200_000 + second * 1000},{value:.2f},{cost:.2f},{rate:.3f}")


def outcome(bid):
    """Second price, against the best of the other bidders. A loser is told what would have won."""
    cost = RESERVE_PRICE + Decimal(random.randrange(30)) / 100
    kind = "win" if Decimal(bid["amount"]) >= cost else "loss"
    return {"type": kind, "stream": STREAM, "id": bid["id"], "cost": str(cost)}


async def run(rows, queries):
    interested, run_id, billed = defaultdict(dict), uuid.uuid4().hex[:8], Counter()
    for advertiser, keyword, value, _ in rows:
        interested[keyword][f"ads-{advertiser}"] = value
    reading = {"bootstrap_servers": BOOTSTRAP, "isolation_level": "read_committed"}
    async with (
        AIOKafkaProducer(bootstrap_servers=BOOTSTRAP, enable_idempotence=True, linger_ms=5) as producer,
        AIOKafkaConsumer(f"{PREFIX}.decisions", **reading) as decisions,
    ):
        await decisions.seek_to_end()

        async def send(events):
            sent = [
                await producer.send(f"{PREFIX}.events", json.dumps(each).encode(), each["stream"].encode())
                for each in events
            ]
            await asyncio.gather(*sent)

        for start in range(0, len(queries), AT_ONCE):
            auctions = [
                {"type": "auction", "stream": STREAM, "id": f"{run_id}-{number}", "values": interested[query]}
                for number, query in enumerate(queries[start : start + AT_ONCE], start)
            ]
            await send(auctions)
            results, waiting = [], {(each["id"], budget) for each in auctions for budget in each["values"]}
            while waiting:
                batches = await decisions.getmany(timeout_ms=60_000)
                if not batches:
                    sys.exit("no decision came for a minute; is a worker running?")
                for decision in (json.loads(record.value) for batch in batches.values() for record in batch):
                    answered = (decision["id"], decision["budget"])
                    if answered in waiting and decision["action"] == "bid":
                        results.append(outcome(decision))
                        if results[-1]["type"] == "win":
                            billed[decision["budget"]] += Decimal(results[-1]["cost"])
                    waiting.discard(answered)
            await send(results)
    for budget, amount in sorted(billed.items()):
        print(f"{budget} was billed {amount}")


rows, queries = from_files(*sys.argv[2:]) if sys.argv[2:] else generated()
if sys.argv[1:2] == ["budgets"]:
    print_budgets(rows)
elif sys.argv[1:2] == ["log"]:
    print_log()
elif sys.argv[1:2] == ["run"]:
    asyncio.run(run(rows, queries))
else:
    sys.exit(__doc__)
