"""Books each trade once, however often it is read: python examples/consumer.py orders.db

It stops after five quiet seconds. Run it again and it books nothing twice.
"""

import asyncio
import json
import os
import sqlite3
import sys

from aiokafka import AIOKafkaConsumer

BOOTSTRAP = os.environ.get("STREAM_ALLOC_BOOTSTRAP", "127.0.0.1:9092")
PREFIX = os.environ.get("STREAM_ALLOC_PREFIX", "alloc")


async def main(path):
    database = sqlite3.connect(path)
    # (budget, seq) never repeats, so as a primary key it makes the effect idempotent.
    database.execute("CREATE TABLE IF NOT EXISTS orders (budget, seq, action, amount, PRIMARY KEY (budget, seq))")
    async with AIOKafkaConsumer(
        f"{PREFIX}.decisions",
        bootstrap_servers=BOOTSTRAP,
        isolation_level="read_committed",  # or it would act on decisions that were aborted
        auto_offset_reset="earliest",
    ) as consumer:
        while batches := await consumer.getmany(timeout_ms=5000):
            decisions = [json.loads(record.value) for batch in batches.values() for record in batch]
            with database:
                for decision in decisions:
                    if decision["action"] in ("sell", "buy", "accept"):
                        insert = "INSERT OR IGNORE INTO orders VALUES (:budget, :seq, :action, :amount)"
                        if database.execute(insert, decision).rowcount:
                            print("booked {budget} #{seq}: {action} {amount}".format_map(decision))


asyncio.run(main(sys.argv[1]))
