"""A keyword exchange whose advertisers ask the worker what to bid.

    python examples/bidder.py budgets > ads.toml
    stream-alloc apply ads.toml
    python examples/bidder.py run

The queries are generated. To use your own, add two files to both commands: a CSV with a header and the
columns advertiser, keyword, value and budget (on an advertiser's first row), and a query on each line.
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
AT_ONCE = 100  # queries whose bids are open together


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
        print(f'low = 1\nhigh = {best / RESERVE_PRICE}\nmax_weight = "{best}"\n')


def outcomes(identity, bids):
    """Second price: the best bid wins and pays the next best. A loser is told what would have won."""
    ranked = sorted(((amount, stream) for stream, amount in bids.items() if amount), reverse=True)
    for rank, (amount, stream) in enumerate(ranked):
        cost = max([RESERVE_PRICE, *(other for other, rival in ranked[:2] if rival != stream)])
        yield {
            "type": "win" if rank == 0 and amount >= cost else "loss",
            "stream": stream,
            "id": identity,
            "cost": str(cost),
        }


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
                {"type": "auction", "stream": stream, "id": f"{run_id}-{number}", "value": value}
                for number, query in enumerate(queries[start : start + AT_ONCE], start)
                for stream, value in interested[query].items()
            ]
            await send(auctions)
            bids, waiting = defaultdict(dict), {(each["id"], each["stream"]) for each in auctions}
            while waiting:
                decision = json.loads((await asyncio.wait_for(decisions.getone(), 30)).value)
                if (decision["id"], decision["stream"]) in waiting:
                    waiting.remove((decision["id"], decision["stream"]))
                    bids[decision["id"]][decision["stream"]] = Decimal(decision["amount"])
            results = [outcome for identity in bids for outcome in outcomes(identity, bids[identity])]
            await send(results)
            for win in (each for each in results if each["type"] == "win"):
                billed[win["stream"]] += Decimal(win["cost"])
    for stream, amount in sorted(billed.items()):
        print(f"{stream} was billed {amount}")


rows, queries = from_files(*sys.argv[2:]) if sys.argv[2:] else generated()
if sys.argv[1:2] == ["budgets"]:
    print_budgets(rows)
elif sys.argv[1:2] == ["run"]:
    asyncio.run(run(rows, queries))
else:
    sys.exit(__doc__)
